"""The alarm rule: from a score on every row to one alarm for each fault.

An alarm is raised by a score above the threshold, or by a faint fault: a score above a lower level, whose
running mean, the evidence, is above it too. The alarm holds until the score has stayed below a level lower
still for `hold` rows. The C of an export repeats this row by row.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgezoo.core.arrays import Array, Flags
from edgezoo.core.errors import InputError
from edgezoo.runtime.gaps import rows_since

NO_READINGS = "(no readings)"
"""Stands where the channel to blame would, in an alarm for readings that have stopped."""
LEAST_SENSITIVITY, MOST_SENSITIVITY = 1e-3, 1e3
MAX_ROWS = 1 << 30
LONG_RUN = 128
"""Scores that hold for so many rows on average are quicker to follow a run at a time."""
FORGOTTEN = 40
"""After so many times its memory, the evidence holds less of a score than float64 can tell."""


class Levels(NamedTuple):
    """Scores, from the highest to the lowest."""

    threshold: float
    faint: float
    clear: float
    typical: float


@dataclass(frozen=True)
class AlarmRule:
    """With these defaults, an alarm is a score above the threshold and no more."""

    typical: float = 0.0
    """The median score of normal rows."""
    faint: float = 1.0
    clear: float = 1.0
    """Each of these two levels, as a share of the way from `typical` to the threshold."""
    memory: int = 1
    """The rows that the evidence is averaged over: a power of two."""
    hold: int = 0
    silence: int | None = None
    """More rows than this without any reading raise an alarm."""
    sensitivity: float = 1.0
    """By what the way from `typical` to the trained threshold has been divided."""
    normal_rows: int = 0
    normal_calls: int = 0
    """The alarms that those rows, which it was set on, raise at sensitivity 1."""

    @property
    def is_plain(self) -> bool:
        return (self.faint, self.clear, self.hold, self.silence) == (1, 1, 0, None)

    def levels(self, threshold: float) -> Levels:
        way = threshold - self.typical
        found = (
            threshold,
            threshold - (1 - self.faint) * way,
            threshold - (1 - self.clear) * way,
            self.typical,
        )
        return Levels(*(float(np.float32(level)) for level in found))

    def is_sound(self) -> bool:
        counts = (self.memory, self.hold, self.silence or 0)
        return (
            all(type(count) is int and 0 <= count <= MAX_ROWS for count in counts)
            and all(type(count) is int for count in (self.normal_rows, self.normal_calls))
            and bin(self.memory).count("1") == 1
            and math.isfinite(self.typical)
            and 0 < self.clear <= self.faint <= 1
            and LEAST_SENSITIVITY <= self.sensitivity <= MOST_SENSITIVITY
        )


def checked_sensitivity(value: float) -> float:
    if not isinstance(value, (int, float, np.number)) or not LEAST_SENSITIVITY <= value <= MOST_SENSITIVITY:
        raise InputError(
            f"The sensitivity cannot be {value!r}. Give a number from {LEAST_SENSITIVITY:g} to "
            f"{MOST_SENSITIVITY:g}: 1 is as trained, 2 finds smaller faults, and 0.5 is quieter."
        )
    return float(value)


@dataclass
class AlarmState:
    evidence: float = 0.0
    """Above `typical`."""
    on: bool = False
    calm: int = 0
    """Rows since the score was last above the level that clears."""
    empty_rows: int = 0

    def advance(self, rule: AlarmRule, threshold: float, score: Array) -> Flags:
        """Each row's alarm. A row without a score changes nothing, so an alarm holds through a gap."""
        levels, scored = rule.levels(threshold), ~np.isnan(score)
        if (rule.faint, rule.clear, rule.hold) == (1, 1, 0):
            return np.asarray(score > levels.threshold)
        if (
            len(score) > LONG_RUN
            and np.count_nonzero(changes := score[1:] != score[:-1]) < len(score) / LONG_RUN
        ):
            return self._follow_runs(rule, levels, score, (np.flatnonzero(changes) + 1).tolist())
        if scored.all() and len(score):
            return self._follow(rule, levels, score)
        found = np.full(1 + scored.sum(), self.on)
        if scored.any():
            found[1:] = self._follow(rule, levels, score[scored])
        return np.asarray(found[np.cumsum(scored)])

    def _follow(self, rule: AlarmRule, levels: Levels, score: Array) -> Flags:
        is_calm = not self.on and score.max() <= levels.faint
        recent = score[-FORGOTTEN * rule.memory :] if is_calm else score
        # A large fault counts no more than the threshold, or it would linger in the evidence.
        capped = np.minimum(recent, levels.threshold).astype(np.float64) - levels.typical
        evidence = running_mean(capped, rule.memory, self.evidence)
        self.evidence = float(evidence[-1])
        if is_calm:
            return np.zeros(len(score), bool)
        raises = (score > levels.threshold) | (
            (score > levels.faint) & (evidence > levels.faint - levels.typical)
        )
        rows = np.arange(len(score))
        calm = rows_since(score > levels.clear, self.calm)
        raised = np.maximum.accumulate(np.where(raises, rows, -1 if self.on else -2))
        on: Flags = raised > np.maximum.accumulate(np.where(calm > rule.hold, rows, -2))
        self.on, self.calm = bool(on[-1]), int(calm[-1]) if on[-1] else 0
        return on

    def _follow_runs(self, rule: AlarmRule, levels: Levels, score: Array, changes: list[int]) -> Flags:
        """The same, for a score that is constant from one change to the next."""
        on, starts = np.zeros(len(score), bool), [0, *changes]
        fade, enough = 1 - 1 / rule.memory, levels.faint - levels.typical
        for start, stop, held in zip(starts, [*changes, len(score)], score[starts].tolist()):
            if math.isnan(held):
                on[start:stop] = self.on
                continue
            excess, before, rows = min(held, levels.threshold) - levels.typical, self.evidence, stop - start
            self.evidence = excess + (before - excess) * fade**rows
            if held > levels.threshold or (self.on and held > levels.clear):
                on[start:stop], self.on, self.calm = True, True, 0
            elif held > levels.faint and self.evidence > enough:
                on[start:stop] = excess + (before - excess) * fade ** np.arange(1, rows + 1) > enough
                self.on, self.calm = True, 0
            elif self.on:
                on[start : start + min(rows, max(0, rule.hold - self.calm))] = True
                self.on = self.calm + rows <= rule.hold
                self.calm = self.calm + rows if self.on else 0
        return on


def running_mean(values: Array, memory: int, start: float = 0.0) -> Array:
    """mean += (value - mean) / memory, after each value."""
    if memory == 1 or len(values) == 1:
        return start + (values - start) / memory
    means, block = np.empty(len(values)), min(256 * memory, 1 << 16)  # The weights stay within float64.
    fade = (1 - 1 / memory) ** np.arange(1, min(block, len(values)) + 1)
    for at in range(0, len(values), block):
        part = values[at : at + block]
        means[at : at + block] = fade[: len(part)] * (start + np.cumsum(part / fade[: len(part)]) / memory)
        start = means[at + len(part) - 1]
    return means
