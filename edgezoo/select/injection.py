"""The faults that stand in for labels."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgezoo.core.arrays import Array, Floats
from edgezoo.data.recording import Recording
from edgezoo.data.settings import ReadSettings
from edgezoo.evaluation.faults import KINDS, inject_fault
from edgezoo.select.splits import Span
from edgezoo.train.machine.kinds import kinds_of
from edgezoo.zoo.registry import is_fast

SIZES = (1.0, 3.0)
# These keep every reading in its usual range. Without them, a detector of mere levels would rank first.
WARPS = ("replay", "reverse", "slow", "fast")
LENGTH_SHARES, MOST_ROWS = (1 / 16, 1 / 6, 1 / 2), 768
FAST_STRETCH = 16


class Fault(NamedTuple):
    span: int
    kind: str
    start: int
    length: int
    channels: list[str]
    sizes: list[float]
    """For each channel, in its own units."""
    warped: Floats | None
    """For a warp, the readings that take the place of the true ones."""
    counters: tuple[int, ...] = ()
    """The columns among its channels that are totals. The fault goes into their rises."""

    def inject(self, recording: Recording, first_row: int = 0) -> Recording:
        """Into the rows of its span's recording from `first_row` on."""
        rises = _with_rises(recording, self.counters)
        faulty = self._in_levels(rises, self.start - first_row)
        for at in self.counters:
            extra = np.nan_to_num(np.maximum(faulty.values[:, at], 0) - rises.values[:, at])
            faulty.values[:, at] = recording.values[:, at] + np.cumsum(extra, dtype=np.float64)
        return faulty

    def _in_levels(self, recording: Recording, start: int) -> Recording:
        kind = self.kind if self.warped is None else "stuck"
        faulty = inject_fault(
            recording,
            kind,
            start,
            length=self.length,
            size=1,
            channels=self.channels,
            unit=self.sizes,
            seed=self.start,
        )
        if self.warped is None:
            return faulty
        values = faulty.values.copy()
        values[start : start + self.length, list(map(recording.channels.index, self.channels))] = self.warped
        return replace(faulty, values=values)


def _with_rises(recording: Recording, counters: Sequence[int]) -> Recording:
    """Each of those totals as its rise in one row, which is missing where it falls."""
    if not counters:
        return recording
    values, columns = recording.values.copy(), list(counters)
    rises = np.diff(values[:, columns], axis=0, prepend=np.nan)
    values[:, columns] = np.where(rises < 0, np.nan, rises)
    return replace(recording, values=values)


def stretch_for(recording: Recording) -> int:
    """How many times longer faults and the rows to judge on are. Fast data is judged in frames."""
    return FAST_STRETCH if is_fast(recording.interval) else 1


def draw_faults(
    train: Sequence[Recording], spans: Sequence[Span], seed: int, settings: ReadSettings | None = None
) -> list[Fault]:
    """Every kind at every size and length, each at a random place on up to a quarter of the channels."""
    rng = np.random.default_rng(seed)
    kinds = np.array(kinds_of(train, settings or ReadSettings.model_validate({"recognise": True})))
    counters = np.flatnonzero(kinds == "counter").tolist()
    train = [_with_rises(each, counters) for each in train]
    values = np.concatenate([each.values[:: 1 + len(each) // 65536] for each in train], dtype=np.float64)
    deviation = np.ma.masked_invalid(values).std(axis=0).filled(0)
    # Any detector notices a move in a constant channel, or a new state, which therefore tell none apart.
    telling = (deviation > 0) & (kinds != "state")
    moving = np.flatnonzero(next(each for each in (telling, deviation > 0, deviation >= 0) if each.any()))
    rows = np.array([span.rows for span in spans])
    forms = [*itertools.product(KINDS, SIZES), *((warp, 0.0) for warp in WARPS)]
    faults = []
    for (kind, size), share in itertools.product(forms, LENGTH_SHARES):
        at = int(rng.choice(len(spans), p=rows / rows.sum()))
        span = spans[at]
        length = (
            1
            if kind == "spike"
            else max(2, int(share * min(span.rows, MOST_ROWS * stretch_for(span.recording))))
        )
        # The last third stays free, for a delayed verdict to arrive in.
        start = span.start + int(rng.integers((span.rows - length) * 2 // 3))
        chosen = rng.choice(moving, rng.integers(1, 2 + len(moving) // 4), replace=False)
        sizes = size * rng.choice([-1, 1]) * np.where(deviation > 0, deviation, 1)[chosen]
        totals, warped = tuple(each for each in chosen.tolist() if each in counters), None
        if kind in WARPS:
            warped = _with_rises(span.recording, totals).values[_warp(kind, start, length, rng)][:, chosen]
        names = [span.recording.channels[each] for each in chosen]
        faults.append(Fault(at, kind, start, length, names, sizes.tolist(), warped, totals))
    return faults


def _warp(kind: str, start: int, length: int, rng: np.random.Generator) -> Array:
    """The rows that are played from `start` on."""
    steps, earlier = np.arange(length), int(rng.integers(max(1, start - length)))
    played = {
        "replay": earlier + steps,
        "reverse": earlier + steps[::-1],
        "slow": start + steps // 2,
        "fast": np.abs(start - 2 * steps).clip(
            max=start
        ),  # Backwards, since there may be too few rows ahead.
    }
    return played[kind]
