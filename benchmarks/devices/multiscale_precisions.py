"""multiscale as C in int8 and in Q20: its VUS-PR beside the checkpoint's."""

import tempfile
from pathlib import Path

from benchmarks.detection.tsb_ad import GROUPS, cases, means
from benchmarks.record import publish, table
from benchmarks.runs import Figures, Runs
from edgezoo import load
from edgezoo.export import export

PAGE = "docs/results/devices.md"
PRECISIONS = ("int8", "q20")
EVERY = 3  # Of the series, as each detector is compiled twice.


def change_in_volume(precision: str, group: str) -> Figures:
    changes = []
    for case in cases(group)[::EVERY]:
        detector = case.fit("multiscale")
        with tempfile.TemporaryDirectory() as folder:
            export(detector, path := Path(folder, "detector"), "c", precision=precision)
            changes.append(case.volumes(load(path))["moved_back"] - case.volumes(detector)["moved_back"])
    return {**means([{"change": change} for change in changes]), "worst": min(changes)}


def main() -> None:
    runs = Runs("multiscale_precisions", __doc__)
    rows = [
        (precision, title, runs.get(f"{precision}/{group}", change_in_volume, precision, group))
        for precision in PRECISIONS
        for group, title in zip(GROUPS, ("univariate", "multivariate"), strict=True)
    ]
    columns = {"Mean change": "{change:+.4f}", "Worst series": "{worst:+.4f}"}
    publish(PAGE, "precisions", table(["Precision", "Series"], columns, rows))


if __name__ == "__main__":
    main()
