"""The TSB-AD protocol: fit on a series' first rows, score all of it, and take VUS-PR and alarm F1."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, median
from typing import Any

import polars as pl

from benchmarks.record import public_data
from benchmarks.runs import Figures, series
from edgezoo import Detector, fit
from edgezoo.core.arrays import Flags, Floats
from edgezoo.evaluation.calls import EARLY_ROWS, LATE_ROWS, CallCounts
from edgezoo.evaluation.vus import longest_buffer, moved_back, vus_pr
from edgezoo.runtime.gaps import true_runs
from edgezoo.scoring.scorer import Scorer

GROUPS = ("U", "M")


@dataclass(frozen=True)
class Case:
    name: str
    values: Floats
    labels: Flags

    @property
    def training_rows(self) -> int:
        return int(self.name.partition("_tr_")[2].partition("_")[0])

    def fit(self, config: str, **overrides: Any) -> Detector:
        """Without labels."""
        rows = series(self.values[: self.training_rows])
        return fit(rows, config, trainer={"enable_progress_bar": False}, **overrides)

    def judge(self, scorer: Scorer) -> Figures:
        """VUS-PR as emitted, and the calls after the training rows."""
        result, later = scorer.score(series(self.values)), slice(self.training_rows, None)
        labels, alarm = self.labels[later], result.alarm[later]
        lasting = alarm.copy()
        for start, stop in true_runs(alarm):
            lasting[start:stop] = (
                stop == len(alarm) and labels[max(0, start - LATE_ROWS) : start + EARLY_ROWS].any()
            )
        return {
            "vus_pr": vus_pr(self.labels, result.score, longest_buffer(self.values[:, 0])),
            **CallCounts.of(labels, alarm).figures(),
            "without_lasting": CallCounts.of(labels, alarm & ~lasting).figures()["normal_in_alarm"],
        }

    def volumes(self, scorer: Scorer) -> Figures:
        score, buffer = scorer.score(series(self.values)).score, longest_buffer(self.values[:, 0])
        return {
            "moved_back": vus_pr(self.labels, moved_back(score, scorer.delay), buffer),
            "as_emitted": vus_pr(self.labels, score, buffer),
        }


def published() -> pl.DataFrame:
    """Other methods' VUS-PR on the multivariate series: a row a file, a column a method."""
    return pl.read_csv(public_data() / "tsb_ad" / "published_M.csv")


@functools.cache
def cases(group: str, only_published: bool = False) -> list[Case]:
    """Of the multivariate series, only some have published figures."""
    folder = public_data() / "tsb_ad" / group
    names = (
        published()["file"]
        if group == "M" and only_published
        else [path.name for path in folder.glob("*.csv")]
    )
    tables = {name: pl.read_csv(folder / name, infer_schema_length=None) for name in sorted(names)}
    return [
        Case(name, table.drop("Label").cast(pl.Float32).to_numpy(), table["Label"].to_numpy() > 0)
        for name, table in tables.items()
    ]


def means(found: Sequence[Figures]) -> Figures:
    return {"series": len(found), **{key: fmean(each[key] for each in found) for key in found[0]}}


def mean_volumes(config: str, model: dict[str, Any], group: str) -> Figures:
    return means([case.volumes(case.fit(config, model=model)) for case in cases(group, only_published=True)])


def alarm_figures(config: str, group: str, seed: int = 0, **overrides: Any) -> Figures:
    """Means and medians over the series. The calls are of those with a fault after their training rows."""
    found = [case.judge(case.fit(config, seed=seed, **overrides)) for case in cases(group)]
    faulty = [each for each in found if each["faults"]]

    def known(key: str) -> list[float]:
        return [each[key] for each in faulty if each[key] is not None]

    return {
        "series": len(found),
        "vus_pr": fmean(each["vus_pr"] for each in found),
        **{key: fmean(known(key)) for key in ("alarm_f1", "normal_in_alarm", "without_lasting")},
        "recall": fmean(each["faults_found"] / each["faults"] for each in faulty),
        **{key: float(median(known(key))) for key in ("nuisance_calls", "lateness")},
    }
