"""Readings that are rounded more coarsely than in training: how a stream knows them, and allows for them.

A channel's grid is the coarsest that all its readings have kept to since the stream began. One finer reading
ends the allowance for good, so a sensor that sticks or starts to jump later is not taken for a rounded one.
One that is stuck from the start is, but only at what a usual reading gives when it loses its decimals.
On a grid, a reading is moved towards what it probably was, and the score is lowered by what is left of the
rounding's effect, as training measured it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgezoo.core.arrays import Array, Floats
from edgezoo.runtime.gaps import fill_forward

PRECISION = 2.0**-22
"""How far float32 may leave a reading from its grid, as a share of the reading."""
LEAST_BLURS = 8
"""A grid shows only if its step is so many times that distance."""
MOST_ROWS = 1 << 30
FRAMED_CHANGES = 1024
"""For a model of frames the grid is settled after so many changes, so that later samples cost nothing."""
LEAK_PARTS = 3
"""A channel's leak counts in full once it uses one part in so many of its own allowance. Below that it counts
in proportion, so that a quiet channel does not dull the others."""
ANY_LEVEL = 1e30
STILL_ROWS = 64
MAY_BE_STUCK = (
    "That is taken for coarse rounding, so a sensor that is stuck there may raise no alarm. "
    "Check the sensor, or train with data.rounding=false."
)
FIRST_ROWS = 64
"""Ordinary readings show that they are on no grid within so many rows, and the rest need no look."""


@dataclass(frozen=True)
class Rounding:
    """What one channel needs. All is in its own units, and a counter's level is its rate."""

    channel: int
    is_counter: bool
    is_framed: bool
    mean: float
    spread: float
    """Of its level in training."""
    blur: float
    """Readings that differ by no more than this, and their share PRECISION, are equal."""
    decimals: Sequence[float]
    """Round steps that training did not keep to, such as 1, 0.5 and 0.1. Each divides the one before."""
    decimal_patience: Sequence[int]
    """For each, more readings than this must lie on it, apart from zeros."""
    least_change: float
    """Any other grid shows as the smallest change, from this up to the last of `steps`. 0 for none."""
    repeat_patience: int
    """For that, more readings than this must have repeated the one before."""
    steps: Sequence[float]
    own: Sequence[float]
    leak: Sequence[float]
    """At each of those steps, how far rounding raises this channel's part of the score, and the others'."""
    group: int
    """Channels of one group were measured together, so only the largest of their leaks counts."""
    low: float = -ANY_LEVEL
    high: float = ANY_LEVEL
    """A restored level that is over a quarter of a step beyond these is not rounding's doing, and gets no
    allowance. A score may have no room above what rounding alone makes of it."""

    def is_sound(self) -> bool:
        counts = (*self.decimal_patience, self.repeat_patience, self.group)
        return (
            all(type(count) is int and 0 <= count < MOST_ROWS for count in counts)
            and len(self.decimals) == len(self.decimal_patience)
            and len(self.steps) == len(self.own) == len(self.leak) > 0
            and min(*self.decimals, *np.diff(self.steps, prepend=0), self.blur) > 0
            and min(self.spread, self.least_change, *self.own, *self.leak) >= 0
        )

    @property
    def still_step(self) -> float:
        """The coarsest grid that is believed before a reading has changed."""
        return max([step for step in self.decimals if step <= 1], default=0.0)

    def blur_at(self, readings: Array) -> Array:
        return np.asarray(np.abs(readings) * PRECISION + self.blur)

    def is_on(self, step: float, readings: Array) -> Array:
        blur = self.blur_at(readings)
        return np.asarray(
            (np.abs(readings - np.rint(readings / step) * step) <= blur) & (step >= LEAST_BLURS * blur)
        )

    def restored(self, levels: Array, grid: Array, rate: float) -> tuple[Array, float]:
        """The likeliest levels on each row's `grid`, which is 0 where there is none.

        A level moves towards the mean, by at most half a step. A counter's rises are spread over the rows
        between them, for which `rate` is carried on from the row before. The samples of a frame stay.
        """
        if self.is_framed:
            return levels, rate
        if not self.is_counter:
            pull = grid**2 / np.where(grid > 0, grid**2 + 12 * self.spread**2, 1)
            return np.asarray(levels + np.clip((self.mean - levels) * pull, -grid / 2, grid / 2)), rate
        found = levels.astype(np.float64)
        for at in np.flatnonzero((grid > 0) & ~np.isnan(levels)).tolist():
            rise, step = float(found[at]), float(grid[at])
            found[at] = rate = rise + min(max((rate - rise) * step / (step + self.spread), -step), step)
        return found, rate


@dataclass
class GridSearch:
    """What a stream has seen of one channel's grid."""

    rate: float
    """A counter's, as it was last restored."""
    decimal: int = 0
    """Which of the round steps all readings have lain on; one past the last if none."""
    readings: int = 0
    last: float | None = None
    least_change: float | None = None
    is_uneven: bool = False
    """Whether the latest change and the least before it were no whole multiples of each other."""
    repeats: int = 0
    changes: int = 0
    step: float = 0.0
    """Of the grid that is believed; 0 if there is none."""

    def is_over(self, rounding: Rounding) -> bool:
        may_repeat = 0 < rounding.least_change <= (self.least_change or np.inf)
        is_settled = rounding.is_framed and self.changes == FRAMED_CHANGES
        return is_settled or (self.decimal == len(rounding.decimals) and not may_repeat)

    def may_be_stuck(self, rounding: Rounding) -> bool:
        """Nothing tells a channel that rounds to one value from a sensor that is stuck there."""
        return self.least_change is None and self.step > 0 and not rounding.is_counter

    def take(self, rounding: Rounding, readings: Floats) -> Array | None:
        """The grid's step after each raw reading, or 0. None if there is none at all."""
        parts: list[Array] = []
        at = 0
        while at < len(readings) and not self.is_over(rounding):
            parts.append(self._follow(rounding, readings[at : FIRST_ROWS + 16 * at].astype(np.float64)))
            at, self.step = at + len(parts[-1]), float(parts[-1][-1])
        if not self.step and not any(part.any() for part in parts):
            return None
        return np.concatenate([*parts, np.full(len(readings) - at, self.step)])

    def _follow(self, rounding: Rounding, readings: Array) -> Array:
        """The step after each reading, as far as the one that settles it."""
        before = np.array([np.nan if self.last is None else self.last])
        known = np.append(before, fill_forward(readings[:, None], before))
        moves, blur, count = np.abs(readings - known[:-1]), rounding.blur_at(readings), len(readings)
        if rounding.is_framed:
            changes = self.changes + np.cumsum(moves > blur)
            count = min(int(np.searchsorted(changes, FRAMED_CHANGES)) + 1, count)
            self.changes = int(changes[count - 1])
        self.last = None if np.isnan(known[count]) else float(known[count])
        steps = self._round_step(rounding, readings[:count])
        if self.least_change is None:
            has_changed = np.logical_or.accumulate(moves > blur)[:count]
            steps = np.where(has_changed, steps, np.minimum(steps, rounding.still_step))
        return np.asarray(np.maximum(steps, self._change_step(rounding, moves[:count], blur[:count])))

    def _change_step(self, rounding: Rounding, moves: Array, blur: Array) -> Array:
        changes = np.where(moves > blur, moves, np.nan)
        least = np.fmin.accumulate(np.append(self.least_change or np.nan, changes))
        small, large = np.minimum(changes, least[:-1]), np.maximum(changes, least[:-1])
        slack = (np.rint(large / small) + 1) * blur
        is_off = np.abs(large - np.rint(large / small) * small) > slack
        told = np.where(slack <= small / LEAST_BLURS, is_off, np.nan)
        is_uneven = fill_forward(told[:, None], np.array([self.is_uneven]))[:, 0] > 0
        repeats = self.repeats + np.cumsum(moves <= blur)
        self.least_change = None if np.isnan(least[-1]) else float(least[-1])
        self.repeats, self.is_uneven = min(int(repeats[-1]), MOST_ROWS), bool(is_uneven[-1])
        shows = (repeats > rounding.repeat_patience) & (least[1:] >= (rounding.least_change or np.inf))
        return np.where(shows & ~is_uneven & (least[1:] <= rounding.steps[-1]), least[1:], 0)

    def _round_step(self, rounding: Rounding, readings: Array) -> Array:
        steps, missing = rounding.decimals, np.isnan(readings)
        decimal = np.full(len(readings), self.decimal)
        for at in range(self.decimal, len(steps)):
            off = ~(rounding.is_on(steps[at], readings) | missing) & (decimal == at)
            if not off.any():
                break
            decimal[off.argmax() :] += 1
        counted = self.readings + np.cumsum(np.abs(readings) > rounding.blur)
        self.decimal, self.readings = int(decimal[-1]), min(int(counted[-1]), MOST_ROWS)
        is_believed = counted > np.array([*rounding.decimal_patience, 0])[decimal]
        return np.asarray(np.array([*steps, 0])[decimal] * is_believed)


Grids = Sequence[tuple[Rounding, GridSearch, Array]]
"""The channels that are on a grid in some rows, each with its step in every row."""


def find_grids(roundings: Sequence[Rounding], searches: Sequence[GridSearch], rows: Floats) -> Grids:
    return [
        (rounding, search, grid)
        for rounding, search in zip(roundings, searches)
        if (grid := search.take(rounding, rows[:, rounding.channel])) is not None
    ]


def grids_of(roundings: Sequence[Rounding], rows: Floats) -> Grids:
    """For a stream that begins with those rows."""
    return find_grids(roundings, [GridSearch(each.mean) for each in roundings], rows)


def restored(levels: Floats, grids: Grids) -> Floats:
    found = levels.copy()
    for rounding, search, grid in grids:
        found[:, rounding.channel], search.rate = rounding.restored(
            levels[:, rounding.channel], grid, search.rate
        )
    return found


def discount(
    score: Floats, channel_error: Floats, grids: Grids, rows: Array, levels: Floats, typical: float
) -> None:
    """Lowers, in place, the scores and errors of the steps that were made at `rows`; never below `typical`.

    `levels` is each step's newest row. A channel's part of a score is in proportion to its error.
    """
    total = channel_error.sum(axis=1, dtype=np.float64)
    at = np.flatnonzero((score > typical) & (total > 0) & np.isfinite(total))
    if not len(at):
        return
    error, worth = channel_error[at].astype(np.float64), total[at] / score[at]
    leaks: dict[int, Array] = {}
    for rounding, _, grid in grids:
        step, level = grid[rows[at]], levels[at, rounding.channel].astype(np.float64)
        is_usual = np.maximum(rounding.low - level, level - rounding.high) <= step / 4
        own, leak = (
            np.interp(step * is_usual, [0, *rounding.steps], [0, *each])
            for each in (rounding.own, rounding.leak)
        )
        found, allowed = error[:, rounding.channel], own * worth
        enough = allowed / LEAK_PARTS
        used = np.divide(found, enough, out=np.ones(len(at)), where=found < enough)
        error[:, rounding.channel] = np.maximum(found - allowed, 0)
        leaks[rounding.group] = np.maximum(leak * used, leaks.get(rounding.group, 0))
    score[at] = np.maximum(score[at] * (error.sum(axis=1) / total[at]) - sum(leaks.values()), typical)
    channel_error[at] = error
