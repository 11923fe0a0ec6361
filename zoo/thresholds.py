"""The rules that turn a model's losses on normal rows into a limit."""

from statistics import NormalDist
from typing import Literal

import numpy as np
from pydantic import Field

from edgezoo.runtime.arrays import Array
from edgezoo.scoring.validation import Settings
from edgezoo.zoo.layers.hotelling import AdaptiveHotelling, FixedHotelling


class Rule(Settings):
    name: str
    rows: Literal["held_out", "train"] = "held_out"
    """Whose losses set the limit. `train` is for repeating papers that do so: it gives more false alarms."""

    @property
    def false_alarm_rate(self) -> float | None:
        """The share of normal rows that may alarm, for rules that ask for one."""
        return None

    def layer(self) -> FixedHotelling | None:
        """What turns the loss into the score, where the two differ."""
        return None

    def limit(self, losses: Array) -> float:
        raise NotImplementedError


class Quantile(Rule):
    q: float = Field(0.999, gt=0, lt=1)
    """The share of normal losses that lie below the limit."""

    @property
    def false_alarm_rate(self) -> float:
        return 1 - self.q

    def limit(self, losses: Array) -> float:
        return float(np.quantile(losses, self.q))


class Sigma(Rule):
    k: float = Field(3.0, gt=0, le=1e6)
    """How many deviations above the mean loss the limit lies."""

    def limit(self, losses: Array) -> float:
        return float(losses.mean() + self.k * losses.std())


class Max(Rule):
    margin: float = Field(1.0, gt=0, le=1e6)
    """The limit as a multiple of the largest normal loss."""

    def limit(self, losses: Array) -> float:
        return float(self.margin * losses.max())


class Hotelling(Quantile):
    r: float = Field(0.9999, gt=0, le=1)
    """The forgetting rate of the mean and variance."""
    adapt: bool = True
    """Whether they follow the stream."""
    clip: float | None = Field(10.0, gt=0, le=1e6)
    """The most deviations by which one loss counts in them."""

    def layer(self) -> FixedHotelling:
        return AdaptiveHotelling(self.r, self.clip) if self.adapt else FixedHotelling(self.r)

    def limit(self, losses: Array) -> float:
        """The q-quantile of chi-square with one degree of freedom."""
        return NormalDist().inv_cdf((1 + self.q) / 2) ** 2


RULES: dict[str, type[Rule]] = {"quantile": Quantile, "sigma": Sigma, "max": Max, "hotelling": Hotelling}
