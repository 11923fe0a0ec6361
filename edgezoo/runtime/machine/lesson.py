"""Learning a machine where it stands: its levels and spreads, and then its threshold, a row at a time.

Every mean weighs its n-th value by n, so that the first rows, which meet a poor alignment, soon count for
little, and the length of the lesson need not be known.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edgezoo.core.arrays import Array, Floats
from edgezoo.runtime.machine.profile import MOST_SWITCHING_GAIN, Alignment, Profile

BLOCK_SCORES, LEAST_BLOCKS = 64, 4
"""Scores, one a stride, are counted in blocks, each by its peak. A lesson with fewer of them is dropped."""
PATIENT_BLOCKS = 64
"""After so many, it no longer waits for a machine to switch."""
MOST_COUNT = 1 << 14
"""Beyond this the means fade at a fixed rate, which keeps their steps above rounding."""
PEAKS = 1.75
"""The way from the typical score to the threshold is so many mean peaks, and half the trained way."""


@dataclass
class Learned:
    """What a lesson leaves."""

    origin: list[float]
    gain: list[float]
    typical: float
    way: float
    """From the typical score to the threshold, at sensitivity 1."""

    def aligned(self, levels: Floats, profile: Profile, turns: Mapping[int, float]) -> Array:
        """As the trained machine would have read. `turns` has the full turn of each angle, by channel."""
        readings = levels.astype(np.float64)
        for c, turn in turns.items():
            readings[:, c] = _within_half_turn(readings[:, c], self.origin[c], turn)
        return Alignment(np.array(self.origin), np.array(self.gain), profile.middle).apply(readings)


@dataclass
class Lesson:
    """A lesson under way. The lists have one entry a channel."""

    last: list[float]
    mean: list[float]
    lower: list[float]
    upper: list[float]
    roughness: list[float]
    below: list[int]
    above: list[int]
    """How many readings have gone into `lower` and `upper`."""
    scores: int = 0
    typical: float = 0.0
    block_peak: float = 0.0
    peak: float = 0.0

    @classmethod
    def begin(cls, profile: Profile) -> Lesson:
        count = len(profile.lower)
        last, mean, lower, upper = np.tile(profile.middle, (4, 1)).tolist()
        return cls(last, mean, lower, upper, [0.0] * count, [0] * count, [0] * count)

    def aligned(self, levels: Floats, profile: Profile, turns: Mapping[int, float]) -> Array:
        """Takes the rows, and aligns each by the lesson so far. An angle stays near its mean."""
        readings, figures = levels.astype(np.float64), np.empty((len(levels), 5, levels.shape[1]))
        least_steps = np.subtract(profile.upper, profile.lower) * profile.switches / MOST_SWITCHING_GAIN
        for at, row in enumerate(readings):
            for c, turn in turns.items():
                if self.below[c] + self.above[c]:
                    row[c] = _within_half_turn(row[c], self.mean[c], turn)
            self._take_row(row, least_steps)
            figures[at] = self._figures
        return _alignment(profile, *figures.transpose(1, 0, 2))[0].apply(readings)

    def _take_row(self, levels: Array, least_steps: Array) -> None:
        """`least_steps` is the least that counts as switching, and 0 for a channel that does not switch."""
        for c in np.flatnonzero(~np.isnan(levels)):
            x, count = float(levels[c]), self.below[c] + self.above[c]
            if not count:
                self.last[c] = self.mean[c] = self.lower[c] = self.upper[c] = x
            self.roughness[c] += (abs(x - self.last[c]) - self.roughness[c]) * _share(max(count, 1))
            self.mean[c] += (x - self.mean[c]) * _share(count + 1)
            self.last[c] = x
            sides = (self.upper, self.above), (self.lower, self.below)
            (means, counts), (_, other_counts) = sides if x > self.mean[c] else sides[::-1]
            away, least = abs(x - self.mean[c]), least_steps[c]
            if self.upper[c] - self.lower[c] < least:
                if away > least:  # Its first switch: both sides held the noise of one level.
                    other_counts[c], counts[c] = min(count, MOST_COUNT), 0
            elif away < least / 2:  # After a long stay the mean is that level, and cannot tell its side.
                continue
            counts[c] = min(counts[c] + 1, MOST_COUNT)
            means[c] += (x - means[c]) * _share(counts[c])

    def take_score(self, score: float) -> None:
        self.scores = self.scores + 1 if self.scores < 2 * MOST_COUNT else MOST_COUNT + 1
        self.typical += (score - self.typical) * _share(self.scores)
        self.block_peak = max(self.block_peak, score)
        if self.scores % BLOCK_SCORES == 0:
            self.peak += (self.block_peak - self.peak) * _share(self.blocks)
            self.block_peak = 0.0

    @property
    def blocks(self) -> int:
        return self.scores // BLOCK_SCORES

    @property
    def _figures(self) -> Array:
        return np.array([self.lower, self.upper, self.roughness, self.below, self.above])

    def alignment(self, profile: Profile) -> tuple[Alignment, Array]:
        return _alignment(profile, *self._figures)

    def has_seen_enough(self, profile: Profile) -> bool:
        return self.blocks >= (PATIENT_BLOCKS if self.alignment(profile)[1].any() else LEAST_BLOCKS)

    def learned(self, profile: Profile, typical: float, way: float) -> Learned | None:
        """`typical` and `way` are the trained ones. A short lesson is no reason to be keener than those."""
        if self.blocks < LEAST_BLOCKS:
            return None
        origin, gain, _ = self.alignment(profile)[0]
        typical = max(typical, self.typical)
        way = max(way, way / 2 + PEAKS * (self.peak - typical))
        return Learned(origin.tolist(), gain.tolist(), typical, way)


def _alignment(
    profile: Profile, lower: Array, upper: Array, roughness: Array, below: Array, above: Array
) -> tuple[Alignment, Array]:
    """A channel that has given no reading stays as it was trained."""
    found, waiting = profile.alignment(lower, upper, roughness)
    return found._replace(gain=np.where(below + above, found.gain, 1)), waiting


def _within_half_turn(angle: Array, centre: float, turn: float) -> Array:
    return np.asarray(angle - turn * np.clip(np.floor((angle - centre) / turn + 0.5), -1, 1))


def _share(count: int) -> float:
    return 2 / (min(count, MOST_COUNT) + 1)
