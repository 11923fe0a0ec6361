"""Synthetic faults, for trying a detector where there are no labels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgezoo.core.errors import InputError, suggestion
from edgezoo.data.reading import Data, read
from edgezoo.data.recording import Recording

KINDS = ("spike", "burst", "drift", "stuck", "noise")


def inject_fault(
    data: Data,
    kind: str,
    start: int,
    *,
    length: int = 1,
    size: float = 5.0,
    channels: Sequence[str] | None = None,
    unit: float | Sequence[float] | None = None,
    seed: int = 0,
) -> Recording:
    """Add a fault to data, to see whether a detector finds it.

    Args:
        data: Anything that `read` takes.
        kind: A `spike` adds `size` to one row, and a `burst` to `length` rows. A `drift` adds an offset that
            climbs to `size`. `stuck` holds the first reading. `noise` adds Gaussian noise of deviation
            `size`.
        start: The fault's first row.
        length: Its rows.
        size: Its size, counted in `unit`.
        channels: The channels that it is in. By default these are all.
        unit: One number, or one for each of `channels`. By default it is the channel's standard deviation
            over the rows not labelled anomalous. Pass 1 for the sensor's own units.
        seed: The seed of the noise.

    Returns:
        A copy of the data with the fault, whose rows are labelled as anomalous.

    Example:
        >>> import edgezoo, numpy as np
        >>> faulty = edgezoo.inject_fault(np.zeros((5, 1)), "burst", 1, length=2, size=3, unit=1)
        >>> faulty.values[:, 0].tolist(), faulty.labels.tolist()
        ([0.0, 3.0, 3.0, 0.0, 0.0], [False, True, True, False, False])
    """
    recording = read(data)
    if kind not in KINDS:
        raise InputError(f"There is no fault {kind!r}. {suggestion(kind, KINDS)}")
    length = 1 if kind == "spike" else length
    if start < 0 or length < 1 or start + length > len(recording):
        raise InputError(
            f"{length} faulty rows from row {start} do not fit in {len(recording)} rows. Move them earlier."
        )
    columns = _columns(recording, [channels] if isinstance(channels, str) else channels)
    labels = np.zeros(len(recording), bool) if recording.labels is None else recording.labels.copy()
    if unit is None:
        deviation = np.nanstd(recording.values[:, columns][~labels], axis=0, dtype=np.float64)
        unit = np.where(deviation > 0, deviation, 1).tolist()
    values, rows = recording.values.copy(), slice(start, start + length)
    if kind == "stuck":
        values[rows, columns] = values[start, columns]
    else:
        shape = np.ones((length, len(columns)))
        if kind == "drift":
            shape *= np.arange(1, length + 1)[:, None] / length
        elif kind == "noise":
            shape = np.random.default_rng(seed).standard_normal(shape.shape)
        values[rows, columns] += size * np.asarray(unit) * shape
    labels[rows] = True
    return replace(recording, values=values, labels=labels)


def _columns(recording: Recording, channels: Sequence[str] | None) -> list[int]:
    for name in channels or ():
        if name not in recording.channels:
            raise InputError(f"There is no channel {name!r}. {suggestion(name, recording.channels)}")
    return [recording.channels.index(name) for name in channels or recording.channels]
