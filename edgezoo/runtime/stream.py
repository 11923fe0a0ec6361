"""A detector at work on one series: what a caller can ask of it, and how it is taught."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from edgezoo.core.arrays import Array, Floats
from edgezoo.core.errors import InputError
from edgezoo.core.files import PathLike
from edgezoo.runtime.alarms import NO_READINGS, AlarmState
from edgezoo.runtime.engine import Engine
from edgezoo.runtime.feeder import Feeder, Verdicts
from edgezoo.runtime.machine.lesson import Lesson
from edgezoo.runtime.machine.signatures import LastAlarm
from edgezoo.runtime.machine.teaching import Teaching
from edgezoo.runtime.memory import Memory
from edgezoo.runtime.rows import as_block, as_rows, as_times
from edgezoo.runtime.spare_state import has_spare_state, settling_steps
from edgezoo.runtime.spec import PAUSED, STARTED, Spec


class Verdict(NamedTuple):
    """What a stream says of one row.

    Example:
        >>> import edgezoo
        >>> from edgezoo.demo.pump import faulty_running, normal_running
        >>> detector = edgezoo.fit(normal_running(1000))
        >>> stream = detector.stream()
        >>> verdicts = [stream.step(row) for row in faulty_running().values[1150:1302]]
        >>> verdicts[-1].alarm, verdicts[-1].channel
        (True, 'current_a')
    """

    score: float
    """Higher is more anomalous."""
    alarm: bool
    """Whether the alarm is on."""
    channel: str
    """The channel most to blame. An alarm that holds through a new warm-up has none, and a NaN score."""

    @property
    def silent(self) -> bool:
        """Whether the alarm is for readings that have stopped."""
        return self.channel == NO_READINGS


class Stream:
    """A detector at work on one series, made by `detector.stream()`.

    The detector is never altered: what changes lives here.

    Example:
        >>> import edgezoo
        >>> from edgezoo.demo.pump import faulty_running, normal_running
        >>> detector = edgezoo.fit(normal_running(1000))
        >>> stream = detector.stream()
        >>> verdicts = [stream.step(row) for row in normal_running(200, seed=2).values]
        >>> verdicts[0], verdicts[-1].alarm
        (None, False)
        >>> stream.save("pump.state")
        >>> stream = detector.stream("pump.state")  # It carries on, without a new warm-up.
        >>> stream.step([120, 3.2, 30, 2, 55]).channel
        'current_a'
    """

    def __init__(self, engine: Engine, state: PathLike | None = None, spec: Spec | None = None) -> None:
        """`spec` takes the place of the engine's own in all that surrounds the step function."""
        self._untaught = spec = spec or engine.spec
        self._feeder = Feeder(engine, spec, Memory.fresh(spec) if state is None else Memory.load(state, spec))
        if self._memory.sensitivity is not None:
            self.sensitivity = self._memory.sensitivity
        self._take_on_levels()

    def step(self, row: Any, time: Any = None) -> Verdict | None:
        """Take one row of readings.

        Args:
            row: The readings, in the detector's channel order or by name.
            time: A datetime64, or seconds. With it, a long gap since the row before restarts the window. With
                `data.resample` in training, timed rows are averaged likewise, and a verdict holds until the
                next.

        Returns:
            The `Verdict`, or None during warm-up.
        """
        rows, times = as_rows(row, self._spec), as_times(time)
        self._end_lesson()
        return _last_of(self._feeder.step(rows, times), self._spec.channels)

    def learn(self, row: Any, time: Any = None) -> bool:
        """Take one row of normal running, in place of `step`.

        The stream takes on this machine's levels, spreads and threshold. The next `step` ends the lesson, and
        drops one that was too short. A lesson should cover all that the machine normally does.

        Args:
            row: As for `step`. An array [rows, channels] is many rows at once.
            time: As for `step`, or an array with a time for each row.

        Returns:
            Whether the lesson has been long enough.
        """
        if isinstance(row, np.ndarray) and row.size != len(self._spec.channels):
            rows, times = as_block(row, time, self._spec)
        else:
            rows, times = as_rows(row, self._spec), as_times(time)
        lesson = self._memory.teaching.lesson or self._begin_lesson()
        if times is None or not self._spec.resample:
            self._feeder.push(rows, times)
        else:
            for at in range(len(rows)):
                self._feeder.step(rows[at : at + 1], times[at : at + 1])
        return lesson.has_seen_enough(self._feeder.profile)

    def mark_harmless(self) -> bool:
        """Say that the last alarm was harmless: it ends, and the like raises none. False without one.

        `spectral` takes on what it hears next as an operating state, so the event must still be going on.
        """
        spec, memory = self._spec, self._memory
        profile = self._feeder.profile
        if has_spare_state(spec):
            return self._take_on_state()
        if not memory.teaching.last_alarm.rows:
            return False
        levels, reach = spec.alarm_rule.levels(spec.threshold), spec.first_verdict_rows + spec.delay
        signature = memory.teaching.last_alarm.signature(profile, memory.last_good, reach, levels.clear)
        if memory.verdict and not memory.teaching.last_alarm.calm and not math.isnan(memory.verdict[0]):
            memory.verdict = levels.typical, memory.verdict[1]
        memory.teaching.add(spec.known.signatures, signature)
        memory.alarm = AlarmState(empty_rows=memory.alarm.empty_rows)
        return True

    def forget(self) -> None:
        """Forget what `learn` and `mark_harmless` have taught, and warm up again."""
        self._memory.teaching, self._memory.alarm = Teaching(), AlarmState()
        self._memory.before_lesson = None
        if has_spare_state(self._spec):
            self._memory.state[STARTED] = 0
        self._memory.restart(self._spec)
        self._take_on_levels()

    def push(self, rows: Floats, time: Array | None = None, breaks: tuple[int, ...] = ()) -> Verdicts:
        """Take many rows at once, which is much quicker than a `step` for each.

        Unlike `step`, it never averages rows, so they must be at the rate that the detector was trained on.

        Args:
            rows: An array [rows, channels], in the detector's channel order, as in `Recording.values`.
            time: Each row's datetime64, or seconds. A long pause before the first row restarts the window,
                and one among the rows does so only if it is in `breaks`.
            breaks: The rows here before which the window restarts, as in `Recording.breaks`.

        Returns:
            A named tuple of `score`, `alarm`, `channel_error` and `silent`, with an entry for each row.

        Example:
            >>> import edgezoo
            >>> from edgezoo.demo.pump import faulty_running, normal_running
            >>> stream = edgezoo.fit(normal_running(1000)).stream()
            >>> verdicts = stream.push(faulty_running().values[1150:1302])
            >>> verdicts.alarm[-3:].tolist()
            [False, True, True]
        """
        rows, time = as_block(rows, time, self._spec)
        self._end_lesson()
        return self._feeder.push(rows, time, breaks)

    @property
    def learning(self) -> bool:
        """Whether the detector is learning online. Set it to False to pause."""
        return self._spec.learns and not self._memory.state[PAUSED]

    @learning.setter
    def learning(self, on: bool) -> None:
        if self._spec.learns:
            self._memory.state[PAUSED] = not on
        elif on:
            raise InputError(f"This {self._spec.model} detector does not learn online. Try rls-esn.")

    @property
    def sensitivity(self) -> float:
        """1 is as trained, and 2 halves the way from a typical normal score to the threshold."""
        return self._spec.alarm_rule.sensitivity

    @sensitivity.setter
    def sensitivity(self, sensitivity: float) -> None:
        self._untaught = self._untaught.with_sensitivity(sensitivity)
        self._take_on_levels()
        self._memory.sensitivity = self.sensitivity

    def reset(self) -> None:
        """Forget the rows seen and all that was learned or taught. The sensitivity stays."""
        self._feeder.memory = replace(Memory.fresh(self._spec), sensitivity=self._memory.sensitivity)
        self._take_on_levels()

    def save(self, path: PathLike) -> None:
        """Write the state, from which `detector.stream(path)` carries on.

        Args:
            path: The file to write.
        """
        self._memory.save(path, self._spec)

    def __copy__(self) -> Stream:
        """A stream that goes on from here by itself."""
        twin = Stream(self._feeder.engine, spec=self._untaught)
        twin._feeder.memory, twin._feeder.spec = copy.deepcopy(self._memory), self._spec
        return twin

    @property
    def _spec(self) -> Spec:
        return self._feeder.spec

    @property
    def _memory(self) -> Memory:
        return self._feeder.memory

    def _begin_lesson(self) -> Lesson:
        memory = self._memory
        memory.teaching.lesson = Lesson.begin(self._feeder.profile)
        if has_spare_state(self._spec):
            memory.before_lesson, memory.teaching.settling_before = (
                memory.state.copy(),
                memory.teaching.settling,
            )
            self._begin_spare_state()
        return memory.teaching.lesson

    def _take_on_state(self) -> bool:
        """There is one spare state, which a lesson has the better claim to."""
        memory, alarm = self._memory, self._memory.alarm
        goes_on = (alarm.on and not alarm.calm) or memory.held[0] > np.float32(self._spec.threshold)
        if not goes_on or memory.teaching.lesson or memory.teaching.learned:
            return False
        memory.alarm = AlarmState(empty_rows=alarm.empty_rows)
        self._begin_spare_state()
        return True

    def _begin_spare_state(self) -> None:
        self._memory.state[STARTED], self._memory.teaching.settling = 0, settling_steps(self._spec)
        self._memory.restart(self._spec)

    def _end_lesson(self) -> None:
        memory, spec = self._memory, self._untaught
        if lesson := memory.teaching.lesson:
            learned = lesson.learned(self._feeder.profile, spec.alarm_rule.typical, spec.way)
            memory.teaching.lesson, memory.teaching.learned = None, learned or memory.teaching.learned
            memory.teaching.last_alarm, memory.alarm = LastAlarm(), AlarmState()
            self._take_on_levels()
            if not learned:  # The window holds rows under an alignment that is now dropped.
                memory.state = memory.state if memory.before_lesson is None else memory.before_lesson
                memory.restart(spec)
            memory.teaching.settling = 0 if learned else memory.teaching.settling_before
            memory.before_lesson, memory.teaching.settling_before = None, 0

    def _take_on_levels(self) -> None:
        learned, spec = self._memory.teaching.learned, self._untaught
        self._feeder.spec = spec.with_levels(learned.typical, learned.way) if learned else spec


def _last_of(verdicts: Verdicts, channels: list[str]) -> Verdict | None:
    score, alarm = float(verdicts.score[-1]), bool(verdicts.alarm[-1])
    if verdicts.silent[-1]:
        return Verdict(score, True, NO_READINGS)
    if not math.isnan(score):
        return Verdict(score, alarm, channels[int(verdicts.channel_error[-1].argmax())])
    return Verdict(score, True, "") if alarm else None


def spec_of_stream(stream: Stream) -> Spec:
    return stream._spec
