"""Events that were called harmless, and how the like is known again.

A signature knows an event by the readings and errors that it begins with. It excuses the scores while the
readings, each channel's error and the event's length stay near those that it was taught with. So a fault that
begins otherwise, goes further, shows in another channel or lasts longer still raises its alarm.

Where a machine swings, ranges of readings say little. So an event that began with a jump is known again only
by a jump of the same channel in the same direction, and is taken to last until that channel jumps back.
A state that may last is known without its jump, since a stream may begin in it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edgezoo.core.arrays import Array, Flags, Floats
from edgezoo.runtime.gaps import rows_since
from edgezoo.runtime.machine.profile import Profile

ONSET_ROWS = 8
BRIDGE_ROWS = 32
"""An event goes on through so many calm rows, or through the rule's `hold` if that is more."""
SPREADS, SHARE = 3.0, 0.125
"""Ranges are widened by so many spreads, and by this share of their width and distance from normal."""
ERROR_MARGIN, ERROR_SHARE = 1.5, 0.0625
"""A channel's error may be so many times its highest, plus this share of the highest of any channel."""
JUMP_MARGIN = 2.5
"""ERROR_MARGIN for an event that its jump identifies. Its errors vary with where in a swing it comes."""
CHANCE_ROWS = 32
"""One more row in so many may be unusual by chance."""
CLEAR_JUMP, LEAST_JUMP = 10.0, 5.0
"""In a channel's usual changes from row to row: the jump of an event that is taught, and of one like it."""
TINY = 1e-30
LASTING = 1 << 30
STREAM_SIGNATURES = 4
"""How many a running stream or a device keeps. One more replaces the oldest."""


class Seen(NamedTuple):
    """Scored rows."""

    rows: Floats
    changes: Floats
    """From the row before."""
    error: Floats

    def part(self, chosen: slice | Flags) -> Seen:
        return Seen(*(each[chosen] for each in self))

    def jumps(self, channel: int, by: float) -> Flags:
        changes = self.changes[:, channel]
        return np.asarray(changes > by if by > 0 else (changes < by) & (by < 0))


@dataclass(frozen=True)
class Signature:
    """The lists have one entry a channel."""

    onset_low: Sequence[float]
    onset_high: Sequence[float]
    low: Sequence[float]
    high: Sequence[float]
    onset_error: Sequence[float]
    error: Sequence[float]
    rows: int
    unusual_rows: int
    """How many of its rows may have a reading outside the usual range. The rest are its aftermath."""
    least_score: float
    """Lower scores are calm, and need no excuse."""
    lead: int = 0
    jump: float = 0.0
    """Unless it is 0, the event begins when channel `lead` changes by more than this, in this direction."""

    def may_begin(self, rows: Floats, error: Floats) -> Flags:
        fits = (rows >= self.onset_low) & (rows <= self.onset_high) & (error <= self.onset_error)
        return np.asarray(fits.all(axis=1))

    def covers(self, rows: Floats, error: Floats) -> Flags:
        return np.asarray(((rows >= self.low) & (rows <= self.high) & (error <= self.error)).all(axis=1))


@dataclass
class Excuse:
    """One signature's watch over a stream."""

    rows: int = 0
    """Since the event began; 0 if there is none."""
    unusual_rows: int = 0
    calm: int = 0

    def advance(self, signature: Signature, profile: Profile, bridge: int, seen: Seen, score: Array) -> Flags:
        """Which of these scored rows are excused."""
        high, excused = score > signature.least_score, np.zeros(len(score), bool)
        stirs = seen.jumps(signature.lead, signature.jump) if signature.jump else high
        if not self.rows and not stirs.any():
            return excused
        covered, unusual = signature.covers(seen.rows, seen.error), profile.is_unusual(seen.rows)
        begins = stirs & covered & signature.may_begin(seen.rows, seen.error)
        starts, at = np.flatnonzero(begins), 0
        while self.rows or at <= starts.max(initial=-1):
            at = at if self.rows else int(starts[np.searchsorted(starts, at)])
            if at == len(score):
                break
            highs = high[at : at + 4096]
            calm = rows_since(highs, self.calm if self.rows else 0)
            count = int((calm > bridge).argmax()) + 1 if calm.max() > bridge else len(highs)
            lasted = np.minimum(self.rows + 1 + np.arange(count), LASTING)
            part, before = slice(at, at + count), self.unusual_rows if self.rows else 0
            odd = np.minimum(before + np.cumsum(unusual[part]), LASTING)
            in_time = (lasted <= signature.rows) & (odd <= signature.unusual_rows)
            excused[part] = high[part] & covered[part] & in_time
            self.calm, self.unusual_rows, at = int(calm[count - 1]), int(odd[-1]), at + count
            self.rows = 0 if self.calm > bridge else int(lasted[-1])
        return excused


@dataclass
class LastAlarm:
    """What a signature needs to know of the latest alarm. The lists have one entry a channel."""

    onset_low: list[float] = field(default_factory=list)
    onset_high: list[float] = field(default_factory=list)
    low: list[float] = field(default_factory=list)
    high: list[float] = field(default_factory=list)
    onset_error: list[float] = field(default_factory=list)
    error: list[float] = field(default_factory=list)
    rows: int = 0
    """Since it was raised; 0 if there was none."""
    unusual_rows: int = 0
    calm: int = 0
    """Rows since it was last on."""
    lead: int = 0
    jump: float = 0.0
    """The change of the channel that was blamed at the first row, if that was a clear jump."""

    @property
    def is_open(self) -> bool:
        return self.rows > 0 and self.calm <= BRIDGE_ROWS

    def advance(self, profile: Profile, alarm: Flags, seen: Seen) -> None:
        if not len(alarm):
            return
        calm = rows_since(alarm, self.calm if self.rows else BRIDGE_ROWS + 1)
        before = np.append(self.calm if self.rows else BRIDGE_ROWS + 1, calm[:-1])
        raised, within = np.flatnonzero(alarm & (before > BRIDGE_ROWS)), calm <= BRIDGE_ROWS
        if len(raised):
            within[: raised[-1]], self.rows = False, 0
        self.calm, seen = min(int(calm[-1]), BRIDGE_ROWS + 1), seen.part(within)
        rows, changes, error = seen
        if not len(rows):
            return
        if not self.rows:
            self.lead = int(error[0].argmax())
            jump = float(changes[0, self.lead])
            self.jump = jump if abs(jump) > CLEAR_JUMP * profile.roughness[self.lead] else 0.0

        def bound(pick: np.ufunc, known: list[float], values: Array) -> list[float]:
            found: list[float] = pick.reduce(np.vstack([known, values]) if self.rows else values).tolist()
            return found

        onset = rows[: max(0, ONSET_ROWS - self.rows)]
        self.onset_low = bound(np.minimum, self.onset_low, onset)
        self.onset_high = bound(np.maximum, self.onset_high, onset)
        self.onset_error = bound(np.maximum, self.onset_error, error[: len(onset)])
        unusual, so_far = profile.is_unusual(rows), self.unusual_rows if self.rows else 0
        if len(returns := np.flatnonzero(seen.jumps(self.lead, -self.jump / 2))):
            unusual[: returns[-1]], so_far = True, self.rows
        self.unusual_rows = min(so_far + int(unusual.sum()), LASTING)
        self.low, self.high = bound(np.minimum, self.low, rows), bound(np.maximum, self.high, rows)
        self.error, self.rows = bound(np.maximum, self.error, error), min(self.rows + len(rows), LASTING)

    def signature(self, profile: Profile, latest: Floats, reach: int, least_score: float) -> Signature:
        """`reach` is how long a model goes on speaking of a row, and `latest` the stream's last row.

        An alarm that is still on, at readings like its first, is a state that may last.
        """
        onset = _widened(np.array(self.onset_low), np.array(self.onset_high), profile)
        low, high = _widened(
            np.minimum(self.low, profile.lower), np.maximum(self.high, profile.upper), profile
        )
        is_like_onset = ((latest >= onset[0]) & (latest <= onset[1])).all()
        lasts = not self.calm and is_like_onset and profile.is_unusual(latest[None])[0]
        rows = min(self.rows + self.rows // 2 + (reach if self.is_open else 0), LASTING)
        unusual = min(self.unusual_rows + self.unusual_rows // 2 + rows // CHANCE_ROWS + ONSET_ROWS, LASTING)
        direction = 0.0 if lasts else float(np.sign(self.jump))
        margin = JUMP_MARGIN if direction else ERROR_MARGIN
        errors = [
            margin * np.array(each) + ERROR_SHARE * max(each) for each in (self.onset_error, self.error)
        ]
        first_low, first_high, low, high, first_error, error = np.array([*onset, low, high, *errors]).tolist()
        rows, unusual = (LASTING, LASTING) if lasts else (rows, unusual)
        jump = direction * (LEAST_JUMP * profile.roughness[self.lead] + TINY)
        return Signature(
            first_low, first_high, low, high, first_error, error, rows, unusual, least_score, self.lead, jump
        )


def _widened(low: Array, high: Array, profile: Profile) -> tuple[Array, Array]:
    away = np.maximum(np.abs(low - profile.middle), np.abs(high - profile.middle))
    margin = SPREADS * np.array(profile.spread) + SHARE * (high - low + away)
    return low - margin, high + margin
