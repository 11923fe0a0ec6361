"""The life of a device that is moved to a second machine, and taught there."""

import numpy as np

from edgezoo.core.arrays import Floats
from edgezoo.export.verify.scenes import LARGE_FAULT, MOST_SCORED_ROWS, Scene, as_raw, without_states
from edgezoo.runtime.machine.lesson import BLOCK_SCORES, LEAST_BLOCKS
from edgezoo.runtime.machine.signatures import BRIDGE_ROWS
from edgezoo.runtime.spare_state import has_spare_state, settling_steps
from edgezoo.runtime.spec import Spec

SHORT_LESSON, LONGEST_LESSON = 8, 1 << 14
"""Rows. A stream aligns them one by one, so with a long stride only a lesson that is dropped is checked."""
GAIN, SHIFT, NOISE = 1.25, 2.0, 0.02  # Of the second machine; the last two in scaled units.
MOST_TURN = 2000  # In scaled units, as far as Q20 reaches.


def teaching_scenes(spec: Spec, normal: Floats, unit: Floats) -> list[Scene]:
    if has_spare_state(spec):
        return as_raw(spec, _spare_state_scenes(spec, normal, without_states(spec, unit)))
    few, unit = 2 * spec.stride + 4, without_states(spec, unit)
    warm_up = spec.window + spec.warmup * spec.stride + few
    lesson = min(LEAST_BLOCKS * BLOCK_SCORES * spec.stride + few, LONGEST_LESSON)
    calm = warm_up + spec.delay + BRIDGE_ROWS + min(spec.alarm_rule.hold, MOST_SCORED_ROWS)
    first = np.resize(normal, (max(lesson, calm, few), len(unit)))
    noise = NOISE * np.random.default_rng(0).standard_normal(first.shape)
    second = first + (GAIN - 1) * (first - spec.fill) * (unit > 0) + (SHIFT + noise) * unit
    for angle in spec.known.kinds.angles:  # It points the opposite way, where the trained one would jump.
        if not angle.folded and angle.turn < MOST_TURN * unit[angle.channel]:
            second[:, angle.channel] += angle.turn / 2 - SHIFT * unit[angle.channel]
    fault, with_holes = second[:few] + LARGE_FAULT * unit, second[:lesson].copy()
    with_holes[5::50, 0] = np.nan
    untaught = np.concatenate([first[:warm_up], fault])
    scenes = [
        Scene("the rows before a lesson", first[:warm_up], mark_harmless=True),
        Scene("a short lesson", second[:SHORT_LESSON], lesson=True),
        Scene("the rows after a short lesson", first[:warm_up]),
        Scene("a lesson", with_holes[: lesson // 2], lesson=True),
        Scene("a lesson after a power cut", with_holes[lesson // 2 :], lesson=True, power_cycle=True),
        Scene("the rows after a lesson", second[:calm]),
        Scene("an alarm after a lesson", fault, power_cycle=True),
        Scene("an alarm that is called harmless", fault, mark_harmless=True),
        Scene("the rows after a harmless alarm", second[:calm]),
        Scene("the repeat of a harmless alarm", fault, power_cycle=True),
        Scene("a fault beyond a harmless one", fault + 3 * LARGE_FAULT * unit),
        Scene("a sensitivity after a lesson", second[:calm], thousandths=8000),
        Scene("the rows after forgetting", untaught, forget=True, thousandths=1000),
        Scene("a harmless alarm that is forgotten", untaught, mark_harmless=True, forget=True),
    ]
    return as_raw(spec, scenes)


def _spare_state_scenes(spec: Spec, normal: Floats, unit: Floats) -> list[Scene]:
    """The second machine has a noise that swells and fades, so it needs a threshold of its own."""
    few = spec.window + (spec.warmup + 4) * spec.stride + 4
    settling = few + settling_steps(spec) * spec.stride
    lesson = settling + few + LEAST_BLOCKS * BLOCK_SCORES * spec.stride
    first = np.resize(normal, (lesson, len(unit)))
    swell = 2 + np.sin(np.arange(lesson) / (4 * spec.stride))[:, None]
    second = first + np.random.default_rng(0).standard_normal(first.shape) * swell * unit
    with_holes = second.copy()
    with_holes[5::500, 0] = np.nan
    return [
        Scene("the rows before a lesson", first[:few], mark_harmless=True),
        Scene("an alarm before a lesson", second[:few]),
        Scene("an alarm that is called harmless", second[: settling // 2], mark_harmless=True),
        Scene("a short lesson while a harmless state settles", first[:few], lesson=True),
        Scene(
            "a harmless state after a power cut", second[settling // 2 : settling + 2 * few], power_cycle=True
        ),
        Scene("a short lesson", first[:few], lesson=True),
        Scene("the rows after a short lesson", second[:few], power_cycle=True),
        Scene("a lesson", with_holes[: lesson // 2], lesson=True),
        Scene("a lesson after a power cut", with_holes[lesson // 2 :], lesson=True, power_cycle=True),
        Scene("the rows after a lesson", second[: 4 * few]),
        Scene("an alarm after a lesson", first[: 4 * few], power_cycle=True),
        Scene("a harmless alarm after a lesson", first[:few], mark_harmless=True),
        Scene("the rows after forgetting", np.concatenate([first[:few], second[:few]]), forget=True),
    ]
