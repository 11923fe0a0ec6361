"""One row and its time, as a caller gives them, made into what a stream takes."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from edgezoo.core.arrays import Array, Floats
from edgezoo.core.errors import InputError
from edgezoo.runtime.cell_words import ANSWERS, SWITCH_WORDS, StateCodes, as_word
from edgezoo.runtime.gaps import seconds
from edgezoo.runtime.spec import Spec


def as_rows(row: Any, spec: Spec) -> Floats:
    channels = spec.channels
    if hasattr(row, "keys"):
        absent = [name for name in channels if name not in row]
        if absent:
            raise InputError(f"The row lacks the channel {absent[0]!r}. Pass NaN for a missing reading.")
        row = [row[name] for name in channels]
    try:
        if spec.known.kinds.states and len(row) == len(channels):
            row = [_code(cell, name, spec) for name, cell in zip(channels, row)]
        with np.errstate(over="ignore"):
            return np.asarray(row, np.float32).reshape(1, len(channels))
    except (TypeError, ValueError) as error:
        raise InputError(f"A row is {len(channels)} numbers, for {channels}; got {row!r}.") from error


def as_block(rows: Any, time: Any, spec: Spec) -> tuple[Floats, Array | None]:
    """Many rows and their times. Those of a single channel may be a plain series."""
    channels = len(spec.channels)
    try:
        with np.errstate(over="ignore"):
            rows = np.asarray(rows, np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(f"Give an array [rows, {channels}] of numbers, for {spec.channels}.") from error
    block = rows[:, None] if rows.ndim == 1 and channels == 1 else rows
    if block.shape[1:] != (channels,):
        raise InputError(f"Give an array [rows, {channels}], for {spec.channels}; got {list(rows.shape)}.")
    times = None if time is None else np.asarray(time)
    if times is not None and times.shape != (len(block),):
        raise InputError(f"There are {len(block)} rows and {times.size} times. Give one for each row.")
    return block, times


def _code(cell: Any, channel: str, spec: Spec) -> Any:
    words = spec.reading.get("words", {}).get(channel)
    if words:
        return StateCodes(channel, words, spec.reading.get("missing")).code(cell)
    return {**SWITCH_WORDS, **ANSWERS}.get(as_word(cell), cell) if isinstance(cell, str) else cell


def as_times(time: Any) -> Array | None:
    if time is None:
        return None
    if isinstance(time, str):
        with suppress(ValueError):
            time = float(time)  # numpy would take a number for a year.
    times = np.array([time.timestamp() if getattr(time, "tzinfo", None) else time])
    try:
        times = seconds(times.astype("datetime64[ns]") if times.dtype.kind in "OU" else times)
    except (TypeError, ValueError) as error:
        raise InputError(f"A time is a datetime or a number of seconds; got {time!r}.") from error
    return times if np.isfinite(times[0]) else None
