"""What a Spec knows of its machine, in the numbers of the C: floats, or Q20's scaled integers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, NamedTuple, Self

import numpy as np

from edgezoo.core.arrays import Array
from edgezoo.export.quantize.q20.arithmetic import MAX, ONE, WIDE_MAX, WIDE_ONE
from edgezoo.export.quantize.q20.readings import Readings
from edgezoo.runtime.machine.rhythm import Timetable
from edgezoo.runtime.machine.rounding import Rounding
from edgezoo.runtime.machine.signatures import Signature
from edgezoo.runtime.spec import Spec


class TimetableConstants(NamedTuple):
    channel: int
    base: float
    step: float
    per_tolerance: float
    codes: list[int]
    """Each hour's low and high one."""


class RoundingConstants(NamedTuple):
    figures: list[float]
    """In Q20 a reading's factor and offset; then those that open the C's ez_rounding."""
    steps: list[float]
    own: list[float]
    leak: list[float]
    repeat_patience: int
    channel: int
    first_decimal: int
    decimals: list[tuple[float, int]]
    """Each round step, and its patience."""
    group: int
    is_counter: bool


@dataclass(frozen=True)
class MachineConstants:
    counters: Sequence[tuple[int, float]]
    """Channel and lift, or in Q20 the step of the rounding that the lift brings."""
    angles: Sequence[tuple[Any, ...]]
    """Channel, centre, turn, and whether it is folded."""
    turns: Sequence[tuple[int, float]]
    """Channel and turn, in the units of levels, of each angle that a lesson may find pointing elsewhere."""
    states: Sequence[tuple[Any, ...]]
    """Channel, the lowest and highest known reading, and what stands for any other."""
    timetables: Sequence[TimetableConstants]
    signatures: Sequence[Signature]
    """Their errors are sums over the window."""
    usual: Sequence[float]
    """Each channel's lowest and highest usual level."""
    profile: Sequence[tuple[Any, ...]]
    """Each channel's width, roughness, spread, middle, and whether it switches and is fixed."""
    roundings: Sequence[RoundingConstants]
    rounding_places: Sequence[int]
    """Each channel's among those, or -1."""

    @classmethod
    def of(cls, spec: Spec, readings: Readings | None) -> Self:
        """`readings` are those of Q20."""
        known, numbers = spec.known, _Numbers(spec, readings)
        angles = [
            (each.channel, *(readings.arc(each) if readings else (each.centre, each.turn)), each.folded)
            for each in known.kinds.angles
        ]
        states = [
            (each.channel, *(readings.bounds_of(each) if readings else each.bounds))
            for each in known.kinds.states
        ]
        columns = []
        if profile := known.profile:
            sizes = np.subtract(profile.upper, profile.lower), profile.roughness, profile.spread
            columns = [numbers.wide(numbers.gain * each) for each in sizes]
            columns += [numbers.levels(profile.middle), profile.switches, profile.fixed]
        firsts = accumulate((len(each.decimals) for each in known.rounding), initial=0)
        places = {each.channel: at for at, each in enumerate(known.rounding)}
        return cls(
            [
                (each.channel, readings.step_of(each) if readings else each.lift)
                for each in known.kinds.counters
            ],
            angles,
            [
                (each.channel, numbers.wide(each.turn * numbers.gain[each.channel]))
                for each in known.kinds.angles
                if not each.folded
            ],
            states,
            [numbers.timetable(each) for each in known.rhythm.timetables] if known.rhythm else [],
            [numbers.signature(each) for each in known.signatures],
            np.transpose([*map(numbers.levels, profile.usual)]).ravel().tolist() if profile else [],
            list(zip(*columns, strict=True)),
            list(map(numbers.rounding, known.rounding, firsts)),
            [places.get(channel, -1) for channel in range(len(spec.channels))],
        )


class _Numbers:
    def __init__(self, spec: Spec, readings: Readings | None) -> None:
        self._window, self._readings, ones = spec.window, readings, np.ones(len(spec.channels))
        self.gain = readings.gain.astype(np.float64) / ONE if readings else ones
        self._centre = readings.centre.astype(np.float64) if readings else 0 * ones

    def levels(self, values: Any) -> Any:
        """One for each channel."""
        row: Array = np.broadcast_to(np.asarray(values, np.float64), self.gain.shape)
        return (self._readings.from_floats(row) if self._readings else row).tolist()

    def wide(self, values: Any) -> Any:
        values = np.asarray(values, np.float64)
        if self._readings:
            values = np.rint(np.clip(values * WIDE_ONE, -WIDE_MAX // 2, WIDE_MAX // 2)).astype(np.int64)
        return values.tolist()

    def timetable(self, table: Timetable) -> TimetableConstants:
        gain, centre = self.gain[table.channel], self._centre[table.channel]
        base, step, per_tolerance = self.wide(
            [(table.base - centre) * gain, table.step * gain, 1 / (table.tolerance * gain)]
        )
        codes = np.transpose([table.low, table.high]).ravel().tolist()
        return TimetableConstants(table.channel, base, step, per_tolerance, codes)

    def rounding(self, rounding: Rounding, first_decimal: int) -> RoundingConstants:
        at = rounding.channel
        gain, centre, place = self.gain[at], self._centre[at], []
        if self._readings:
            unscaled = self._readings.unscaled.get(at)
            units = gain / unscaled.per_reading if unscaled else 1 / ONE
            place = self.wide([units * WIDE_ONE, 0 if unscaled else centre * gain])
        sizes = [rounding.mean - centre, rounding.spread, rounding.blur, rounding.least_change]
        sizes += [rounding.still_step, rounding.low - centre, rounding.high - centre]
        return RoundingConstants(
            place + self.wide(gain * np.array(sizes)),
            self.wide(gain * np.array(rounding.steps)),
            self.wide(rounding.own),
            self.wide(rounding.leak),
            rounding.repeat_patience,
            at,
            first_decimal,
            list(zip(self.wide(gain * np.array(rounding.decimals)), rounding.decimal_patience, strict=True)),
            rounding.group,
            rounding.is_counter,
        )

    def signature(self, signature: Signature) -> Signature:
        ranges = ("onset_low", "onset_high", "low", "high")
        return replace(
            signature,
            **{name: self.levels(getattr(signature, name)) for name in ranges},
            error=self.wide(np.multiply(signature.error, self._window)),
            onset_error=self.wide(np.multiply(signature.onset_error, self._window)),
            least_score=self.wide(signature.least_score),
            jump=self._change(signature.jump, signature.lead),
        )

    def _change(self, size: float, channel: int) -> float:
        """In the units of levels, and 0 only if it was."""
        if not self._readings:
            return size
        return int(np.sign(size) * min(np.ceil(abs(size) * self.gain[channel] * ONE), MAX))
