"""A detector's verdicts on one series, and the events in them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from edgezoo.core.arrays import Array, Flags, Floats
from edgezoo.data.recording import Recording
from edgezoo.runtime.alarms import AlarmRule
from edgezoo.runtime.gaps import true_runs
from edgezoo.scoring.machine import ModeFinder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LOOK_BACK = 8
"""How far before an alarm its fault may have begun, in multiples of the rule's memory."""


@dataclass(frozen=True)
class Event:
    """An unbroken run of alarms, placed where its fault began.

    Example:
        >>> import edgezoo
        >>> from edgezoo.demo.pump import faulty_running, normal_running
        >>> detector = edgezoo.fit(normal_running(1000))
        >>> event = detector.score(faulty_running()).events[1]
        >>> event.raised, event.channels
        (1300, ['current_a'])
    """

    start: int
    """Its first row: where the score began to rise, moved back by the detector's delay."""
    end: int
    """Its last row, before those for which the alarm was only held."""
    peak: float
    """Its highest score; 0 if it has none."""
    channels: list[str]
    """The channels with at least half the error of the worst one, worst first."""
    raised: int = 0
    """The row at which the alarm came."""
    silent: bool = False
    """Whether all readings stopped during it."""
    mode: str | None = None
    """The operating mode that the machine was nearest to when it began, if it has several."""


@dataclass(frozen=True, eq=False)
class Result:
    """One verdict for each row as it was read, in time order: row i depends on rows up to i only.

    Example:
        >>> import edgezoo
        >>> from edgezoo.demo.pump import faulty_running, normal_running
        >>> detector = edgezoo.fit(normal_running(1000))
        >>> result = detector.score(faulty_running())
        >>> result.score.shape, result.alarm[[400, 600]].tolist()
        ((4200,), [False, True])
    """

    score: Floats
    """[rows]; higher is more anomalous, NaN in warm-up and in a long gap."""
    alarm: Flags
    """[rows]: whether the alarm is on."""
    channel_error: Floats
    """[rows, channels]: each channel's part in the score."""
    silent: Flags
    """The alarms that are for readings that have stopped."""
    channels: list[str]
    """The name of each column of `channel_error`."""
    threshold: float
    """A score above this raises an alarm at once."""
    delay: int
    """How many rows back the evidence for a score is centred."""
    time: Array | None = None
    """[rows], as in the `Recording`."""
    _rule: AlarmRule = field(default=AlarmRule(), repr=False)
    _modes: ModeFinder | None = field(default=None, repr=False)
    _recording: Recording | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.score)

    def __repr__(self) -> str:
        return (
            f"Result(rows={len(self)}, in_alarm={np.count_nonzero(self.alarm)}, events={len(self.events)}, "
            f"threshold={self.threshold:.4g}, channels={self.channels})"
        )

    def _repr_html_(self) -> str:
        from edgezoo.scoring.notebook import result_html

        return result_html(self)

    def to_frame(self, library: Literal["pandas", "polars"] | None = None, *, errors: bool = False) -> Any:
        """The verdicts as a table with a row for each row of the input, in the input's own order.

        A row that was averaged with others, or dropped as a copy, has the verdict of the row that it went
        into. A row that could not be used has no score. A row that holds a buffer or an example has its
        highest score, and is in alarm if any of its samples is. Where the input holds several series, or
        `rows` chose a part, the table has only the rows of that series or part.

        Args:
            library: "pandas" or "polars". By default it is pandas for pandas input, and otherwise polars.
            errors: Whether to add each channel's part in the score, as a column `error_NAME`.

        Returns:
            A DataFrame with `score`, `alarm` and the `channel` most to blame. For pandas input it is on the
            input's index. Otherwise `row` counts the input's rows from 0, and is followed by the time; a
            polars input's own columns of times and of sensors' names are kept as they are. If one of those
            is called `channel`, say, the verdict's column is `channel_right`.

        Example:
            >>> import edgezoo, pandas as pd
            >>> from edgezoo.demo.pump import CHANNELS, faulty_running, normal_running
            >>> detector = edgezoo.fit(normal_running(1000))
            >>> times = pd.date_range("2025-03-30", periods=4200, freq="s", tz="Europe/Berlin")
            >>> today = pd.DataFrame(faulty_running().values, times, CHANNELS)
            >>> joined = today.join(detector.score(today).to_frame())
            >>> joined.loc["2025-03-30 00:22:10", ["alarm", "channel"]].tolist()
            [np.True_, 'current_a']
        """
        from edgezoo.scoring.frames import verdict_frame

        return verdict_frame(self, library, errors)

    def events_frame(self, library: Literal["pandas", "polars"] | None = None) -> Any:
        """The events as a table.

        Args:
            library: "pandas" or "polars". By default it is pandas for pandas input, and otherwise polars.

        Returns:
            A DataFrame with a row for each `Event` and a column for each of its fields. `start`, `raised`
            and `end` are times, in the input's time zone, or in UTC if it gave offsets as text. Without
            times they are the labels of a pandas index, or else the numbers of the input's rows. `channels`
            are joined by commas.

        Example:
            >>> import edgezoo
            >>> from edgezoo.demo.pump import faulty_running, normal_running
            >>> result = edgezoo.fit(normal_running(1000)).score(faulty_running())
            >>> result.events_frame().columns
            ['start', 'raised', 'end', 'peak', 'channels', 'silent', 'mode']
        """
        from edgezoo.scoring.frames import event_frame

        return event_frame(self, library)

    def plot(self, channels: Sequence[str] | None = None) -> "Figure":
        """Draw the readings, and below them the score and its threshold, with the events shaded.

        A long series is thinned so that no peak is lost. In a notebook, end the line with a semicolon, or
        the figure shows twice.

        Args:
            channels: The channels to draw. By default these are all, or the six most to blame.

        Returns:
            The matplotlib figure. It is pyplot's current one, so `pyplot.show()` shows it.

        Example:
            >>> import edgezoo
            >>> from edgezoo.demo.pump import faulty_running, normal_running
            >>> result = edgezoo.fit(normal_running(1000)).score(faulty_running())
            >>> figure = result.plot(["pressure_bar"])
            >>> [axes.get_ylabel() for axes in figure.axes]
            ['pressure_bar', 'score']
        """
        from matplotlib import pyplot

        from edgezoo.scoring.picture import chosen_channels, draw

        shown = chosen_channels(self, channels)
        return draw(self, shown, pyplot.figure())

    @cached_property
    def events(self) -> list[Event]:
        """An `Event` for each unbroken run of alarms, in time order."""
        runs = true_runs(self.alarm)
        return [
            self._event(*run, earliest) for run, (_, earliest) in zip(runs, [(0, 0), *runs], strict=False)
        ]

    def _event(self, raised: int, stop: int, earliest: int) -> Event:
        silent = bool(self.silent[raised:stop].any())
        scored = raised + np.flatnonzero(~np.isnan(self.score[raised:stop]))
        if not len(scored):
            start = max(earliest, raised - (self._rule.silence or 0)) if self.silent[raised] else raised
            return Event(start, stop - 1, 0.0, list(self.channels) if silent else [], raised, silent)
        error = self.channel_error[scored].mean(axis=0, dtype=np.float64)
        blamed = [self.channels[i] for i in np.argsort(-error, kind="stable") if error[i] >= error.max() / 2]
        high = self.silent[raised:stop] | (self.score[raised:stop] > self._rule.levels(self.threshold).clear)
        last = stop - 1 - int(high[::-1].argmax())
        first, last = (max(0, row - self.delay) for row in (self._onset(raised, earliest), last))
        mode = self._modes.name_at(first) if self._modes else None
        return Event(first, last, float(self.score[scored].max()), blamed, raised, silent, mode)

    def _onset(self, raised: int, earliest: int) -> int:
        """Page's estimate: the row from which the score adds up to the most above a normal level."""
        if self._rule.faint == 1:
            return raised
        levels = self._rule.levels(self.threshold)
        before = self.score[max(earliest, raised - LOOK_BACK * self._rule.memory) : raised][::-1]
        # A large fault shows at once, so a normal peak just before it is no part of it.
        is_large = self.score[raised] - levels.typical > 2 * (levels.threshold - levels.typical)
        level = levels.faint if is_large else (levels.typical + levels.clear) / 2
        gains = np.cumsum(np.append(0, before - level))
        return raised - int(np.nanargmax(gains))
