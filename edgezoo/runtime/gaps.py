"""The causal rules for missing readings and for the clock, shared by training and scoring."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import numpy as np

from edgezoo.core.arrays import Array, Floats


def missing_codes(markers: Iterable[object]) -> list[float]:
    """The numbers among the markers of `data.missing`, as float32 holds them."""
    written = (str(marker).replace(",", ".") for marker in markers)
    numbers = [float(marker) for marker in written if re.fullmatch(r"[+-]?\d+\.?\d*([eE][+-]?\d+)?", marker)]
    return [float(np.float32(number)) for number in numbers if abs(number) <= float(np.finfo(np.float32).max)]


def without_codes(rows: Floats, codes: Sequence[float]) -> Floats:
    """Infinities and missing codes become NaN. Rows without any are not copied."""
    marked = np.isinf(rows)
    for code in codes:
        marked |= rows == np.float32(code)
    return np.where(marked, np.float32("nan"), rows) if marked.any() else rows


def longest_pause(pace: float, max_gap: int) -> float:
    """The most seconds between two rows that are no long gap: `max_gap` rows are missing, to the nearest."""
    return (max_gap + 1.5) * pace


def fill_forward(rows: Floats, last_good: Floats) -> Floats:
    """Replace each reading that is not finite by its channel's last good one. Clean rows are not copied."""
    good = np.isfinite(rows)
    if good.all():
        return rows
    filled = rows.copy()
    for channel in np.flatnonzero(~good.all(axis=0)):
        source = np.maximum.accumulate(np.where(good[:, channel], np.arange(len(rows)), -1))
        filled[:, channel] = np.where(source < 0, last_good[channel], rows[source, channel])
    return filled


def empty_streaks(rows: Floats, streak: int) -> Array:
    """For each row, how many rows in a row up to it have no reading at all. `streak` came before."""
    good = np.isfinite(rows)
    if good.all():
        return np.zeros(len(rows), np.int64)
    return rows_since(np.asarray(good.any(axis=1)), streak)


def rows_since(marks: Array, before: int) -> Array:
    """0 at each mark. `before` rows had passed without one before the first row."""
    at = np.arange(len(marks))
    return np.asarray(at - np.maximum.accumulate(np.where(marks, at, -1 - before)))


def true_runs(mask: Array, breaks: Array | tuple[int, ...] = ()) -> list[tuple[int, int]]:
    """The (start, stop) of each run of true values, cut before each row in `breaks`."""
    return list(zip(*(each.tolist() for each in _run_bounds(mask, breaks))))


def run_lengths(mask: Array) -> Array:
    """Of each run of true values."""
    starts, stops = _run_bounds(mask, ())
    return np.asarray(stops - starts)


def _run_bounds(mask: Array, breaks: Array | tuple[int, ...]) -> tuple[Array, Array]:
    is_edge = np.ones(len(mask) + 1, bool)
    is_edge[1:-1] = mask[1:] != mask[:-1]
    is_edge[np.asarray(breaks, np.intp)] = True
    edges = np.flatnonzero(is_edge)
    is_true = mask[edges[:-1]].astype(bool)
    return edges[:-1][is_true], edges[1:][is_true]


def seconds(time: Array) -> Array:
    """Times as float64 seconds: since 1970 for dates, as they are for elapsed time."""
    if time.dtype.kind != "M":
        return time.astype(np.float64)
    since_epoch: Array = (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return since_epoch


def ends_period(time: Array, interval: float, rows: int) -> Array:
    """Which times fall in the last slot of a period of `rows` intervals, counted from midnight or zero."""
    # The quarter keeps readings on the hour and on the half slot clear of the edge between two slots.
    slot = np.floor(seconds(time) / interval + 0.25)
    last: Array = slot % rows == rows - 1
    return last
