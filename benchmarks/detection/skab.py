"""Every registered model at its default config, and the baselines, on the 34 labelled files of SKAB."""

from typing import Any

import numpy as np

from benchmarks.record import NOT_RUN, markdown_table, public_data, publish
from benchmarks.runs import Figures, models_of_rows, totals
from benchmarks.workers import SharedRuns
from edgezoo import fit, read
from edgezoo.evaluation.baselines import BASELINES, fit_baseline
from edgezoo.evaluation.metrics import ranking_metrics

PAGE = "docs/results/alarms.md"
FOLDERS = ("valve1", "valve2", "other")
TRAINING_ROWS = 400
PUBLISHED = [  # SKAB's leaderboard.
    ["published Conv-AE, which looks ahead", "0.78", "13.6%", "28.0%", ""],
    ["published MSET", "0.78", "39.7%", "14.1%", ""],
    ["published LSTM-AE", "0.74", "30.0%", "25.9%", ""],
]


def folder_run(method: str, folder: str, **overrides: Any) -> Figures:
    """Counts of rows, and ROC-AUC, both summed over the files."""
    counts, areas = np.zeros(4, int), []
    for path in sorted((public_data() / "skab" / folder).glob("*.csv")):
        whole = read(path, label="anomaly")
        assert whole.labels is not None
        labels = whole.labels[TRAINING_ROWS:]
        score, alarm = np.zeros(len(labels)), np.ones(len(labels), bool)
        if method != "always alarm":
            train = read(path, rows=f":{TRAINING_ROWS}", channels=whole.channels)
            result = (
                fit_baseline(train, method) if method in BASELINES else fit(train, method, **overrides)
            ).score(whole)
            # A row without a verdict, after a gap, counts as called normal.
            score, alarm = np.nan_to_num(result.score[TRAINING_ROWS:]), result.alarm[TRAINING_ROWS:]
        counts += np.bincount(2 * labels + alarm, minlength=4)
        areas.append(ranking_metrics(labels, score)["roc_auc"])
    named = dict(zip(("quiet", "false_alarms", "misses", "hits"), counts.tolist(), strict=True))
    return {**named, "files": len(areas), "roc_auc": float(np.sum(np.array(areas, float)))}


def summary(found: list[Figures]) -> list[str]:
    """F1, false alarms, misses and mean ROC-AUC."""
    if not (total := totals(found)):
        return [NOT_RUN] * 4
    hits, misses, false_alarms = total["hits"], total["misses"], total["false_alarms"]
    return [
        f"{2 * hits / (2 * hits + misses + false_alarms):.3f}",
        f"{false_alarms / (false_alarms + total['quiet']):.1%}",
        f"{misses / (misses + hits):.1%}",
        f"{total['roc_auc'] / total['files']:.3f}",
    ]


def publish_tables(runs: SharedRuns) -> None:
    rows = []
    for method in (*models_of_rows(), *BASELINES, "always alarm"):
        found = {folder: runs.get(f"{method}/{folder}", folder_run, method, folder) for folder in FOLDERS}
        rows.append([method, *summary(list(found.values()))])
    header = ["", "F1", "False alarms", "Misses", "ROC-AUC"]
    publish(PAGE, "skab", markdown_table(header, rows + PUBLISHED))


def main() -> None:
    SharedRuns("skab", __doc__).fill(publish_tables)


if __name__ == "__main__":
    main()
