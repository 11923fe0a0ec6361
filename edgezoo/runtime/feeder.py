"""Feeds rows to a step function: holds the window, fills gaps, and takes each score through to an alarm."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgezoo.core.arrays import Array, Flags, Floats
from edgezoo.core.errors import InputError, warn
from edgezoo.runtime.engine import Engine, Steps
from edgezoo.runtime.gaps import empty_streaks, ends_period, fill_forward, seconds, true_runs, without_codes
from edgezoo.runtime.machine.kinds import LARGEST, intervals_of
from edgezoo.runtime.machine.profile import Profile
from edgezoo.runtime.machine.rounding import MAY_BE_STUCK, STILL_ROWS, Grids, discount, find_grids, restored
from edgezoo.runtime.machine.signatures import BRIDGE_ROWS, Seen
from edgezoo.runtime.memory import Memory
from edgezoo.runtime.spare_state import TEACH, TEACH_ALONE, has_spare_state
from edgezoo.runtime.spec import AGE, PAUSED, Spec

BATCH_VALUES = 1 << 18
BATCH_STEPS = 4096
CHUNK_ROWS = 1 << 16
"""Or more, where so few channels and steps would leave a batch short."""
FRUITLESS_RESTARTS = 20


class Verdicts(NamedTuple):
    """One entry a row. The score and the errors are NaN in warm-up and in a long gap."""

    score: Floats
    alarm: Flags
    channel_error: Floats
    silent: Flags

    @classmethod
    def blank(cls, rows: int, channels: int) -> Verdicts:
        score, error = np.full(rows, np.nan, np.float32), np.full((rows, channels), np.nan, np.float32)
        return cls(score, np.zeros(rows, bool), error, np.zeros(rows, bool))

    def part(self, start: int, stop: int) -> Verdicts:
        rows = slice(start, stop)
        return Verdicts(self.score[rows], self.alarm[rows], self.channel_error[rows], self.silent[rows])


class Feeder:
    """The part of a Stream that rows pass through. The Stream changes its `spec` and its `memory`."""

    def __init__(self, engine: Engine, spec: Spec, memory: Memory) -> None:
        self.engine, self.spec, self.memory = engine, spec, memory
        self._missing, self._trained_typical = spec.missing, spec.alarm_rule.typical
        self._fruitless_restarts = 0

    @property
    def profile(self) -> Profile:
        if self.spec.known.profile is None:
            raise InputError("This file is too old to be taught. Export it again from its checkpoint.")
        return self.spec.known.profile

    def step(self, row: Floats, time: Array | None) -> Verdicts:
        """Take one row [1, channels], which may go into a mean on the grid of `data.resample`."""
        spec, step = self.spec, self.spec.resample
        for rounding, search in zip(spec.known.rounding, self.memory.grids):
            if search.repeats == STILL_ROWS and search.may_be_stuck(rounding):
                warn(f"{spec.channels[rounding.channel]!r} has held one round value so far. {MAY_BE_STUCK}")
        if time is None or not step:
            return self.push(row, time)
        readings = without_codes(row, self._missing)[0]
        for point, means in self.memory.open_row.add_at(readings, float(time[0]), step, spec.max_gap):
            self.push(means[None], np.array([point * step]))
        return self._held()

    def push(self, rows: Floats, time: Array | None, breaks: tuple[int, ...] = ()) -> Verdicts:
        out = Verdicts.blank(*rows.shape)
        if time is not None and len(time) and (pause := self._long_pause_before(time)):
            breaks = (0, *breaks)
            self._count_restart(pause)
        size = max(CHUNK_ROWS, BATCH_VALUES // rows.shape[1] * self.spec.framed)
        for start in range(0, len(rows), size):
            stop = min(start + size, len(rows))
            inside = tuple(row - start for row in breaks if start <= row < stop)
            chunk, times = rows[start:stop], None if time is None else time[start:stop]
            if inside or self._missing or not np.isfinite(chunk).all():
                self._take_with_gaps(
                    without_codes(chunk, self._missing), times, inside, out.part(start, stop)
                )
            else:
                self._take_unbroken(chunk, times, out.part(start, stop))
            if times is not None:
                self.memory.last_time = float(seconds(times[-1:])[0])
        return out

    def _long_pause_before(self, times: Array) -> float | None:
        last = self.memory.last_time
        pause = 0.0 if last is None else float(seconds(times[:1])[0]) - last
        return pause if self.spec.is_long_pause(pause) else None

    def _count_restart(self, pause: float) -> None:
        self._fruitless_restarts = self._fruitless_restarts + 1 if np.isnan(self.memory.held[0]) else 0
        if self._fruitless_restarts == FRUITLESS_RESTARTS:
            warn(
                f"There is no verdict, because pauses such as the last, of {pause:g} s, keep restarting the "
                f"detector. It allows {self.spec.max_pause:g} s. Raise data.max_gap, or train again."
            )

    def _held(self) -> Verdicts:
        state, rule = self.memory.alarm, self.spec.alarm_rule
        score, error = self.memory.verdict or self.memory.held
        silent = rule.silence is not None and state.empty_rows > rule.silence
        alarm = silent or state.on or score > np.float32(self.spec.threshold)
        return Verdicts(np.array([score], np.float32), np.array([alarm]), error[None], np.array([silent]))

    def _take_unbroken(self, rows: Floats, time: Array | None, out: Verdicts) -> None:
        """Rows with every reading and no break among them, as most are."""
        memory, last_good = self.memory, self.memory.last_good
        self._judge(self._score(rows, time, memory.last_time, out, complete=True), last_good, out)
        memory.empty_streak = memory.alarm.empty_rows = 0

    def _take_with_gaps(
        self, rows: Floats, time: Array | None, breaks: tuple[int, ...], out: Verdicts
    ) -> None:
        spec, memory, rule = self.spec, self.memory, self.spec.alarm_rule
        streaks = empty_streaks(rows, memory.empty_streak)
        after_gap = set(breaks)
        if spec.pace and breaks:  # A long pause lasts until a reading comes, except in format version 1.
            row = np.arange(len(rows))
            pauses_before, pauses_so_far = np.searchsorted(sorted(breaks), [row - streaks, row], "right")
            streaks[pauses_so_far > pauses_before] = spec.max_gap + 1
        taken, filled, last_good = 0, np.zeros_like(rows), memory.last_good
        for start, stop in true_runs(streaks <= spec.max_gap, breaks):
            if start > taken or start in after_gap:
                memory.restart(spec)
            times = None if time is None else time[start:stop]
            before = (
                float(seconds(time[start - 1 : start])[0]) if time is not None and start else memory.last_time
            )
            filled[start:stop] = self._score(rows[start:stop], times, before, out.part(start, stop))
            taken = stop
        if taken < len(rows):
            memory.restart(spec)
        memory.empty_streak = min(int(streaks[-1]), spec.max_gap + 1)
        self._judge(filled, last_good, out)
        if rule.silence is not None and (memory.alarm.empty_rows or streaks.any()):
            empty = empty_streaks(rows, memory.alarm.empty_rows)
            memory.alarm.empty_rows = min(int(empty[-1]), rule.silence + 1)
            out.silent[:] = empty > rule.silence
            out.alarm[:] |= out.silent

    def _score(
        self, rows: Floats, time: Array | None, before: float | None, out: Verdicts, complete: bool = False
    ) -> Floats:
        """Rows that hold no long gap, and follow one at the time `before`. Returns what the model read."""
        spec, memory, kinds = self.spec, self.memory, self.spec.known.kinds
        levels = rows
        if kinds:
            levels = kinds.as_levels(
                rows, intervals_of(len(rows), time, before, spec.interval), memory.totals
            )
        levels = self._aligned(levels)
        if grids := find_grids(spec.known.rounding, memory.grids, rows):
            levels = restored(levels, grids)
        if kinds.counters or not complete:
            levels = fill_forward(levels, memory.last_good)
        self._advance(levels, time, grids, out)
        self._add_rhythm(levels, time, out)
        return levels

    def _aligned(self, levels: Floats) -> Floats:
        """As the trained machine would have read. A spectrum has no level to align."""
        lesson, learned = self.memory.teaching.lesson, self.memory.teaching.learned
        teacher, angles = lesson or learned, self.spec.known.kinds.angles
        if self.spec.framed or teacher is None:
            return levels
        turns = {each.channel: each.turn for each in angles if not each.folded}
        return np.asarray(
            np.clip(teacher.aligned(levels, self.profile, turns), -LARGEST, LARGEST), np.float32
        )

    def _add_rhythm(self, rows: Floats, time: Array | None, out: Verdicts) -> None:
        """A departure from the rhythm takes the score's place where it is higher, and takes the blame."""
        spec, memory = self.spec, self.memory
        if spec.known.rhythm is None or time is None or memory.teaching.lesson:
            memory.departed = 0
            return
        departure, channel, memory.departed = spec.known.rhythm.judge(rows, seconds(time), memory.departed)
        score = spec.alarm_rule.typical + spec.way * departure
        at = np.flatnonzero((departure > 0) & (score > out.score))
        out.score[at], out.channel_error[at] = score[at], 0
        out.channel_error[at, channel[at]] = score[at]

    def _judge(self, rows: Floats, before: Floats, out: Verdicts) -> None:
        """Excuses what is known to be harmless, and applies the alarm rule. A lesson raises no alarm."""
        spec, memory, rule = self.spec, self.memory, self.spec.alarm_rule
        teaching, profile = memory.teaching, spec.known.profile
        if teaching.lesson:
            memory.verdict = None
            return
        scored = None
        if (spec.known.signatures or teaching.signatures) and not np.isnan(out.score).all():
            chosen, seen = scored = self._scored(rows, before, out)
            bridge = max(BRIDGE_ROWS, rule.hold)
            excused = teaching.excused(spec.known.signatures, self.profile, bridge, seen, out.score[chosen])
            out.score[np.arange(len(rows))[chosen][excused]] = rule.typical
        out.alarm[:] = memory.alarm.advance(rule, spec.threshold, out.score)
        if profile and (teaching.last_alarm.is_open or out.alarm.any()) and not has_spare_state(spec):
            chosen, seen = scored or self._scored(rows, before, out)
            teaching.last_alarm.advance(profile, out.alarm[chosen], seen)
        memory.verdict = float(out.score[-1]), out.channel_error[-1].copy()

    def _scored(self, rows: Floats, before: Floats, out: Verdicts) -> tuple[Flags | slice, Seen]:
        """Which rows have a score, and what a signature sees of them."""
        changes = np.zeros_like(rows)
        if self.spec.follows_jumps:
            with np.errstate(over="ignore"):
                changes[0] = rows[0] - before
                np.subtract(rows[1:], rows[:-1], out=changes[1:])
        has_score = ~np.isnan(out.score)
        first = int(has_score.argmax())
        chosen = slice(first, None) if has_score[first:].all() else has_score
        return chosen, Seen(rows, changes, out.channel_error).part(chosen)

    def _advance(self, rows: Floats, time: Array | None, grids: Grids, out: Verdicts) -> None:
        """Score rows that hold no long gap and no missing reading, into `out`."""
        spec, memory = self.spec, self.memory
        known = np.concatenate([memory.rows, rows]) if len(memory.rows) else rows
        first = spec.window - 1 - memory.seen  # The row that filled, or will fill, the first window.
        if spec.aligned and time is not None and spec.interval:
            due = np.flatnonzero(ends_period(time, spec.interval, spec.stride))
            due = due[due >= first]
        else:
            due = np.arange(max(first, first % spec.stride), len(rows), spec.stride)
        starts = due + (len(memory.rows) + 1 - spec.window)

        if len(due) and due[0] + len(due) == len(rows):  # Every row from the first that is due.
            out.score[: due[0]], out.channel_error[: due[0]] = memory.held
            self._run(known, starts, grids, due, out.part(due[0], len(rows)))
        else:
            verdicts = Verdicts.blank(len(starts) + 1, len(spec.channels))  # Entry 0 is the one held so far.
            verdicts.score[0], verdicts.channel_error[0] = memory.held
            if len(starts):
                self._run(known, starts, grids, due, verdicts.part(1, len(starts) + 1))
            holds = np.diff(np.concatenate([[0], due, [len(rows)]]))
            out.score[:] = verdicts.score.repeat(holds)
            out.channel_error[:] = verdicts.channel_error.repeat(holds, axis=0)

        memory.held = (float(out.score[-1]), out.channel_error[-1].copy())
        memory.rows = known[max(0, len(known) + 1 - spec.window) :].copy()
        memory.last_good = known[-1].copy()
        memory.seen += len(rows)

    def _run(self, rows: Floats, starts: Array, grids: Grids, due: Array, out: Verdicts) -> None:
        """The windows begin at `starts` among `rows`, and end at `due` among the rows of `grids`."""
        spec, teaching = self.spec, self.memory.teaching
        windows = sliding_window_view(rows, spec.window, axis=0).transpose(0, 2, 1)
        batch, first = min(BATCH_STEPS, max(1, BATCH_VALUES // windows[0].size)), 0
        while first < len(starts):
            stop = first + min(batch, teaching.settling or batch)
            chosen = starts[first:stop]
            is_dense = chosen[-1] - chosen[0] == len(chosen) - 1
            steps = self._steps(
                np.array(windows[chosen[0] : chosen[-1] + 1], order="C")
                if is_dense
                else np.ascontiguousarray(windows[chosen])
            )
            score, _, channel_error, _ = out.part(first, stop)
            score[:] = steps.score
            if spec.framed or spec.window == 1:  # A frame's error is the same in all its rows.
                channel_error[:] = steps.error[:, 0]
            else:
                channel_error[:] = np.einsum("src->sc", steps.error) / spec.window
            if not steps.valid.all():
                score[~steps.valid] = channel_error[~steps.valid] = np.nan
            if grids:
                newest = rows[chosen + spec.window - 1]
                discount(score, channel_error, grids, due[first:stop], newest, self._trained_typical)
            if teaching.lesson:
                for each in score[steps.valid].tolist():
                    teaching.lesson.take_score(each)
            first = stop

    def _steps(self, windows: Floats) -> Steps:
        """A spare state gives no score until it has settled, and then leaves no trail in the next ones."""
        memory, teaching = self.memory, self.memory.teaching
        if has_spare_state(self.spec):
            memory.state[PAUSED] = 1 - (TEACH_ALONE if teaching.lesson else TEACH if teaching.settling else 1)
        steps = self.engine.run(windows, memory.state)
        memory.state = steps.state
        if not teaching.settling:
            return steps
        teaching.settling -= int(steps.valid.sum())
        if not teaching.settling:
            memory.state[AGE] = 0
        return steps._replace(valid=np.zeros_like(steps.valid))
