"""What channels read at each hour of the day or the week, and how far a row lies outside that."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgezoo.core.arrays import Array, Floats
from edgezoo.runtime.gaps import rows_since

HOUR, DAY_HOURS, WEEK_HOURS = 3600, 24, 168
EARLIEST_DATE = 946_684_800
"""The year 2000. An earlier time comes from a clock that was never set, or counts from switching on."""
CODES = 255
EDGE_PARTS = 16
"""A reading within one such part of a step from its range is inside it, so that rounding decides nothing."""


def hour_of(times: Array, hours: int) -> Array:
    """Of the day or the week, for seconds since 1970. The week's first hour opens a Thursday."""
    return np.asarray(np.floor(times / HOUR) % hours, np.int64)


@dataclass(frozen=True)
class Timetable:
    """One channel's usual range in each hour: `base` plus `step` times a code from 0 to CODES."""

    channel: int
    base: float
    step: float
    low: Sequence[int]
    high: Sequence[int]
    tolerance: float
    """How far outside that range a reading scores as much as the threshold."""

    def departure(self, readings: Array, times: Array) -> Array:
        """In tolerances; 0 within the range. What lies beyond every hour's range is left to the model."""
        readings = np.clip(readings.astype(np.float64), self.base, self.base + self.step * CODES)
        hour = hour_of(times, len(self.low))
        low, high = (self.base + self.step * np.array(codes)[hour] for codes in (self.low, self.high))
        outside = np.maximum(low - readings, readings - high)
        return np.where(outside > self.step / EDGE_PARTS, outside / self.tolerance, 0)


@dataclass(frozen=True)
class Rhythm:
    timetables: Sequence[Timetable]
    patience: int
    """A departure counts once it has lasted more rows than this."""

    def judge(self, rows: Floats, times: Array, lasted: int) -> tuple[Array, Array, int]:
        """Each row's worst departure and its channel, and for how many rows the last has lasted."""
        found = np.stack([each.departure(rows[:, each.channel], times) for each in self.timetables])
        worst = np.where(times >= EARLIEST_DATE, found.max(axis=0), 0)
        lasting = rows_since(~(worst > 0), lasted)
        channel = np.array([each.channel for each in self.timetables])[found.argmax(axis=0)]
        return np.where(lasting > self.patience, worst, 0), channel, min(int(lasting[-1]), self.patience)
