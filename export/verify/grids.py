"""The life of a device whose readings are rounded more coarsely than in training."""

from dataclasses import replace

import numpy as np

from edgezoo.core.arrays import Floats
from edgezoo.export.verify.scenes import LARGE_FAULT, MOST_SCORED_ROWS, Scene, as_raw, without_states
from edgezoo.export.verify.teaching import SHORT_LESSON
from edgezoo.runtime.machine.rounding import Rounding
from edgezoo.runtime.spec import Spec

ODD_STEPS = 3
"""A grid of so many round steps shows only by its changes."""


def grid_scenes(spec: Spec, normal: Floats, unit: Floats) -> list[Scene]:
    few, unit = 2 * spec.stride + 4, without_states(spec, unit)
    warm_up = spec.window + spec.warmup * spec.stride + few
    patience = min(max(each.repeat_patience for each in spec.known.rounding), MOST_SCORED_ROWS)
    rows = np.resize(normal, (max(warm_up + patience, 8 * few), len(unit)))
    noise = np.random.default_rng(0).standard_normal((8 * few, len(unit)))
    faults = np.asarray(
        rows[: 8 * few] + unit * noise * np.geomspace(0.5, LARGE_FAULT, 8 * few)[:, None], np.float32
    )
    scenes = [
        Scene("readings that round to one value", np.tile(rows[0], (warm_up + patience, 1))),
        Scene("rounded readings", rows[: 8 * few], power_cycle=True),
        Scene("a fault in rounded readings", faults),
        Scene("a short lesson on rounded readings", rows[:SHORT_LESSON], lesson=True),
        Scene("rounded readings after a restart", rows[:warm_up]),
        Scene("the end of rounding", faults[: 4 * few], power_cycle=True),
    ]
    *rounded, fine = as_raw(spec, scenes)
    rounded = [replace(scene, rows=scene.rows.copy()) for scene in rounded]
    for each in spec.known.rounding:
        for scene in rounded:
            column, step = scene.rows[:, each.channel], _step(each)
            column[:] = np.rint(column.astype(np.float64) / step) * step
        rounded[1].rows[1 + each.channel % few, each.channel] = np.nan
    return [*rounded, fine]


def _step(rounding: Rounding) -> float:
    """Near the channel's spread."""
    round_step = min(rounding.decimals, key=lambda step: abs(step - rounding.spread / 2), default=0)
    return ODD_STEPS * (round_step or rounding.least_change) if rounding.least_change else round_step
