"""What a running stream has been taught, and what it keeps in order to be taught."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edgezoo.core.arrays import Array, Flags
from edgezoo.runtime.machine.lesson import Learned, Lesson
from edgezoo.runtime.machine.profile import Profile
from edgezoo.runtime.machine.signatures import STREAM_SIGNATURES, Excuse, LastAlarm, Seen, Signature


@dataclass
class Teaching:
    learned: Learned | None = None
    lesson: Lesson | None = None
    signatures: list[Signature] = field(default_factory=list)
    """Besides the detector's own, and the oldest first."""
    excuses: list[Excuse] = field(default_factory=list)
    """One for each of the detector's signatures, and then for each of these."""
    last_alarm: LastAlarm = field(default_factory=LastAlarm)
    settling: int = 0
    """For how many more steps a spare state is taught and gives no score."""
    settling_before: int = 0
    """What `settling` was when the lesson began, and goes back to if that is dropped."""

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Teaching:
        return cls(
            plain["learned"] and Learned(**plain["learned"]),
            plain["lesson"] and Lesson(**plain["lesson"]),
            [Signature(**each) for each in plain["signatures"]],
            [Excuse(**each) for each in plain["excuses"]],
            LastAlarm(**plain["last_alarm"]),
            plain["settling"],
            plain.get("settling_before", 0),
        )

    def excused(
        self,
        own: Sequence[Signature],
        profile: Profile,
        bridge: int,
        seen: Seen,
        score: Array,
    ) -> Flags:
        """Which of these scored rows any signature excuses."""
        signatures = [*own, *self.signatures]
        self._watch(len(signatures))
        found = [
            excuse.advance(signature, profile, bridge, seen, score)
            for excuse, signature in zip(self.excuses, signatures)
        ]
        return np.asarray(np.any(found, axis=0))

    def add(self, own: Sequence[Signature], signature: Signature) -> None:
        """The last alarm's. If that is not over yet, the rest of it is excused."""
        self._watch(len(own) + len(self.signatures))
        if len(self.signatures) == STREAM_SIGNATURES:
            del self.signatures[0], self.excuses[len(own)]
        self.signatures.append(signature)
        last = self.last_alarm
        self.excuses.append(Excuse(0 if last.calm else last.rows, last.unusual_rows))
        self.last_alarm = LastAlarm()

    def _watch(self, signatures: int) -> None:
        """A saved state may come from the same network with other signatures."""
        if len(self.excuses) != signatures:
            self.excuses = [Excuse() for _ in range(signatures)]
