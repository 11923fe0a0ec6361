"""Rows that each hold a buffer of samples, with the axes interleaved: x y z x y z..."""

from dataclasses import replace

import numpy as np

from edgezoo.core.arrays import Floats
from edgezoo.core.errors import InputError, warn
from edgezoo.data import names
from edgezoo.data.recording import Recording, origin_of
from edgezoo.data.settings import ReadSettings

_MOST_AXES = 9
_FEWEST_SAMPLES = 4
_JUDGED_ROWS = 200


def for_width(settings: ReadSettings, width: int) -> ReadSettings:
    """A detector that was trained on buffers also takes a source with one sample a row."""
    if settings.axes and 1 < settings.axes <= width < 2 * settings.axes:
        return settings.model_copy(update={"axes": None, "examples": None})
    return settings


def samples_in(width: int, axes: int, source: str) -> int:
    if width % axes:
        raise InputError(
            f"{source} has {width:,} numbers in a row, which do not divide among {axes} axes. "
            "Check data.axes, or pick the buffer's columns with data.channels."
        )
    return width // axes


def unpacked(recording: Recording, settings: ReadSettings) -> Recording:
    """Each row becomes a run of samples: one example, unless `examples` is false."""
    axes = settings.axes or 1
    length = samples_in(recording.values.shape[1], axes, recording.name)
    samples = replace(
        recording,
        values=recording.values.reshape(-1, axes),
        channels=[names.made_up(axis) for axis in range(axes)],
        named=False,
        time=None,
        labels=None if recording.labels is None else np.repeat(recording.labels, length),
        _origin=origin_of(recording).unpacked(length),
    )
    if settings.examples is False:
        return samples
    return replace(samples, breaks=tuple(range(length, len(samples), length)), example_length=length)


def warn_of_buffers(recording: Recording, by_row: bool) -> None:
    """Columns with no names and no time may be the samples of a buffer, not channels."""
    width = recording.values.shape[1]
    if axes := _interleaved_axes(recording.values[:_JUDGED_ROWS]):
        warn(
            f"{recording.name}: the {width:,} columns repeat a pattern of {axes}, like a buffer with "
            f"interleaved axes. If each row is one, set data.axes={axes}."
        )
    elif not by_row and width <= len(recording) and (width in (32, 64) or width >= 96):
        warn(
            f"{recording.name}: each of the {width:,} columns is read as a channel. If each row is a buffer "
            "of samples, set data.axes to the number of axes that take turns in it."
        )


def _interleaved_axes(rows: Floats) -> int | None:
    """Samples of the same axis lie much closer together than neighbours do."""

    def distance(lag: int) -> float:
        with np.errstate(invalid="ignore"):
            apart = np.abs(rows[:, lag:].astype(np.float64) - rows[:, :-lag])
        return float(apart[np.isfinite(apart)].sum() / max(np.isfinite(apart).sum(), 1))

    width = rows.shape[1]
    fitting = [axes for axes in range(2, _MOST_AXES + 1) if not width % axes]
    distances = {axes: distance(axes) for axes in fitting if width >= max(_FEWEST_SAMPLES * axes, 16)}
    if not distances or min(distances.values()) >= distance(1) / 2:
        return None
    return next(axes for axes, apart in distances.items() if apart <= 1.25 * min(distances.values()))
