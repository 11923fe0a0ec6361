"""What a detector says about itself, in checkpoints and artifacts alike."""

from __future__ import annotations

import json
import math
import zlib
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from edgezoo.core.errors import InputError
from edgezoo.core.limits import MAX_CHANNELS, MAX_WEIGHTS, MAX_WINDOW
from edgezoo.runtime.alarms import AlarmRule, checked_sensitivity
from edgezoo.runtime.gaps import longest_pause, missing_codes
from edgezoo.runtime.machine.knowledge import Machine

FORMAT_VERSION = 2
SINCE_VERSION_2 = ("pace", "alarm", "machine", "framed")
METADATA_KEY = "edgezoo"

# The flat state opens with three numbers; the layers' variables follow.
AGE = 0  # Steps since the last restart. At 0, the layers' short-term memory starts afresh.
PAUSED = 1  # 1 while learning is paused.
STARTED = 2  # At 0, what is learned online starts from the trained values.
STATE_HEADER = 3
NOTHING_KNOWN = Machine()


@dataclass(frozen=True)
class Spec:
    model: str
    channels: list[str]
    window: int
    stride: int
    delay: int
    threshold: float
    fill: list[float]
    """Each channel's training mean, which stands in for readings missing before its first good one."""
    max_gap: int
    """More rows than this without any reading are a long gap."""
    fingerprint: str
    """A hash of the weights, which ties a saved state to its detector."""
    warmup: int = 0
    """Steps after a restart that give no verdict."""
    state_size: int = 0
    learns: bool = False
    aligned: bool = False
    """Whether windows end where a period of `stride` intervals ends on the clock."""
    interval: float | None = None
    """Seconds between rows in the training data."""
    reading: dict[str, Any] = field(default_factory=dict)
    """The reader's settings in training that also apply to later files."""
    precision: str = "float32"
    pace: float | None = None
    """The seconds in which `max_gap` counts: `interval`, or more for a sensor that reports on change."""
    alarm: AlarmRule | None = None
    machine: Machine | None = None
    framed: bool = False
    """Whether the model reads a window as a spectrum, which has no level."""

    @property
    def known(self) -> Machine:
        """What it knows of its machine: nothing, in a detector of format version 1."""
        return self.machine or NOTHING_KNOWN

    @property
    def for_levels(self) -> Spec:
        """For rows whose counters are rates already, such as the held-out ones."""
        if not (known := self.known).kinds:
            return self
        rounding = tuple(each for each in known.rounding if not each.is_counter)
        return replace(
            self, machine=replace(known, kinds=replace(known.kinds, counters=()), rounding=rounding)
        )

    @property
    def alarm_rule(self) -> AlarmRule:
        return self.alarm or AlarmRule()

    def with_sensitivity(self, sensitivity: float) -> Spec:
        """1 is as trained, and 2 halves the way from a typical normal score to the threshold."""
        rule, sensitivity = self.alarm_rule, checked_sensitivity(sensitivity)
        if sensitivity == rule.sensitivity:
            return self
        threshold = rule.typical + (self.threshold - rule.typical) * rule.sensitivity / sensitivity
        return replace(self, threshold=threshold, alarm=replace(rule, sensitivity=sensitivity))

    @property
    def way(self) -> float:
        """From a typical normal score to the threshold, at sensitivity 1."""
        return (self.threshold - self.alarm_rule.typical) * self.alarm_rule.sensitivity

    def with_levels(self, typical: float, way: float) -> Spec:
        """At the same sensitivity."""
        rule = replace(self.alarm_rule, typical=typical)
        return replace(self, threshold=typical + way / rule.sensitivity, alarm=rule)

    @property
    def missing(self) -> list[float]:
        """The readings that mean "no reading"."""
        return missing_codes(self.reading.get("missing") or ())

    @property
    def resample(self) -> float | None:
        """The step in seconds of the grid that timed readings are averaged onto."""
        return self.reading.get("resample")

    @property
    def max_pause(self) -> float | None:
        """More seconds than this between two rows are a long gap."""
        pace = self.pace or self.interval
        return None if pace is None else longest_pause(pace, self.max_gap)

    def is_long_pause(self, seconds: float) -> bool:
        """A clock that is set back as far counts too, except in a detector of format version 1."""
        return bool(self.max_pause and (abs(seconds) if self.pace else seconds) > self.max_pause)

    @property
    def first_verdict_rows(self) -> int:
        """How many rows it takes to get a verdict."""
        return self.window + self.warmup

    @property
    def follows_jumps(self) -> bool:
        """Whether signatures may begin with a jump. A scored row must then have a row before it."""
        return self.known.jumps and not self.framed and self.first_verdict_rows > 1

    def to_json(self) -> str:
        """In the oldest version that can hold it, which more devices read."""
        fields = {k: v for k, v in asdict(self).items() if k not in SINCE_VERSION_2 or v}
        if self.machine:
            fields["machine"] = self.machine.to_plain()
        return json.dumps({"format_version": 2 if fields.keys() & SINCE_VERSION_2 else 1, **fields})

    @classmethod
    def from_json(cls, text: str | bytes, source: object) -> Spec:
        try:
            fields = json.loads(text)
            check_format_version(fields.pop("format_version"), FORMAT_VERSION, source)
            if fields.get("alarm") is not None:
                fields["alarm"] = AlarmRule(**fields["alarm"])
            if fields.get("machine") is not None:
                fields["machine"] = Machine.from_plain(fields["machine"])
            spec = cls(**fields)
            if spec._is_sound():
                return spec
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError, OverflowError):
            pass
        raise InputError(f"{source} has damaged edgezoo metadata. Copy it or make it again.")

    def check_inputs(self, shapes: list[list[Any]], source: object) -> None:
        """Refuse an artifact whose input shapes are not those that its metadata claims."""
        found = [shapes[0][1:], *shapes[1:]] if shapes else []
        if found != [[self.window, len(self.channels)]] + [[self.state_size]] * bool(self.state_size):
            raise InputError(f"{source} has inputs that contradict its metadata. Export it again.")

    def _is_sound(self) -> bool:
        counts = (self.window, self.stride, self.delay, self.max_gap, self.warmup, self.state_size)
        names = (self.model, self.fingerprint, self.precision, *self.channels)
        return (
            all(type(count) is int and 0 <= count <= MAX_WEIGHTS for count in counts)
            and all(isinstance(name, str) for name in names)
            and all(math.isfinite(number) for number in (self.threshold, *self.fill))
            and 1 <= self.stride <= self.window <= MAX_WINDOW
            and 1 <= len(self.channels) == len(self.fill) <= MAX_CHANNELS
            and all(step is None or 0 < step < math.inf for step in (self.interval, self.pace, self.resample))
            and isinstance(self.channels, list)
            and isinstance(self.missing, list)
            and self.alarm_rule.is_sound()
            and self.known.is_sound(len(self.channels))
        )


def check_format_version(found: int, newest: int, source: object) -> None:
    if found > newest:
        raise InputError(
            f"{source} has format version {found}, and this edgezoo reads up to version {newest}. "
            "Upgrade edgezoo to open it."
        )


def checksum(content: Any) -> int:
    """Of plain values, as they come back from JSON."""
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())
