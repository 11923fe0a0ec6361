"""Says when a recording is rounded more coarsely than the training data was."""

import numpy as np

from edgezoo.core.arrays import Array, Floats
from edgezoo.core.errors import warn
from edgezoo.data import names
from edgezoo.data.recording import Recording
from edgezoo.runtime.machine.rounding import MAY_BE_STUCK, grids_of
from edgezoo.runtime.spec import Spec

MOST_DECIMALS = 9
FEW_ROWS, LEAST_ROWS, SAMPLED_ROWS = 8, 64, 4096


def decimals_of(rows: Floats) -> Array:
    """For each channel, the fewest that write all its readings as float32 holds them."""
    sample = np.nan_to_num(rows[:: 1 + len(rows) // SAMPLED_ROWS])
    found = np.full(rows.shape[1], MOST_DECIMALS)
    for decimals in reversed(range(MOST_DECIMALS)):
        found[(sample.astype(np.float64).round(decimals).astype(np.float32) == sample).all(axis=0)] = decimals
    return found


def warn_of_rounding(recording: Recording, spec: Spec) -> None:
    """Where a step of the rounding is larger than a channel's usual change from row to row."""
    known, rows = spec.known, recording.values
    if len(rows) < LEAST_ROWS:
        return
    _warn_of_one_value(recording, spec)
    if not known.decimals or known.profile is None:
        return
    # The first rows have no more decimals than all of them, and most often enough to end the matter.
    if not known.kinds.counters and (10.0 ** -decimals_of(rows[:FEW_ROWS]) <= known.profile.roughness).all():
        return
    decimals = decimals_of(rows)
    coarser = decimals < known.decimals
    coarser[list(known.kinds.names)] = False
    if not coarser.any() and not known.kinds.counters:
        return
    moves = np.fmax.reduce(rows) > np.fmin.reduce(rows)
    # One value alone shows no rounding, unless another channel was rounded too.
    matters = coarser & (10.0**-decimals > known.profile.roughness) & (moves | (coarser & moves).any())
    for counter in known.kinds.counters:
        at, name = counter.channel, f"{recording.name}: the total {spec.channels[counter.channel]!r}"
        matters[at] = decimals[at] < known.decimals[at] and 2 * 10.0 ** -decimals[at] > counter.step
        if (highest := np.fmax.reduce(rows[:, at])) > counter.lift:
            matters[at] = False
            warn(
                f"{name} reaches {highest:.3g}, and beyond {counter.lift:.3g} float32 gives its rate "
                "less finely than in training, which may raise alarms. Reset it, take a constant off it, "
                "or adapt with --rebase."
            )
    if found := [spec.channels[at] for at in np.flatnonzero(matters & np.isfinite(rows).any(axis=0))]:
        warn(
            f"{recording.name} seems to be rounded more coarsely than the training data, in "
            f"{names.listed(found)}. That hides small faults, and may raise alarms. Export more decimals, or "
            "train on readings that are rounded alike."
        )


def _warn_of_one_value(recording: Recording, spec: Spec) -> None:
    first = recording.values[:LEAST_ROWS]
    moved = np.fmax.reduce(first) - np.fmin.reduce(first)
    still = [each for each in spec.known.rounding if not moved[each.channel] > each.blur]
    found = [
        spec.channels[each.channel]
        for each, search, _ in grids_of(still, recording.values)
        if search.may_be_stuck(each)
    ]
    if found:
        warn(f"{recording.name} holds one round value throughout in {names.listed(found)}. {MAY_BE_STUCK}")
