from typing import Annotated, Any

import typer

from edgezoo.cli.options import AsJson, Assignments, DetectorName, Label, reader_settings
from edgezoo.cli.output import report, say, table

TITLES = {
    "roc_auc": "ROC-AUC",
    "pr_auc": "PR-AUC",
    "precision": "precision",
    "recall": "recall",
    "f1": "F1",
    "accuracy": "accuracy",
    "mcc": "MCC",
    "false_alarm_rate": "false-alarm rate",
}


def command(
    detector: DetectorName,
    data: Annotated[str, typer.Argument(metavar="DATA", help="A recording with a column of labels.")],
    label: Label = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Compare a detector's scores and alarms with labels."""
    from edgezoo.train.evaluation import evaluate

    settings = reader_settings(assignments)
    report(
        evaluate(detector, data, **({**settings, "label": label} if label else settings)), as_json, describe
    )


def describe(figures: dict[str, Any]) -> None:
    unit, both = figures["unit"], (figures, figures["always_alarm"])
    say(
        f"{figures['scored']:,} {unit}s scored, {figures['anomalous_share']:.1%} of them anomalous; "
        f"{figures['unscored']:,} without a verdict left out. Scores {figures['scores']}."
    )
    rows: list[list[Any]] = [["", "detector", "always alarming"]]
    rows += [
        [title, *(None if side[key] is None else f"{side[key]:.3f}" for side in both)]
        for key, title in TITLES.items()
    ]
    if unit == "row":
        rows.append(["events found", *(f"{side['events_found']} of {side['events']}" for side in both)])
        rows.append(["detection delay, rows", *(side["detection_delay"] for side in both)])
    table(rows)
