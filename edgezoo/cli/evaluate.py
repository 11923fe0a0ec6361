from typing import Annotated, Any

import typer

from edgezoo.cli.shared.options import (
    AsJson,
    Assignments,
    DetectorName,
    Label,
    ReportFile,
    Sensitivity,
    check_report,
    reader_settings,
)
from edgezoo.cli.shared.output import report, say, table

SIDES = ("detector", "always alarming")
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
    page: ReportFile = None,
    sensitivity: Sensitivity = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Compare a detector with labels: faults found, nuisance calls and lateness."""
    from edgezoo.evaluation.figures import all_figures, read_labelled
    from edgezoo.loading import load
    from edgezoo.scoring.scorer import reading_with, score_recording

    check_report(page, [detector, data])
    settings = reader_settings(assignments)
    scorer = reading_with(load(detector), settings)
    scorer = scorer if sensitivity is None else scorer.with_sensitivity(sensitivity)
    recordings = read_labelled(scorer, data, label, settings)
    results = [score_recording(scorer, recording) for recording in recordings]
    if page:
        from edgezoo.report.page import write_report

        write_report(page, scorer, recordings, results)
    report(all_figures(recordings, results), as_json, describe)


def describe(figures: dict[str, Any]) -> None:
    describe_calls(figures)
    unit, both = figures["unit"], (figures, figures["always_alarm"])
    say()
    say(
        f"{figures['scored']:,} {unit}s scored, {figures['anomalous_share']:.1%} of them anomalous; "
        f"{figures['unscored']:,} without a score left out."
    )
    if not figures["faults"]:
        say("No fault is labelled, so every call is a nuisance call, and there is nothing to find.")
        return
    titles, moved = dict(TITLES), figures["moved_back"]["rows"]
    if unit == "row":
        titles["vus_pr_as_emitted"] = "VUS-PR"
        titles |= {"vus_pr": f"VUS-PR, moved back {moved} rows"} if moved else {}
    rows: list[list[Any]] = [[f"{unit} by {unit}", *SIDES]]
    for key, title in titles.items():
        rows.append([title, *(None if side[key] is None else f"{side[key]:.3f}" for side in both)])
    table(rows)


def describe_calls(figures: dict[str, Any]) -> None:
    from edgezoo.evaluation.headline import headline

    own, always = (headline(side, figures["unit"]) for side in (figures, figures["always_alarm"]))
    table([("", *SIDES), *((title, own[title], always[title]) for title in own if own[title] is not None)])
