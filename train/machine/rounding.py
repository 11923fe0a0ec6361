"""Finds the grids that training did not keep to, and measures what each would do to a normal score."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgezoo.core.arrays import Array, Floats
from edgezoo.data.recording import Recording
from edgezoo.runtime.gaps import run_lengths
from edgezoo.runtime.machine.rounding import PRECISION, Rounding
from edgezoo.runtime.spec import Spec
from edgezoo.runtime.stream import Stream
from edgezoo.scoring.stretches import Stretch
from edgezoo.zoo.detector import Detector

DECIMALS = [float(f"{digit}e{power}") for power in range(6, -13, -1) for digit in (5, 1)]
MEASURED_STEPS = np.array([float(f"{digit}e{power}") for power in range(-44, 42) for digit in (1, 2, 5)])
WHOLE_SPREADS, MEAN_STEPS = 3, 16
"""The coarsest round step is the first of so many spreads, or up to 1 if the mean is so many of it."""
LEAST_UNITS, BLUR_UNITS = 1 / 512, 4e-6
"""The finest step, and Q20's last places, in the model's scaled units."""
BLOCK_CHANGES, CHANGE_MARGIN = 256, 1.25
"""A grid is so much coarser than the smallest of any so many changes in training."""
LEAST_REPEATS = 8
MOST_VALUES = 1 << 21
SIZES = 7
"""So many steps are measured, up to the first of WHOLE_SPREADS. A coarser one leaves no less of a channel."""
GROUPS, STEPS, FRAMES, PIECES = 8, 384, 32, 32
MARGIN = 1.5
"""For the peaks that so few steps of the model do not show."""
ROOM = 0.1
"""How far a normal level may leave its range in training, as a share of that range."""
HARMLESS = 0.02
"""Of the way from a typical score to the threshold."""


def allowing_for_rounding(
    detector: Detector, raw: Sequence[Recording], normal: Sequence[Stretch], kept: Sequence[Rounding] = ()
) -> Detector:
    """`raw` has the readings as they were written, and `normal` the levels.

    States are left out, and the channels of `kept` are not measured again.
    """
    spec, unit = detector.spec, 1 / detector.network.scaler.gain.double().numpy()
    most, kinds = MOST_VALUES // len(unit), spec.known.kinds.names
    readings = np.concatenate([each.values[: max(most // len(raw), BLOCK_CHANGES)] for each in raw])
    every = 1 + sum(map(len, normal)) // most
    levels = np.concatenate([each.values[::every] for each in normal], dtype=np.float64)
    found = [
        rounding
        for at in range(len(unit))
        if kinds.get(at) != "state"
        and all(each.channel != at for each in kept)
        and (rounding := _grids(spec, at, readings[:, at], levels[:, at], unit[at]))
    ]
    length = spec.first_verdict_rows + (FRAMES * spec.stride if spec.framed else max(STEPS, 8 * spec.stride))
    rows = _liveliest(normal, length, unit)
    plain = _parts(detector, rows)
    measured = [
        each
        for group in range(GROUPS)
        for each in _measured(detector, found[group::GROUPS], group, rows, plain)
    ]
    harmful = filter(None, (_harmful(each, HARMLESS * spec.way) for each in measured))
    machine = replace(spec.known, rounding=tuple(sorted([*harmful, *kept], key=lambda each: each.channel)))
    return Detector(detector.network, replace(spec, machine=machine), detector.config)


def _grids(spec: Spec, channel: int, readings: Floats, levels: Array, unit: float) -> Rounding | None:
    """With the steps to measure at, and nothing measured yet. None if no coarser grid could show."""
    mean, spread = float(levels.mean()), float(levels.std() * (np.ptp(levels) > 0))
    blur = abs(mean) * PRECISION + BLUR_UNITS * float(unit)
    counter = next((each for each in spec.known.kinds.counters if each.channel == channel), None)
    found = Rounding(channel, bool(counter), spec.framed, mean, spread, blur, (), (), 0.0, 0, (), (), (), 0)
    if not (counter or spec.framed):
        room = ROOM * float(np.ptp(levels)) + blur
        found = replace(found, low=float(levels.min()) - room, high=float(levels.max()) + room)
    known = readings[np.isfinite(readings)].astype(np.float64)
    nonzero, decimals, patience = known[np.abs(known) > blur], [], []
    whole = min([step for step in DECIMALS if step >= WHOLE_SPREADS * spread] or DECIMALS[:1])
    coarsest = max(whole, 1 if counter else min(abs(mean) / MEAN_STEPS, 1))
    finest = max(LEAST_UNITS * unit, counter.step / 2 if counter else 0)  # A total is rounded anyway.
    for step in (each for each in DECIMALS if finest < each <= coarsest):
        if (is_on := found.is_on(step, nonzero)).all():
            break
        decimals.append(step)
        patience.append(max(0, 2 * int(run_lengths(is_on).max(initial=0)) - 1))
    found = replace(found, decimals=decimals, decimal_patience=patience)

    moves = np.abs(np.diff(known))
    repeats = moves <= found.blur_at(known[1:])
    if not counter and spread and len(changes := moves[~repeats]):
        blocks = np.array_split(changes, len(changes) // BLOCK_CHANGES or len(changes))
        least = max(CHANGE_MARGIN * max(each.min() for each in blocks), LEAST_UNITS * unit)
        rest = int(run_lengths(repeats).max(initial=0))
        found = replace(found, least_change=float(least), repeat_patience=rest and 2 * rest + LEAST_REPEATS)
    if not (found.least_change or decimals):
        return None
    top = int(np.searchsorted(MEASURED_STEPS, WHOLE_SPREADS * (spread or unit))) + 1
    return replace(found, steps=MEASURED_STEPS[top - SIZES : top].tolist())


def _liveliest(normal: Sequence[Stretch], length: int, unit: Array) -> Floats:
    """The piece whose channels move most, which shows a machine that switches in more than one mode."""
    rows = max(normal, key=len).values
    starts = np.linspace(0, max(len(rows) - length, 0), PIECES).astype(int)
    return max(
        (rows[at : at + length] for at in starts), key=lambda piece: np.sqrt(piece.std(axis=0) / unit).sum()
    )


def _measured(
    detector: Detector, members: Sequence[Rounding], group: int, rows: Floats, plain: Array
) -> list[Rounding]:
    """The members are rounded together, which bounds the time that many channels take."""
    if not members:
        return []
    channels, own, leak = [each.channel for each in members], [], []
    for size in range(SIZES):
        rounded = rows.copy()
        for each in members:
            rounded[:, each.channel] = _rounded(each, rows[:, each.channel], each.steps[size])
        rise = _parts(detector, rounded) - plain
        own.append(rise[:, channels].max(axis=0, initial=0))
        leak.append(np.delete(rise, channels, axis=1).sum(axis=1).max(initial=0))
    owns, leaks = (MARGIN * np.maximum.accumulate(each) for each in (own, leak))
    return [
        replace(each, own=column.tolist(), leak=leaks.tolist(), group=group)
        for each, column in zip(members, owns.T, strict=True)
    ]


def _rounded(rounding: Rounding, levels: Floats, step: float) -> Array:
    """As the model would read them. In the last third the grid is half a step off, as after a drift."""
    if rounding.is_counter:
        on_grid = np.diff(np.rint(np.cumsum(levels, dtype=np.float64) / step), prepend=0) * step
    else:
        origin = step / 2 * (np.arange(len(levels)) > len(levels) * 2 / 3)
        on_grid = origin + np.rint((levels - origin) / step) * step
    return rounding.restored(on_grid, np.full(len(levels), step), rounding.mean)[0]


def _parts(detector: Detector, levels: Floats) -> Array:
    """Each channel's part of each score: [steps, channels]."""
    spec = detector.spec.for_levels
    spec = replace(spec, alarm=None, reading={}, machine=replace(spec.known, signatures=(), rounding=()))
    verdicts = Stream(detector.engine, spec=spec).push(levels)
    steps = np.flatnonzero(~np.isnan(verdicts.score))[:: spec.stride]
    error = verdicts.channel_error[steps].astype(np.float64)
    return np.asarray(
        verdicts.score[steps, None] * error / np.maximum(error.sum(axis=1, keepdims=True), 1e-300)
    )


def _harmful(rounding: Rounding, harmless: float) -> Rounding | None:
    """Without the grids that are too fine to matter, which a stream then need not follow."""
    is_harmless = np.add(rounding.own, rounding.leak) < harmless
    finest = max([0, *np.minimum(rounding.steps, rounding.spread / WHOLE_SPREADS)[is_harmless]])
    count = sum(step > finest for step in rounding.decimals)
    least = rounding.least_change and float(max(rounding.least_change, finest))
    kept = replace(
        rounding,
        decimals=rounding.decimals[:count],
        decimal_patience=rounding.decimal_patience[:count],
        least_change=least,
    )
    return kept if count or least else None
