"""Finds operating modes: stretches that lie clearly apart in some channel's level or roughness, and last."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgezoo.core.arrays import Array, Floats
from edgezoo.runtime.gaps import run_lengths
from edgezoo.zoo.layers.prototypes import STILL

MOST_MODES = 6
BLOCK_ROWS, MOST_VALUES, PIECE_BLOCKS = 8, 1 << 17, 128
LEAST_SHARE, LEAST_BLOCKS = 0.02, 16
"""Of a mode: its share of the blocks, and their number."""
LEAST_STAY_ROWS, LEAST_STAY_BLOCKS = 8, 4
"""How long a mode lasts, if its level marks it, and if its roughness does."""
LASTING_SHARE = 0.75
"""Of its rows, which must lie in stays of that length."""
BETWEEN = (0.005, 0.02, 0.08)
"""The shares of the blocks that may lie between two modes, on the way from one to the other."""
APART, CORE = 4.0, 0.3
"""The gap between two modes is so many times as wide as the densest CORE of either."""
LEAST_GAP, LEAST_LOG_GAP = 0.1, 0.6
"""Between two modes: in deviations of the level, and in the logarithm of the roughness."""


class _Cut(NamedTuple):
    clarity: float
    feature: int
    low: float
    high: float


@dataclass(frozen=True)
class Modes:
    blocks: Floats
    """[blocks, rows, channels], in order of time."""
    label: Array
    """Each block's mode, from the lowest to the highest; -1 between modes."""
    count: int

    @classmethod
    def of(cls, series: Sequence[Floats], most: int) -> Self:
        """At most `most`, and 1 if the machine always runs alike. The scale of the readings has no effect."""
        blocks = _sampled_blocks(series)
        label = np.zeros(len(blocks), int)
        if most < 2 or len(blocks) < 2 * LEAST_BLOCKS:
            return cls(blocks, label, 1)
        features = _Features.of(blocks)
        cuts = [_best_cut(features, label == 0)]
        while len(cuts) < most and (found := [(cut, at) for at, cut in enumerate(cuts) if cut]):
            cut, at = max(found)
            value, inside = features.values[:, cut.feature], label == at
            label[label > at] += 1
            label[inside & (value > cut.low)] = -1
            label[inside & (value >= cut.high)] = at + 1
            cuts[at : at + 1] = [_best_cut(features, label == each) for each in (at, at + 1)]
        return cls(blocks, label, len(cuts))

    def typical_stay(self, mode: int) -> float:
        """In rows."""
        return BLOCK_ROWS * float(np.median(run_lengths(self.label == mode)))

    def within(self, mode: int, length: int = 1) -> Floats:
        """Its rows, `length` blocks at a time: [runs, rows, channels]. Well inside a stay, if enough are."""
        runs = sliding_window_view(np.pad(self.label == mode, 1), length + 2)
        inside, settled = runs[:, 1:-1].all(axis=1), runs.all(axis=1)
        at = np.flatnonzero(settled if 2 * settled.sum() >= inside.sum() else inside)
        return np.concatenate([self.blocks[at + offset] for offset in range(length)], axis=1)


def usual_range(values: Array) -> tuple[Array, Array]:
    """Along the first axis: the lowest and highest, without the few that lie far from the rest."""
    low, first, third, high = np.quantile(values, [0.005, 0.25, 0.75, 0.995], axis=0)
    return np.maximum(low, first - 3 * (third - first)), np.minimum(high, third + 3 * (third - first))


def _sampled_blocks(series: Sequence[Floats]) -> Floats:
    channels, length = series[0].shape[1], BLOCK_ROWS * PIECE_BLOCKS
    whole = [rows[: len(rows) // BLOCK_ROWS * BLOCK_ROWS] for rows in series]
    pieces = [rows[at : at + length] for rows in whole for at in range(0, max(len(rows), 1), length)]
    every = 1 + sum(map(len, pieces)) // BLOCK_ROWS * min(channels, 16) // MOST_VALUES
    return np.concatenate(pieces[::every]).reshape(-1, BLOCK_ROWS, channels)


class _Features(NamedTuple):
    values: Array
    """Each block's levels, then its roughnesses. They are medians, which a change of mode does not blur."""
    floors: Array
    """The least gap in each."""
    rows: Array
    """[blocks, rows, channels], in the unit of the levels."""

    @classmethod
    def of(cls, blocks: Floats) -> Self:
        rows = blocks / (blocks.std(axis=(0, 1), dtype=np.float64) + 1e-30)
        changes = np.abs(np.diff(rows, axis=1))
        finest = np.where(changes > 0, changes, np.inf).min(axis=(0, 1))
        grid = np.where(np.isinf(finest), 0, finest)  # A coarse sensor's next step, or a switch, is no mode.
        roughness = np.log(np.median(changes, axis=1) + grid + STILL)
        floors = np.concatenate([np.maximum(LEAST_GAP, 2.5 * grid), np.full(len(grid), LEAST_LOG_GAP)])
        return cls(np.concatenate([np.median(rows, axis=1), roughness], axis=1), floors, rows)

    def parts_lasting_modes(self, cut: _Cut, inside: Array) -> bool:
        middle, is_level = (cut.low + cut.high) / 2, cut.feature < self.rows.shape[2]
        above = (self.rows[:, :, cut.feature] if is_level else self.values[:, cut.feature, None]) > middle
        stays = [run_lengths((side & inside[:, None]).ravel()) for side in (above, ~above)]
        least = LEAST_STAY_ROWS if is_level else LEAST_STAY_BLOCKS
        # What changed once and never came back may have drifted, or been repaired.
        return sum(map(len, stays)) > 2 and all(
            len(each) and each[each >= least].sum() >= LASTING_SHARE * each.sum() for each in stays
        )


def _best_cut(features: _Features, inside: Array) -> _Cut | None:
    least = max(LEAST_BLOCKS, round(LEAST_SHARE * len(inside)))
    ordered, floors = np.sort(features.values[inside], axis=0), features.floors
    count, cuts = len(ordered), []
    for skip in sorted({1 + int(share * count) for share in BETWEEN}):
        if count < 2 * least + skip:
            continue
        gaps = ordered[least - 1 + skip : count - least + 1] - ordered[least - 1 : count - least + 1 - skip]
        for feature in np.flatnonzero(gaps.max(axis=0) > floors).tolist():
            at, values = int(gaps[:, feature].argmax()) + least, ordered[:, feature]
            below, above = values[:at], values[at - 1 + skip :]
            core = max(_core_width(below, skip), _core_width(above, skip), floors[feature] / (2 * APART))
            if above[0] - below[-1] > APART * core:
                low, high = _shores(below[-1], above[0])
                cuts.append(_Cut((above[0] - below[-1]) / core, feature, low, high))
    return next(
        (cut for cut in sorted(cuts, reverse=True) if features.parts_lasting_modes(cut, inside)), None
    )


def _shores(low: float, high: float) -> tuple[float, float]:
    """What lies close to one side of a gap belongs to that side."""
    return low + (high - low) / 8, high - (high - low) / 8


def _core_width(ordered: Array, between: int) -> float:
    """Stretched to hold twice the values `between` the modes, or any slope would end in a mode."""
    count = max(1, int(CORE * len(ordered)))
    return float((ordered[count:] - ordered[:-count]).min()) * max(1, 2 * between / count)
