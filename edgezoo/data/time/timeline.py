"""Order, interval, gaps and resampling of a series' times."""

from dataclasses import replace

import numpy as np

from edgezoo.core.arrays import Array
from edgezoo.core.errors import InputError, warn
from edgezoo.core.limits import MAX_UNPACKED_BYTES
from edgezoo.data.origin import Origin
from edgezoo.data.recording import Recording, origin_of
from edgezoo.runtime.gaps import longest_pause
from edgezoo.runtime.resampling import grid_index, grid_time, is_long_jump

_SAMPLED_STEPS = 100_000
_FEWEST_STEPS = 50


def steps(time: Array) -> Array:
    """Seconds from each row to the next."""
    if time.dtype.kind != "M":
        return np.diff(time)
    unit, count = np.datetime_data(time.dtype)
    seconds: Array = np.diff(time.view(np.int64)) / (np.timedelta64(1, "s") / np.timedelta64(count, unit))  # type: ignore[call-overload]
    return seconds


def take(recording: Recording, rows: Array | slice, origin: Origin) -> Recording:
    return replace(
        recording,
        values=recording.values[rows],
        time=None if recording.time is None else recording.time[rows],
        labels=None if recording.labels is None else recording.labels[rows],
        _origin=origin,
    )


def arranged(recording: Recording, max_gap: int, interval: float | None) -> Recording:
    """The series in time order, with its interval and a break after each long gap."""
    if recording.time is None:
        return recording
    between = steps(recording.time)
    if len(between) and between.min() < 0:
        recording = _in_order(recording, between)
        assert recording.time is not None
        between = steps(recording.time)
    usual, pace = _intervals(between)
    is_shared = usual is None or usual < pace * 0.76
    if interval is None and is_shared and len(between) > 1 and np.mean(between == 0) > 0.25:
        warn(
            f"{recording.name}: many rows share a time, and are read as one series in the order given. "
            "If they come from several sensors, set data.name_column; if another column has the rest of the "
            "time, data.time; to average them, data.resample."
        )
    if usual is None:
        return replace(recording, interval=interval)
    longest = longest_pause(interval or pace, max_gap)
    breaks = np.flatnonzero((between > longest) | (between < 0)) + 1
    return replace(recording, interval=interval or usual, breaks=tuple(breaks.tolist()))


def pace_of(recording: Recording) -> float | None:
    """The seconds that the series' own gaps are measured in."""
    if recording.time is None or recording.interval is None:
        return recording.interval
    return _pace(steps(np.asarray(recording.time)), recording.interval)


def _pace(between: Array, interval: float) -> float:
    usual, pace = _intervals(between)
    return pace if usual == interval else interval


def paced(recording: Recording, max_gap: int, max_pause: float) -> Recording:
    """The series with a break after each pause over `max_pause` seconds, in place of its own long gaps."""
    if recording.time is None or recording.interval is None:
        return recording
    between = steps(np.asarray(recording.time))
    if not recording.breaks and between.max(initial=0) <= max_pause:
        return recording
    if (pace := _pace(between, recording.interval)) > max_pause:
        return recording  # At that rate, no two rows would be of one window.
    own = longest_pause(pace, max_gap)
    kept = [row for row in recording.breaks if not 0 < row < len(recording) or between[row - 1] <= own]
    return replace(
        recording, breaks=tuple(sorted({*kept, *(np.flatnonzero(between > max_pause) + 1).tolist()}))
    )


def interval_of(time: Array) -> float | None:
    return _intervals(steps(time))[0]


def _intervals(between: Array) -> tuple[float | None, float]:
    """The usual seconds between rows, and the step that gaps are measured in."""
    sample = between
    if len(between) > _SAMPLED_STEPS:
        sample = between[np.random.default_rng(0).integers(len(between), size=_SAMPLED_STEPS)]
    forward = sample[sample > 0]
    if not len(forward):
        return None, 0.0
    median, slow, slowest = np.quantile(forward, [0.5, 0.9, 0.95], method="lower").tolist()
    # A sensor that reports on change is often silent for many times its median step.
    pace = median if slow <= 2 * median else slowest
    # A clock that is coarser than the sampling stamps several rows alike.
    moving = len(forward) / np.count_nonzero(sample >= 0)
    return float(f"{median * moving if moving < 0.75 else _true_step(forward, median):.9g}"), pace


def _true_step(forward: Array, median: float) -> float:
    """A clock in milliseconds shows 104 Hz as steps of 9 and 10, so there the median is not the rate."""
    near = forward[np.abs(forward - median) <= 0.4 * median]
    if len(near) < max(_FEWEST_STEPS, 0.9 * len(forward)):
        return median
    mean, doubt = float(near.mean()), 4 * float(near.std()) / len(near) ** 0.5
    return float(f"{mean:.4g}") if abs(mean - median) > max(0.005 * median, doubt) else median


def _in_order(recording: Recording, between: Array) -> Recording:
    time, origin = recording.time, origin_of(recording)
    assert time is not None
    back = np.flatnonzero(between < 0)
    if between.max() <= 0:
        note = "the rows run from newest to oldest, and were reversed"
        warn(f"{recording.name}: {note} into time order. To keep the order given, set data.time=false.")
        noted = replace(recording, understood={**recording.understood, "rows": note})
        return take(noted, slice(None, None, -1), origin.moved(np.arange(len(time))[::-1], len(time)))
    where = (
        f"{recording.name}: time goes backwards at {len(back):,} of its rows, first at row {back[0] + 1:,}"
    )
    if _clock_was_set_back(time, between, back):
        warn(
            f"{where}, as when a clock restarts or summer time ends. The rows keep their order, with a break."
        )
        return recording
    order = np.argsort(time, kind="stable")
    # Exports that overlap hold some rows twice. Neighbours in the file are not such copies.
    bits = np.ascontiguousarray(recording.values[order]).view(np.uint32)
    copies = (steps(time[order]) == 0) & (bits[1:] == bits[:-1]).all(axis=1) & (np.diff(order) > 1)
    dropped = f", and {copies.sum():,} that appear twice were dropped" if copies.any() else ""
    warn(f"{where}. The rows were sorted by time{dropped}. To keep the file's order, set data.time=false.")
    kept, places = np.append(True, ~copies), np.empty_like(order)
    places[order] = np.cumsum(kept) - 1
    return take(recording, order[kept], origin.moved(places, int(kept.sum())))


def _clock_was_set_back(time: Array, between: Array, back: Array) -> bool:
    if len(back) > max(1, len(time) // 20):
        return False
    usual = float(np.median(between[between > 0]))
    if time.dtype.kind != "M":
        return bool(np.all((between[back] < -3 * usual) | (time[back + 1] <= time[0])))
    hour = (time[back + 1] - time[back + 1].astype("datetime64[D]")) / np.timedelta64(1, "h")
    by_an_hour = np.abs(between[back] + 3600 - usual) <= usual / 2
    return bool(np.all(by_an_hour & ((hour < 4) | (hour >= 23))))


def resampled(recording: Recording, step: float, max_gap: int) -> Recording:
    """The rule of runtime.resampling, on a whole series at once."""
    if recording.time is None:
        raise InputError(f"{recording.name} has no time to resample by. Set data.time or data.interval.")
    index = grid_index(recording.time, step)
    starts = np.append(0, np.flatnonzero(np.diff(index)) + 1)
    jumps = np.diff(index[starts])
    is_break = is_long_jump(jumps, max_gap)
    places = np.append(0, np.cumsum(np.where(is_break, 1, jumps)))
    rows, channels = int(places[-1]) + 1, len(recording.channels)
    if rows * (channels * 4 + 32) > MAX_UNPACKED_BYTES:
        raise InputError(f"{recording.name} would grow to {rows:,} rows. Raise data.resample.")
    if len(jumps) > 10 and is_break.mean() > 0.5:
        warn(
            f"{recording.name}: most readings are more than {max_gap} steps of {step:g} s apart, "
            "so each is a long gap from the last. Raise data.resample or data.max_gap."
        )
    values = np.full((rows, channels), np.nan, np.float32)
    for channel, readings in enumerate(recording.values.T):
        present = ~np.isnan(readings)
        total = np.add.reduceat(np.where(present, readings, 0), starts, dtype=np.float64)
        with np.errstate(invalid="ignore"):
            values[places, channel] = total / np.add.reduceat(present, starts, dtype=np.int64)
    labels = None
    if recording.labels is not None:
        labels = np.zeros(rows, bool)
        labels[places] = np.logical_or.reduceat(recording.labels, starts)
    grid = np.arange(rows) + np.repeat(index[starts] - places, np.diff(places, append=rows))
    return replace(
        recording,
        values=values,
        labels=labels,
        time=grid_time(grid, step, recording.time.dtype.kind == "M"),
        interval=step,
        breaks=tuple(places[1:][is_break].tolist()),
        _origin=origin_of(recording).moved(np.repeat(places, np.diff(starts, append=len(index))), rows),
    )
