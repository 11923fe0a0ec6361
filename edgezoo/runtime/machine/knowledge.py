"""The part of a Spec that describes the machine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, field
from typing import Any

import numpy as np

from edgezoo.runtime.alarms import MAX_ROWS
from edgezoo.runtime.machine.kinds import Angle, Counter, Kinds, Switch
from edgezoo.runtime.machine.modes import Mode
from edgezoo.runtime.machine.profile import Profile
from edgezoo.runtime.machine.rhythm import CODES, DAY_HOURS, WEEK_HOURS, Rhythm, Timetable
from edgezoo.runtime.machine.rounding import Rounding
from edgezoo.runtime.machine.signatures import Signature

MOST_SIGNATURES = 16


@dataclass(frozen=True)
class Machine:
    kinds: Kinds = field(default_factory=Kinds)
    profile: Profile | None = None
    """Teaching needs it."""
    modes: Sequence[Mode] = ()
    rhythm: Rhythm | None = None
    signatures: Sequence[Signature] = ()
    decimals: Sequence[int] = ()
    """To how many each channel was written in training."""
    rounding: Sequence[Rounding] = ()
    """For the channels in which a coarser grid is allowed for."""
    jumps: bool = False
    """Whether a signature knows the jump that its event began with."""

    def to_plain(self) -> dict[str, Any]:
        """A saved C state is tied to this, so what was added later is left out where it is empty."""
        plain = {
            key: value for key, value in asdict(self).items() if key not in ("rounding", "jumps") or value
        }
        for signature in plain["signatures"] if not self.jumps else ():
            del signature["lead"], signature["jump"]
        return plain

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Machine:
        kinds, profile, rhythm = plain["kinds"], plain["profile"], plain["rhythm"]
        return cls(
            Kinds(
                tuple(Counter(**each) for each in kinds["counters"]),
                tuple(Angle(**each) for each in kinds["angles"]),
                tuple(Switch(**each) for each in kinds["states"]),
            ),
            profile and Profile(**profile),
            tuple(Mode(**each) for each in plain["modes"]),
            rhythm and Rhythm(tuple(Timetable(**each) for each in rhythm["timetables"]), rhythm["patience"]),
            tuple(Signature(**each) for each in plain["signatures"]),
            tuple(map(int, plain["decimals"])),
            tuple(Rounding(**each) for each in plain.get("rounding", ())),
            plain.get("jumps", False) is True,
        )

    def is_sound(self, channels: int) -> bool:
        kinds, tables = self.kinds, self.rhythm.timetables if self.rhythm else ()
        single: list[Any] = [*kinds.counters, *kinds.angles, *kinds.states, *tables, *self.rounding]
        whole: list[Any] = [*self.modes, *self.signatures, *filter(None, [self.profile])]
        values = [value for each in single + whole for value in astuple(each)]
        lists = [value for each in whole for value in astuple(each) if isinstance(value, (list, tuple))]
        counts = [count for each in self.signatures for count in (each.rows, each.unusual_rows)]
        counts += [self.rhythm.patience if self.rhythm else 0]
        return (
            all(np.isfinite(np.array(value, np.float64)).all() for value in values)
            and all(type(each.channel) is int and 0 <= each.channel < channels for each in single)
            and all(type(each.lead) is int and 0 <= each.lead < channels for each in self.signatures)
            and all(np.shape(each) == (channels,) for each in lists)
            and all(type(count) is int and 0 <= count <= MAX_ROWS for count in counts)
            and all(each.lift > 0 for each in kinds.counters)
            and all(each.turn > 0 for each in kinds.angles)
            and all(min(each.spread) > 0 for each in self.modes)
            and all(len(each.low) == len(each.high) in (DAY_HOURS, WEEK_HOURS) for each in tables)
            and all(each.tolerance > 0 and {*each.low, *each.high} <= {*range(CODES + 1)} for each in tables)
            and (self.rhythm is None or len(tables) > 0)
            and (self.profile is not None or not self.signatures)
            and all(each.is_sound() and each.group < channels for each in self.rounding)
            and len({(len(each.steps)) for each in self.rounding}) <= 1
            and len({each.channel for each in self.rounding}) == len(self.rounding)
            and len(self.decimals) in (0, channels)
            and len(self.signatures) <= MOST_SIGNATURES
        )
