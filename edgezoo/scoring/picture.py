"""Draws a result with matplotlib: the readings, and below them the score."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edgezoo.core.arrays import Array
from edgezoo.core.errors import InputError, suggestion
from edgezoo.scoring.frames import source_of

if TYPE_CHECKING:
    from edgezoo.scoring.result import Result

MOST_CHANNELS = 6
BUCKETS = 4000
LOG_FROM = 20
"""Scores of more than so many thresholds get a logarithmic axis."""
READING, SCORE, ALARM, FAINT = "#2b5d8a", "#444444", "#d62728", "#8250c4"


def chosen_channels(result: Result, names: Sequence[str] | None) -> list[int]:
    """The positions of those named, or of those most to blame."""
    if names is None:
        error = result.channel_error[result.alarm] if result.alarm.any() else result.channel_error
        chosen = sorted(np.argsort(-np.nansum(error, axis=0), kind="stable")[:MOST_CHANNELS].tolist())
    else:
        names = [names] if isinstance(names, str) else names
        for name in names:
            if name not in result.channels:
                raise InputError(f"There is no channel {name!r}. {suggestion(name, result.channels)}")
        chosen = [result.channels.index(name) for name in names]
    return chosen if result._recording is not None else []


def draw(result: Result, channels: Sequence[int], figure: Figure) -> Figure:
    recording, ratios = result._recording, [1] * len(channels) + [2]
    figure.set_size_inches(10, 0.9 + 0.9 * sum(ratios))
    figure.set_layout_engine("constrained")
    panels = list(figure.subplots(len(ratios), sharex=True, height_ratios=ratios, squeeze=False)[:, 0])
    x = _positions(result, panels[-1])
    given = recording.breaks if recording is not None and len(recording.breaks) < BUCKETS else ()
    breaks = [row for row in given if 0 < row < len(result)]
    for axes, channel in zip(panels, channels, strict=False):
        assert recording is not None
        axes.plot(*_thinned(x, recording.values[:, channel], breaks), color=READING, linewidth=0.6)
        axes.set_ylabel(result.channels[channel], rotation=0, ha="right", va="center", parse_math=False)
    _draw_score(panels[-1], result, x, breaks)
    spans = [(x[event.start], x[event.end] - x[event.start]) for event in result.events]
    for axes in panels:
        if spans:  # The edge keeps an event in sight that is narrower than a pixel.
            whole_height = axes.get_xaxis_transform()
            axes.broken_barh(spans, (0, 1), transform=whole_height, color=ALARM, alpha=0.15, label="event")
        axes.margins(x=0)
        axes.spines[["top", "right"]].set_visible(False)
    handles, labels = panels[-1].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    figure.align_ylabels()
    return figure


def _positions(result: Result, axes: Axes) -> Array:
    """Each row's place along the axis, which is set up to show them."""
    if result.time is None:
        axes.set_xlabel("row")
        return np.arange(len(result))
    if result.time.dtype.kind != "M":
        axes.set_xlabel("seconds")
        return result.time
    zone = source_of(result).zone
    locator = dates.AutoDateLocator(tz=zone)  # type: ignore[no-untyped-call]
    formatter = dates.ConciseDateFormatter(locator, tz=zone)  # type: ignore[no-untyped-call]
    axes.xaxis_date(zone)
    axes.xaxis.set(major_locator=locator, major_formatter=formatter)
    axes.set_xlabel("time" if zone is None else f"time ({zone})")
    return np.asarray(dates.date2num(result.time))  # type: ignore[no-untyped-call]


def _draw_score(axes: Axes, result: Result, x: Array, breaks: Sequence[int]) -> None:
    levels = result._rule.levels(result.threshold)
    axes.plot(*_thinned(x, result.score, breaks), color=SCORE, linewidth=0.7, label="score")
    if result.alarm.any():
        in_alarm = np.where(result.alarm, result.score, np.nan)
        axes.plot(*_thinned(x, in_alarm, breaks), color=ALARM, linewidth=0.9, label="in alarm")
    axes.axhline(levels.threshold, color=ALARM, linestyle="--", linewidth=0.8, label="threshold")
    if levels.faint < levels.threshold:
        axes.axhline(levels.faint, color=FAINT, linestyle=":", linewidth=1, label="level for faint faults")
    axes.set_ylabel("score", rotation=0, ha="right", va="center")
    if np.fmax.reduce(result.score) > LOG_FROM * levels.threshold > 0:
        axes.set_yscale("log")
        axes.set_ylim(bottom=max(np.fmin.reduce(result.score, initial=levels.faint), levels.faint / 50) / 1.2)
        axes.yaxis.set(major_formatter="{x:g}", minor_formatter="")


def _thinned(x: Array, values: Array, breaks: Sequence[int]) -> tuple[Array, Array]:
    """A line through the least and the greatest of each bucket of rows, which is cut at each break."""
    starts = np.union1d(np.arange(0, len(x), -(-len(x) // BUCKETS)), np.array(breaks, np.int64))
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    cuts = 2 * np.searchsorted(starts, breaks)
    return np.insert(x[starts].repeat(2).astype(float), cuts, np.nan), np.insert(
        extremes.ravel(), cuts, np.nan
    )
