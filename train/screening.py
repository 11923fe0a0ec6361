"""Finds what does not belong in a recording of normal running: wild readings, a fault, a stop.

Each channel is judged by its readings, and by their level and roughness over longer windows. A statistic's
usual range is the one that three quarters of the recording stay within. What lies far outside it is odd,
unless it recurs, as a defrost cycle does.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Literal, NamedTuple

import numpy as np

from edgezoo.core.arrays import Array, Flags
from edgezoo.core.errors import warn
from edgezoo.data.recording import Recording
from edgezoo.runtime.gaps import true_runs
from edgezoo.runtime.text.verdict_csv import time_text
from edgezoo.scoring.stretches import Stretch

Screen = Literal["all", "readings", "none"]

BLOCKS, LEAST_READINGS = 32, 64
SHORT_WINDOW, LONG_WINDOWS = 8, (16, 32, 64)
"""Of the long ones, the longest that the blocks can hold is used."""
NEAR, FAR, WILD = 0.5, 4.0, 8.0
"""In usual ranges beyond the usual range. An episode lasts while it is NEAR, and is judged by its peak."""
RECURS_IF_FAR, RECURS = 3, 5
"""What happens so many times is part of normal running."""
GLITCH, WILD_SHARE = 24.0, 0.01
"""A reading so far outside the range of all but that share is a glitch, however often it comes."""
CODE_SHARE, CODE_ROWS = 0.05, 10
WILD_ROWS = 3
"""Odd rows up to so many in a row are wild readings, which count as missing and so break no window."""
MOST_SHARE, MOST_SHARE_INSIDE = 0.25, 0.1
"""Of the rows: for all oddities together, and for one that neither opens nor closes the data."""
NAMED = 8


class Oddity(NamedTuple):
    series: int
    channel: int
    start: int
    stop: int

    @property
    def is_reading(self) -> bool:
        return self.stop - self.start <= WILD_ROWS


def find_oddities(recordings: Sequence[Recording], screen: Screen) -> list[Oddity]:
    """The farthest out first, and no more than MOST_SHARE of the rows in all."""
    if screen == "none":
        return []
    starts = [0, *accumulate(map(len, recordings))]
    normal = np.concatenate([np.ones(len(r), bool) if r.labels is None else ~r.labels for r in recordings])
    found: list[tuple[float, Oddity]] = []
    for channel in range(len(recordings[0].channels)):
        readings = np.concatenate([each.values[:, channel] for each in recordings])
        rows = np.flatnonzero(normal & np.isfinite(readings))
        for distance, first, last in _odd_runs(readings[rows], screen == "all"):
            parts = _in_each_series(starts, channel, int(rows[first]), int(rows[last]) + 1)
            # A whole file that differs was given for that very reason.
            if all(part.stop - part.start <= len(recordings[part.series]) / 2 for part in parts):
                found += [(distance, part) for part in parts]
        if screen == "all" and len(recordings) > 1:
            found += _stops_at_the_ends(recordings, channel)
    taken, oddities = np.zeros(len(normal), bool), []
    for oddity in dict.fromkeys(oddity for _, oddity in sorted(found, key=lambda each: -each[0])):
        if is_recovery(recordings, oddity):
            continue
        rows = np.arange(oddity.start, oddity.stop) + starts[oddity.series]
        if oddity.is_reading or taken.sum() + (~taken[rows]).sum() <= MOST_SHARE * normal.sum():
            taken[rows] |= not oddity.is_reading
            oddities.append(oddity)
    return oddities


def _in_each_series(starts: Sequence[int], channel: int, start: int, stop: int) -> list[Oddity]:
    """From rows that are counted over all the series, which begin at `starts`."""
    return [
        Oddity(at, channel, max(start - starts[at], 0), min(stop, starts[at + 1]) - starts[at])
        for at in range(bisect_right(starts, start) - 1, bisect_right(starts, stop - 1))
    ]


def _stops_at_the_ends(recordings: Sequence[Recording], channel: int) -> list[tuple[float, Oddity]]:
    """Each file is judged by itself, as a stop that ends several of them would seem to recur."""
    stops, elsewhere = [], 0
    for series, recording in enumerate(recordings):
        rows = np.flatnonzero(np.isfinite(recording.values[:, channel]))
        for distance, first, last in _odd_runs(recording.values[rows, channel], stretches=True):
            if last - first < WILD_ROWS:
                continue
            if rows[last] >= len(recording) - SHORT_WINDOW and last - first < len(rows) / 2:
                stops.append((distance, Oddity(series, channel, int(rows[first]), len(recording))))
            else:
                elsewhere += 1
    return stops if len(stops) > elsewhere else []


def is_recovery(recordings: Sequence[Recording], oddity: Oddity, lead: int = 1) -> bool:
    """Whether a stretch adjoins labelled rows, give or take `lead`. Whoever labelled them has seen it."""
    labels = recordings[oddity.series].labels
    if labels is None or oddity.is_reading:
        return False
    return bool(labels[max(0, oddity.start - lead) : oddity.stop + 1].any())


def _odd_runs(readings: Array, stretches: bool) -> Iterator[tuple[float, int, int]]:
    """How far out each run is, and its first and last reading."""
    if len(readings) < LEAST_READINGS:
        return
    if ((readings == readings.min()) | (readings == readings.max())).all() and np.ptp(readings) <= 1:
        return  # Both positions of a switch are normal, however rare one is.
    for find in (_error_codes, _wild_readings, _error_codes, _error_codes):  # One kind can hide another.
        for size, start, stop in find(readings):
            yield size, start, stop - 1
            readings[start:stop] = readings[start - 1] if start else np.median(readings)
    if not stretches:
        return
    distance = _odd_distance(readings)
    long_window = max((rows for rows in LONG_WINDOWS if len(readings) >= BLOCKS * rows), default=0)
    for rows in (SHORT_WINDOW, long_window) if long_window else ():
        windows = readings[len(readings) % rows :].reshape(-1, rows).astype(np.float64)
        roughness = np.abs(np.diff(windows)).mean(axis=1)
        statistics = [windows.mean(axis=1), roughness]
        if rows == long_window and (usual := np.quantile(roughness, 0.25)):
            statistics.append(np.log(roughness + usual / 100))  # By which a stuck sensor stands out.
        worst = np.pad(np.max([_odd_distance(each) for each in statistics], axis=0), 1)
        # A fault begins and ends somewhere in the windows beside it.
        widened = np.max([worst[:-2], worst[1:-1], worst[2:]], axis=0).repeat(rows)
        distance[-len(widened) :] = np.maximum(distance[-len(widened) :], widened)
    for start, stop in true_runs(distance > 0):
        if (
            stop - start <= MOST_SHARE_INSIDE * len(readings)
            or start < LONG_WINDOWS[-1]
            or stop == len(readings)
        ):
            yield float(distance[start:stop].max()), start, stop - 1


def _beyond(readings: Array, share: float) -> tuple[Array, bool]:
    """How far each lies outside the range of all but `share` at either end, and whether it is still."""
    sample = readings[:: 1 + len(readings) // (1 << 20)]
    low, high = np.quantile(sample, share, method="higher"), np.quantile(sample, 1 - share, method="lower")
    is_still = bool(high - low <= 1e-6 * abs(high))  # Such a channel has only its size to go by.
    with np.errstate(over="ignore"):
        return np.maximum(readings - high, low - readings) / (
            max(abs(high), 1) if is_still else high - low
        ), is_still


def _error_codes(readings: Array) -> list[tuple[float, int, int]]:
    """One and the same wild value, in short runs, as a sensor gives when it cannot read. Row by row."""
    beyond, is_still = _beyond(readings, CODE_SHARE)
    is_code = readings == readings[beyond.argmax()]
    is_alone = is_code.sum() >= 0.9 * (beyond > beyond.max() / 2).sum()
    is_pulse = is_still and (beyond.max() <= GLITCH or not np.median(readings))
    if beyond.max() <= WILD or not is_alone or is_pulse:
        return []
    runs = [run for run in true_runs(is_code) if run[1] - run[0] <= CODE_ROWS]
    return (
        [(float(beyond[row]), row, row + 1) for run in runs for row in range(*run)] if len(runs) > 1 else []
    )


def _wild_readings(readings: Array) -> list[tuple[float, int, int]]:
    """Jumps far out of the readings' range, and back at once: the distance, start and stop of each."""
    beyond, is_still = _beyond(readings, WILD_SHARE)
    jumps = [
        (float(beyond[start:stop].max()), start, stop)
        for start, stop in true_runs(beyond > NEAR)
        if stop - start <= WILD_ROWS and beyond[start:stop].max() > WILD
    ]
    return jumps if len(jumps) < RECURS else [jump for jump in jumps if jump[0] > GLITCH and not is_still]


def _odd_distance(values: Array) -> Array:
    """The peak of the odd episode that each value lies in, in usual ranges; 0 outside them."""
    edges = np.linspace(0, len(values), BLOCKS + 1).astype(int)[:-1]
    high = float(np.quantile(np.maximum.reduceat(values, edges), 0.75))
    low = float(np.quantile(np.minimum.reduceat(values, edges), 0.25))
    distance = np.zeros(len(values), np.float32)
    if high - low <= 1e-6 * abs(high):
        return distance
    for beyond in ((values - high) / (high - low), (low - values) / (high - low)):
        if beyond.max() <= FAR:
            continue
        runs = episodes(beyond > NEAR, len(values) // (4 * BLOCKS))
        peaks = [float(beyond[start:stop].max()) for start, stop in runs]
        ranked = [*sorted(peaks, reverse=True), *[0.0] * RECURS]
        fence = min(
            ranked[times - 1] + far * (1 + ranked[times - 1])
            for times, far in ((RECURS_IF_FAR, FAR), (RECURS, WILD))
        )
        for (start, stop), peak in zip(runs, peaks, strict=True):
            if peak > fence:
                distance[start:stop] = peak
    return distance


def episodes(mask: Flags, bridge: int) -> list[tuple[int, int]]:
    """Runs of true values, joined across pauses of up to `bridge`."""
    at = np.flatnonzero(mask)
    if not len(at):
        return []
    cuts = np.flatnonzero(np.diff(at) > bridge + 1)
    return list(zip(at[np.append(0, cuts + 1)].tolist(), (at[np.append(cuts, -1)] + 1).tolist(), strict=True))


def without(recordings: Sequence[Recording], oddities: Sequence[Oddity]) -> list[Recording]:
    """Wild readings become missing, and odd stretches are labelled anomalous. Other series are not copied."""
    cleaned = list(recordings)
    for series in {oddity.series for oddity in oddities}:
        recording = recordings[series]
        values, length = recording.values.copy(), recording.example_length or 1
        labels = np.zeros(len(values), bool) if recording.labels is None else recording.labels.copy()
        for oddity in (each for each in oddities if each.series == series):
            if oddity.is_reading:
                values[oddity.start : oddity.stop, oddity.channel] = np.nan
            else:
                labels[oddity.start // length * length : -(-oddity.stop // length) * length] = True
        cleaned[series] = replace(recording, values=values, labels=labels)
    return cleaned


def around(stretches: Sequence[Stretch], oddities: Sequence[Oddity]) -> list[Stretch]:
    """The parts of the stretches that lie in no odd one."""
    parts, odd = [], [each for each in oddities if not each.is_reading]
    for stretch in stretches:
        kept = np.ones(len(stretch), bool)
        for series, _, start, stop in odd:
            if series == stretch.series:
                kept[max(0, start - stretch.first) : max(0, stop - stretch.first)] = False
        parts += [stretch[start:stop] for start, stop in true_runs(kept)]
    return parts


def describe(recordings: Sequence[Recording], oddities: Sequence[Oddity]) -> list[str]:
    """Each one's channel, rows and time."""
    lines, names = [], [each.name for each in recordings]
    for series, channel, start, stop in oddities:
        recording = recordings[series]
        what = f"rows {start:,} to {stop - 1:,}"
        if stop - start == 1:
            what = f"row {start:,}, which reads {recording.values[start, channel]:g}"
        when = "" if recording.time is None else f" (time {time_text(recording.time[start])})"
        place = f"[{series}]" if names.count(recording.name) > 1 else ""
        where = f" of {recording.name}{place}" if len(recordings) > 1 else ""
        lines.append(f"{recording.channels[channel]!r} in {what}{when}{where}")
    return lines


def warn_of(recordings: Sequence[Recording], oddities: Sequence[Oddity]) -> None:
    if lines := describe(recordings, oddities):
        more = f"; and {len(lines) - NAMED:,} more" if len(lines) > NAMED else ""
        warn(
            f"Left out of training, being far from all the rest: {'; '.join(lines[:NAMED])}{more}. The like "
            "will raise an alarm. If it is normal, set data.screen=readings to leave out only wild readings, "
            "or data.screen=none. A code for a missing reading belongs in data.missing."
        )
