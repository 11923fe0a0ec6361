"""The steps that every source shares once its channels are known."""

from dataclasses import replace

import numpy as np

from edgezoo.core.arrays import Array, Floats
from edgezoo.core.errors import InputError, warn
from edgezoo.data import names
from edgezoo.data.origin import Origin
from edgezoo.data.recording import Recording, origin_of
from edgezoo.data.settings import ReadSettings
from edgezoo.data.time import timeline
from edgezoo.runtime.gaps import without_codes

_SENTINELS = (-99999, -32768, -9999, -7999, -6999, -999.99, -999.9, -999, -200, -127, -99.99, -99.9, -99)
_HIGH_SENTINELS = (999, 999.9, 9999, 9999.9, 32767, 65535, 99999, 9.9e37)
_SAMPLED_ROWS = 50_000


def finished(recording: Recording, settings: ReadSettings) -> Recording:
    """A freshly read series with missing readings marked, in time order, resampled and cut to `rows`."""
    recording = without_markers(recording, settings)
    _warn_of_sentinels(recording)
    interval = settings.interval or recording.interval
    if recording.time is None:
        recording = timed_by(recording, interval)
    else:
        recording = timeline.arranged(recording, settings.max_gap, interval)
    if settings.resample:
        recording = timeline.resampled(recording, settings.resample, settings.max_gap)
    return sliced(recording, settings)


def timed_by(recording: Recording, interval: float | None) -> Recording:
    """Gives evenly spaced times to a series that has none, if its interval is known."""
    if interval is None or recording.example_length is not None:
        return recording
    return replace(recording, time=np.arange(len(recording)) * interval, interval=interval)


def as_float32(values: Array) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.ascontiguousarray(values, dtype=np.float32)


def without_markers(recording: Recording, settings: ReadSettings) -> Recording:
    """Infinities and the numbers of `missing` become NaN; the values are copied only if there are some."""
    values = recording.values
    if not len(values):
        raise InputError(f"{recording.name} has no rows of readings.")
    names.check_width(len(recording.channels), recording.name)
    return replace(recording, values=without_codes(values, settings.missing_numbers()))


def sliced(recording: Recording, settings: ReadSettings) -> Recording:
    if settings.rows is None:
        return recording
    length = recording.example_length or 1
    count = len(recording) // length
    start, stop, _ = settings.row_slice().indices(count)
    if start >= stop:
        raise InputError(f"data.rows={settings.rows} selects nothing: {recording.name} has {count:,} rows.")
    start, stop = start * length, stop * length
    breaks = tuple(row - start for row in recording.breaks if start < row < stop)
    origin = origin_of(recording).narrowed(range(start, stop))
    return replace(timeline.take(recording, slice(start, stop), origin), breaks=breaks)


def as_examples(recording: Recording, length: int) -> Recording:
    """Marks a series as a run of examples. Its labels, so far one an example, become one a row."""
    return replace(
        recording,
        time=None,
        labels=None if recording.labels is None else np.repeat(recording.labels, length),
        breaks=tuple(range(length, len(recording), length)),
        example_length=length,
        _origin=Origin.of(len(recording) // length).unpacked(length),
    )


def _by_channel(pick: np.ufunc, rows: Floats) -> Floats:
    """`pick.reduce(rows)`, halving them in turn: numpy is slow to reduce along many short rows."""
    while len(rows) > 1:
        half = (len(rows) + 1) // 2
        rows = pick(rows[:half], rows[-half:])
    return np.asarray(rows[0])


def _warn_of_sentinels(recording: Recording) -> None:
    """Warns of a well-known code for "no reading" that lies well apart from a channel's other values."""
    sample = recording.values[:: len(recording) // _SAMPLED_ROWS + 1]
    lowest, highest = _by_channel(np.fmin, sample), _by_channel(np.fmax, sample)
    found: dict[str, list[str]] = {}
    for extremes, codes in ((lowest, _SENTINELS), (highest, _HIGH_SENTINELS)):
        for channel in np.flatnonzero(np.isin(extremes, np.array(codes, np.float32))):
            readings, code = sample[:, channel], extremes[channel]
            others = readings[(readings != code) & ~np.isnan(readings)].astype(np.float64)
            only_negative = len(others) > 0 and code < 0 <= others.min() and code < others.min() - 50
            if not len(others) or only_negative or np.abs(others - code).min() > 2 * others.std():
                found.setdefault(f"{code:g}", []).append(recording.channels[channel])
    if found:
        channels = list(dict.fromkeys(name for group in found.values() for name in group))
        warn(
            f"{recording.name}: {' and '.join(found)} in {names.listed(channels, 4)} may stand for a missing "
            f"reading. If so, set data.missing=[{','.join(found)}]."
        )
