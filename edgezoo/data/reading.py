"""The reader's entry points."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np

from edgezoo.core.arrays import Array
from edgezoo.core.errors import InputError, suggestion
from edgezoo.data import names
from edgezoo.data.columns import vocabulary
from edgezoo.data.columns.matching import renumbered
from edgezoo.data.from_array import from_array, from_recording
from edgezoo.data.recording import Recording
from edgezoo.data.settings import ReadSettings
from edgezoo.data.sources.paths import files_at


class ArrayLike(Protocol):
    """A numpy array, or a pandas or polars DataFrame or Series."""

    def __array__(self) -> Array: ...


Source: TypeAlias = str | os.PathLike[str] | Recording | ArrayLike | Mapping[str, Any]
Rows: TypeAlias = Sequence[float] | Sequence[Sequence[float]]
Data: TypeAlias = Source | Rows | Sequence[Source]


def read(data: Data, **settings: Any) -> Recording:
    """Read a recording, as training and scoring do.

    Args:
        data: A file, folder, glob, array or DataFrame, or a list of them. Several series are joined end to
            end, with a break before each.
        **settings: Keys of a config's `data` section, such as `time="date"`.

    Returns:
        The `Recording`.

    Example:
        >>> import edgezoo, pathlib
        >>> _ = pathlib.Path("log.csv").write_text("date;flow\\n2025-01-30;1,5\\n2025-01-31;1,75\\n")
        >>> recording = edgezoo.read("log.csv")
        >>> recording.channels, recording.values.tolist(), recording.interval
        (['flow'], [[1.5], [1.75]], 86400.0)
    """
    series = read_all(data, ReadSettings.from_keywords(settings))
    return series[0] if len(series) == 1 else _joined(series)


def read_all(data: Data, settings: ReadSettings) -> list[Recording]:
    """Every series in `data`, all with the first one's channels in its order."""
    series = _series(data, settings, None)
    _check_declared(series, settings)
    if (agreed := vocabulary.agreed(series, settings)) is not None:
        settings = agreed
        series = _series(data, settings, None)
    # A sensor that was dead throughout one file is an empty column there, and a channel in the others.
    used = list(dict.fromkeys(channel for part in series for channel in part.channels))
    lacking = [(part, channel) for part in series for channel in used if channel not in part.channels]
    if lacking and all(part.named and channel in part.left_out for part, channel in lacking):
        series = _series(data, settings, used)
    first, *others = series
    return [first, *(_like(first, other) for other in others)]


def read_for(data: Data, channels: list[str], settings: ReadSettings) -> list[Recording]:
    """Every series in `data`, with exactly a trained detector's channels."""
    return _series(data, settings.for_channels(channels), list(channels))


def _check_declared(series: list[Recording], settings: ReadSettings) -> None:
    channels = list(dict.fromkeys(channel for part in series for channel in part.channels))
    left_out = {name: why for part in series for name, why in part.left_out.items()}
    for name in sorted(settings.declared().difference(channels)):
        why = left_out.get(name)
        if settings.kind_of(name) == "level" and why and why.startswith("text"):
            continue
        setting = "kinds" if name in (settings.kinds or ()) else "words"
        advice = f"That column is left out: {why}." if why else suggestion(name, [*channels, *left_out])
        raise InputError(f"{series[0].name} has no channel {name!r} (data.{setting}). {advice}")


def _series(
    data: Any, settings: ReadSettings, wanted: list[str] | None, name: str = "data"
) -> list[Recording]:
    if isinstance(data, Recording):
        return [from_recording(data, settings, wanted)]
    if isinstance(data, str | os.PathLike):
        return [series for path in files_at(data) for series in _file(path, settings, wanted)]
    if isinstance(data, list | tuple):
        if not data:
            raise InputError("No data was given: the list is empty.")
        if _is_plain_numbers(data):
            return [from_array(_rectangular(data, name), name, settings, wanted)]
        items = ((item, name if len(data) == 1 else f"{name}[{index}]") for index, item in enumerate(data))
        return [series for item, called in items for series in _series(item, settings, wanted, called)]
    library = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    if (
        library & {"pandas", "polars"}
        or isinstance(data, dict)
        or getattr(getattr(data, "dtype", None), "names", None)
    ):
        from edgezoo.data.from_table import interpret
        from edgezoo.data.sources.frames import frame_table

        return interpret(frame_table(data, name, settings.name_column or ()), settings, wanted)
    if hasattr(data, "__array__"):
        return [from_array(np.asanyarray(data), name, settings, wanted)]
    raise InputError(
        f"Cannot read a {type(data).__name__}. Give a path, an array, a DataFrame or a list of them."
    )


def _file(path: Path, settings: ReadSettings, wanted: list[str] | None) -> list[Recording]:
    from edgezoo.data.from_file import read_file

    return read_file(path, settings, wanted)


def _is_plain_numbers(data: Any) -> bool:
    while isinstance(data, list | tuple) and data:
        data = data[0]
    return data is None or isinstance(data, Real)


def _rectangular(data: Sequence[Any], name: str) -> Array:
    try:
        return np.array(data, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers only, in rows of equal length.") from None


def _like(first: Recording, other: Recording) -> Recording:
    if other.channels == first.channels:
        return other
    by_name = first.named and other.named
    same = (by_name and renumbered(first.channels, other.channels, other.name)) or first.channels
    if by_name and set(other.channels) == set(same):
        order = [other.channels.index(channel) for channel in same]
        values = np.ascontiguousarray(other.values[:, order])
        return replace(other, values=values, channels=first.channels, words=first.words)
    if not by_name and len(other.channels) == len(first.channels):
        return replace(other, channels=first.channels, words=first.words)
    differing = sorted(set(first.channels) ^ set(other.channels))
    raise InputError(
        f"{first.name} has {len(first.channels)} channels and {other.name} has {len(other.channels)}; only "
        f"one of them has {names.listed(differing)}. Choose the channels to use with data.channels."
    )


def _joined(series: list[Recording]) -> Recording:
    first = series[0]
    if len({part.example_length for part in series}) > 1:
        raise InputError(f"{first.name} and the other sources hold examples of different lengths.")
    starts = np.cumsum([0, *map(len, series[:-1])]).tolist()
    breaks = [start + row for start, part in zip(starts, series, strict=True) for row in (0, *part.breaks)]
    times = [part.time for part in series if part.time is not None]
    labels = [part.labels for part in series if part.labels is not None]
    one_clock = len(times) == len(series) and len({time.dtype.kind for time in times}) == 1
    return replace(
        first,
        values=np.concatenate([part.values for part in series]),
        time=np.concatenate(times) if one_clock else None,
        labels=np.concatenate(labels) if len(labels) == len(series) else None,
        name=f"{first.name} and {len(series) - 1} more",
        breaks=tuple(breaks[1:]),
        _origin=None,
    )
