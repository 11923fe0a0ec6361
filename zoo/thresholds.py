"""The rules that turn a model's losses on normal rows into a limit."""

import re
from statistics import NormalDist
from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from edgezoo.core.arrays import Array
from edgezoo.core.errors import InputError
from edgezoo.core.settings import Settings
from edgezoo.zoo.layers.hotelling import AdaptiveHotelling, FixedHotelling

_HOUR, _DAY = 3600, 86400
PERIODS = {
    "second": 1,
    "min": 60,
    "minute": 60,
    "h": _HOUR,
    "hour": _HOUR,
    "d": _DAY,
    "day": _DAY,
    "week": 7 * _DAY,
    "month": 30 * _DAY,
    "year": 365 * _DAY,
}


class Rule(Settings):
    name: str

    @property
    def false_alarm_rate(self) -> float | None:
        """The share of normal rows that may alarm, for rules that ask for one."""
        return None

    def layer(self) -> FixedHotelling | None:
        """What turns the loss into the score, where the two differ."""
        return None

    def limit(self, losses: Array) -> float:
        raise NotImplementedError

    def shift(self, before: Array, after: Array) -> float:
        """By what factor the limit should move, now that scores on the same normal rows have changed."""
        return _ratio(self.limit(after), self.limit(before))


class Calls(Rule):
    """Set for how often an alarm is raised, from all the normal rows."""

    every: str | None = None
    """How long there should be between false alarms: "month", "2 weeks", "12h", "100000 rows"."""
    leeway: float = Field(1.0, ge=0, le=100)
    """A factor on the margin. A score that starts from a large constant, or grows slowly, needs less."""
    follow: bool = False
    """Whether the score is Hotelling's, whose mean and variance follow the stream."""

    def layer(self) -> FixedHotelling | None:
        return AdaptiveHotelling(r=0.9999, clip=4, tighten=False) if self.follow else None

    @field_validator("every", mode="before")
    @classmethod
    def _is_a_period(cls, value: object) -> object:
        if value is not None and _period(str(value)) is None:
            raise ValueError("write it like month, 2 weeks, 12h or 100000 rows")
        return value

    def rows_between(self, interval: float | None) -> float | None:
        """The rows between false alarms that are asked for."""
        if self.every is None or (period := _period(self.every)) is None:
            return None
        count, unit = period
        if unit != "row" and interval is None:
            raise InputError(
                f"threshold.every is {self.every!r}, but the data has no times. "
                "Set data.interval, or count in rows, such as '100000 rows'."
            )
        return count if unit == "row" or interval is None else count * PERIODS[unit] / interval

    def limit(self, losses: Array) -> float:
        """The normal peak that its levels follow."""
        return float(np.quantile(losses, 0.99))

    def shift(self, before: Array, after: Array) -> float:
        """Statistics that follow the stream take up the change themselves."""
        return 1.0 if self.follow else super().shift(before, after)


def _period(text: str) -> tuple[float, str] | None:
    found = re.fullmatch(r"(\d{1,15}(?:\.\d*)?)? ?([a-z]+?)s?", text.strip().lower().replace(",", ""))
    if found is None or found[2] not in ("row", *PERIODS) or not float(found[1] or 1):
        return None
    return float(found[1] or 1), found[2]


class RowRule(Rule):
    """Set for how many rows are above it."""

    rows: Literal["held_out", "train"] = "held_out"
    """Whose losses set the limit. `train` is for repeating papers that do so: it gives more false alarms."""


class RateRule(RowRule):
    q: float = Field(0.999, gt=0, lt=1)
    """The share of normal rows that should raise no alarm."""

    @property
    def false_alarm_rate(self) -> float:
        return 1 - self.q


class Quantile(RateRule):
    """A quantile of the normal losses."""

    caution: int = Field(0, ge=0)
    """With n scores to go by, the limit is raised by the share caution / n, and at most doubled. A few
    overlapping scores understate the tail."""

    def limit(self, losses: Array) -> float:
        return float(np.quantile(losses, self.q)) * (1 + min(1, self.caution / len(losses)))


class Sigma(RowRule):
    """So many deviations above the mean of the normal losses."""

    k: float = Field(3.0, gt=0, le=1e6)
    """How many deviations above the mean loss the limit lies."""

    def limit(self, losses: Array) -> float:
        return float(losses.mean() + self.k * losses.std())


class Max(RowRule):
    """A multiple of the largest normal loss."""

    margin: float = Field(1.0, gt=0, le=1e6)
    """The limit as a multiple of the largest normal loss."""

    def limit(self, losses: Array) -> float:
        return float(self.margin * losses.max())


class Fixed(RowRule):
    """A limit that is given."""

    value: float = Field(gt=0, le=1e30)
    """The limit itself, for a model whose score has a meaning of its own, such as DADA's deviations."""

    def limit(self, losses: Array) -> float:
        return self.value


class Hotelling(RateRule):
    """Hotelling's test of each loss against the mean and variance of the losses."""

    r: float = Field(0.9999, gt=0, le=1)
    """The forgetting rate of the mean and variance."""
    adapt: bool = True
    """Whether they follow the stream."""
    clip: float | None = Field(10.0, gt=0, le=1e6)
    """The most deviations by which one loss counts in them."""
    tighten: bool = False
    """Whether they may fall below their held-out values, as in the paper. Work after an idle alarms."""

    def layer(self) -> FixedHotelling:
        return AdaptiveHotelling(self.r, self.clip, self.tighten) if self.adapt else FixedHotelling(self.r)

    def limit(self, losses: Array) -> float:
        """The q-quantile of chi-square with one degree of freedom."""
        return NormalDist().inv_cdf((1 + self.q) / 2) ** 2

    def shift(self, before: Array, after: Array) -> float:
        """Statistics that adapt take up the change themselves."""
        if self.adapt:
            return 1.0
        limit = self.limit(before)
        return _ratio(*(limit + float(np.quantile(scores, self.q)) for scores in (after, before)))


def _ratio(new: float, old: float) -> float:
    return new / old if new > 0 and old > 0 else 1.0


RULES: dict[str, type[Rule]] = {
    "calls": Calls,
    "quantile": Quantile,
    "sigma": Sigma,
    "max": Max,
    "hotelling": Hotelling,
    "fixed": Fixed,
}
