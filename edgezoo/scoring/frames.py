"""Verdicts and events as pandas or polars tables, in the terms of the input that was scored."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from edgezoo.core.arrays import Array
from edgezoo.core.errors import InputError, suggestion
from edgezoo.data.origin import NOWHERE, Links, Origin
from edgezoo.data.recording import origin_of
from edgezoo.runtime.alarms import NO_READINGS
from edgezoo.runtime.feeder import Verdicts

if TYPE_CHECKING:
    from edgezoo.scoring.result import Result

LIBRARIES = ("pandas", "polars")


def source_of(result: Result) -> Origin:
    recording = result._recording
    if recording is None or len(recording) != len(result):
        return Origin.of(len(result), result.time)
    return origin_of(recording)


def on_source_rows(result: Result, links: Links) -> Verdicts:
    """A verdict for each linked row. Of several, it is the one with the highest score, and any alarm."""
    at, alarm = links.first, result.alarm[links.first]
    if (links.last > links.first).any():
        counts = links.last + 1 - links.first
        starts = np.cumsum(counts) - counts
        rows = np.arange(counts.sum()) + np.repeat(links.first - starts, counts)
        score = np.nan_to_num(result.score[rows], nan=-np.inf)
        is_highest = score == np.repeat(np.maximum.reduceat(score, starts), counts)
        at = np.maximum.reduceat(np.where(is_highest, rows, 0), starts)
        alarm = np.logical_or.reduceat(result.alarm[rows], starts)
    verdicts = Verdicts(result.score[at], alarm, result.channel_error[at], result.silent[at])
    unused = links.first == NOWHERE
    verdicts.score[unused] = verdicts.channel_error[unused] = np.nan
    verdicts.alarm[unused] = verdicts.silent[unused] = False
    return verdicts


def blamed(verdicts: Verdicts, channels: list[str]) -> pl.Series:
    """For each row, the channel most to blame; null where there is no score."""
    worst = np.where(np.isnan(verdicts.score), len(channels), verdicts.channel_error.argmax(axis=1))
    worst[verdicts.silent] = len(channels) + 1
    return pl.Series("channel", [*channels, None, NO_READINGS], pl.String).gather(worst)


def verdict_frame(result: Result, library: str | None, errors: bool) -> Any:
    origin = source_of(result)
    pandas, links = _pandas(library, origin), origin.links()
    verdicts = on_source_rows(result, links)
    columns = {"score": verdicts.score, "alarm": verdicts.alarm, "channel": blamed(verdicts, result.channels)}
    if errors:
        parts = zip(result.channels, verdicts.channel_error.T, strict=True)
        columns |= {f"error_{name}": part for name, part in parts}
    is_whole = len(links.rows) == origin.height
    if pandas and origin.index is not None:
        return _pandas_frame(pandas, columns, origin.index if is_whole else origin.index[links.rows])
    keys: dict[str, Any] = {}
    if not pandas:
        keys = {given.name: given.gather(links.rows) for given in (*origin.clock, *origin.names)}
    if result.time is not None and (pandas or not origin.clock):
        time = result.time[links.first] if origin.time is None else np.asarray(origin.time)[links.rows]
        keys = {"time": _times(time, origin, pandas), **keys}
    if pandas:
        return _pandas_frame(pandas, keys | columns, pandas.Index(links.rows, name="row"))
    columns = {"row": links.rows, **columns}
    # The input's own columns are joined on, so ours give way, with the suffix of a join in polars.
    row, *rest = ((name + "_right" * (name in keys), each) for name, each in columns.items())
    return pl.DataFrame(dict([row, *keys.items(), *rest]), nan_to_null=True)


def event_frame(result: Result, library: str | None) -> Any:
    origin, events = source_of(result), result.events
    pandas = _pandas(library, origin)
    columns: dict[str, Any] = {}
    for name, rows in _event_rows(result).items():
        if result.time is not None:
            columns[name] = _times(result.time[rows], origin, pandas)
        else:
            columns[name] = (
                origin.index[rows].to_flat_index() if pandas and origin.index is not None else rows
            )
    columns |= {
        "peak": np.array([event.peak for event in events], np.float32),
        "channels": pl.Series([", ".join(event.channels) for event in events], dtype=pl.String),
        "silent": np.array([event.silent for event in events], bool),
        "mode": pl.Series([event.mode for event in events], dtype=pl.String),
    }
    if pandas:
        return _pandas_frame(pandas, columns, pandas.RangeIndex(len(events), name="event"))
    return pl.DataFrame(columns)


def _event_rows(result: Result) -> dict[str, Array]:
    """Each event's start, raising and end: in the result's rows if it has times, else in the source's."""
    found = {
        name: np.array([getattr(event, name) for event in result.events], np.int64)
        for name in ("start", "raised", "end")
    }
    if result.time is not None:
        return found
    links = source_of(result).links()
    order = np.argsort(links.last, kind="stable")
    return {name: links.rows[order[np.searchsorted(links.last[order], rows)]] for name, rows in found.items()}


def _pandas(library: str | None, origin: Origin) -> Any:
    """The pandas module if the table is to be one of its own, and None for polars."""
    if library is not None and library not in LIBRARIES:
        raise InputError(
            f"There is no library {library!r} to make a table with. {suggestion(library, LIBRARIES)}"
        )
    if library == "polars" or (library is None and origin.index is None):
        return None
    try:
        return importlib.import_module("pandas")
    except ImportError:
        raise InputError("pandas is not installed. Run `pip install pandas`, or ask for polars.") from None


def _times(time: Array, origin: Origin, pandas: Any) -> Any:
    """The reader's times, which are in UTC or in seconds, as the source has them."""
    if time.dtype.kind != "M":
        return np.round(time * 1e6).astype("timedelta64[us]") if origin.has_durations else time
    time = time.astype("datetime64[us]")
    if origin.zone is None:
        return time
    if pandas:
        return pandas.DatetimeIndex(time, tz="UTC").tz_convert(origin.zone)
    in_utc = pl.Series(time).dt.replace_time_zone("UTC")
    try:
        return in_utc.dt.convert_time_zone(str(origin.zone))
    except pl.exceptions.PolarsError:  # pandas also has zones without a name, such as a fixed offset.
        return in_utc


def _pandas_frame(pandas: Any, columns: dict[str, Any], index: Any) -> Any:
    """By way of numpy, because polars' own conversion needs pyarrow."""
    plain = {name: each.to_numpy() if isinstance(each, pl.Series) else each for name, each in columns.items()}
    return pandas.DataFrame(plain).set_axis(index)
