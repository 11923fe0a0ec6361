"""From readings, as floats or as integer counts, to scaled Q20 numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from edgezoo.core.arrays import Array, Floats
from edgezoo.core.errors import InputError
from edgezoo.export.graph.ir import Graph, Op
from edgezoo.export.quantize.q20.arithmetic import MAX, MIN, ONE, WIDE_MAX, WIDE_ONE, rounded, saturate
from edgezoo.export.quantize.q20.lowering import RANGE
from edgezoo.runtime.machine.kinds import Angle, Counter, Kinds, Switch

FINEST_STEP = 3e-6
"""A default count is between this and ten times this, in scaled units."""
FINEST_RISE = 1e-3
"""The same for a counter, whose total should take long to outgrow an int32."""
HEADROOM = 4
"""A default count lets an int32 hold so many times a counter's highest total, or so many turns."""
FLOAT_LIMIT = np.float32(2**31 - 128)  # The largest float32 that is an int32.


class Conversion(NamedTuple):
    """scaled = saturate(round(saturate(count - zero) * factor / 2^shift) + bias)"""

    zero: int
    factor: int
    shift: int
    bias: int


class Unscaled(NamedTuple):
    """A total or an angle outgrows the scaled range, so it stays in units of its own until it is a level.

    A unit is a power of two, so that a float loses nothing, and near the last place of a scaled number.
    """

    per_reading: float
    per_count: int
    """Wide, as is `factor`."""
    offset: int
    factor: int
    centre: int

    @classmethod
    def of(cls, centre: float, gain: float, scale: float, offset: float) -> Self:
        units = 2.0 ** math.ceil(math.log2(gain * ONE))
        figures = scale * units * WIDE_ONE, offset * units, gain * ONE / units * WIDE_ONE, centre * gain * ONE
        return cls(units, *(_limited(round(each)) for each in figures))

    def from_count(self, count: int) -> int:
        return _limited(_times(count, self.per_count) + self.offset)

    def scaled(self, level: int) -> int:
        return min(max(_times(level, self.factor) - self.centre, MIN), MAX)


@dataclass(frozen=True)
class Readings:
    centre: Floats
    gain: Floats
    """Times 2^20."""
    counts: Sequence[tuple[float, float]]
    """Each channel's (scale, offset): reading = count * scale + offset."""
    conversions: Sequence[Conversion]
    unscaled: Mapping[int, Unscaled]
    """By channel, for counters and angles."""
    kinds: Kinds
    fill: Floats

    @classmethod
    def split_from(cls, graph: Graph, given: Mapping[str, tuple[float, float]]) -> tuple[Self, Graph]:
        """A captured graph's input scaling, and the graph that takes scaled rows."""
        centring, scaling, *rest = graph.nodes
        assert (centring.op, scaling.op, centring.inputs[0]) == (Op.SUB, Op.MUL, graph.inputs["window"])
        centre, gain = (node.inputs[1].array.ravel() for node in (centring, scaling))
        gain, kinds = np.minimum(gain, 1e32), graph.spec.known.kinds
        reaches = {each.channel: (each.highest, FINEST_RISE) for each in kinds.counters}
        reaches |= {each.channel: (each.turn, FINEST_STEP) for each in kinds.angles}
        counts, conversions, unscaled = [], [], {}
        for at, channel in enumerate(graph.spec.channels):
            middle, slope = float(centre[at]), float(gain[at])
            if at in reaches:
                counts.append(given.get(channel) or _counts_from_zero(1 / slope, *reaches[at]))
                unscaled[at] = Unscaled.of(middle, slope, *counts[-1])
                conversions.append(Conversion(0, 0, 0, 0))
            else:
                counts.append(given.get(channel) or _default_counts(middle, 1 / slope))
                conversions.append(_conversion(channel, middle, slope, *counts[-1]))
        scaled = replace(graph, inputs={**graph.inputs, "window": scaling.output}, nodes=rest)
        fill = np.array(graph.spec.fill, np.float32)
        return cls(centre, gain * np.float32(ONE), counts, conversions, unscaled, kinds, fill), scaled

    def check_range(self, channels: Sequence[str], normal: Sequence[Floats]) -> None:
        for rows in normal:
            usual = np.median(np.abs(self.from_floats(rows)), axis=0)
            if usual.max() > MAX / 2:
                raise InputError(
                    f"Channel {channels[int(usual.argmax())]!r} is too large for Q20, which spans "
                    f"+/-{RANGE:,.0f} after scaling. Train with data.scale standard, or use float32."
                )

    def from_floats(self, rows: Floats) -> Array:
        with np.errstate(over="ignore"):
            scaled = (rows - self.centre) * self.gain
        return np.asarray(np.clip(scaled, -FLOAT_LIMIT, FLOAT_LIMIT).astype(np.int64))

    def from_counts(self, counts: Array) -> Array:
        """The scaled levels of a series [rows, channels] with no reading missing."""
        levels = self.scaled_counts(counts)
        for counter in self.kinds.counters:
            at, units, last = counter.channel, self.unscaled[counter.channel], None
            level = self.from_floats(self.fill)[at]
            step = self.step_of(counter)
            for row, total in enumerate(map(units.from_count, counts[:, at].tolist())):
                total = (total + step // 2) // step * step
                fell = last is not None and total < last
                if last is not None and not fell:
                    level = units.scaled(total - last)
                levels[row, at], last = level, None if fell else total
        for angle in self.kinds.angles:
            units, (centre, turn) = self.unscaled[angle.channel], self.arc(angle)
            for row, x in enumerate(map(units.from_count, counts[:, angle.channel].tolist())):
                away = (x - centre + turn // 2) % turn - turn // 2
                levels[row, angle.channel] = units.scaled(centre + (abs(away) if angle.folded else away))
        for state in self.kinds.states:
            low, high, unknown = self.bounds_of(state)
            column = levels[:, state.channel]
            column[(column < low) | (column > high)] = unknown
        return levels

    def bounds_of(self, state: Switch) -> tuple[int, int, int]:
        """Its `bounds`, scaled. However wide its range, they leave a last place to spare for rounding."""
        wanted = np.array([*state.bounds, state.low, state.high])[:, None]
        low, high, unknown, least, most = self.from_floats(wanted)[:, state.channel].tolist()
        return min(low, least - 1), max(high, most + 1), unknown

    def step_of(self, counter: Counter) -> int:
        """That of its rounding, unscaled: a power of two."""
        return min(max(1, int(counter.step * self.unscaled[counter.channel].per_reading)), 1 << 60)

    def arc(self, angle: Angle) -> tuple[int, int]:
        """Its centre and its turn, unscaled."""
        units = self.unscaled[angle.channel].per_reading
        return round(angle.centre * units), max(1, round(angle.turn * units))

    def scaled_counts(self, counts: Array) -> Array:
        """Whatever their kind; 0 for counters and angles."""
        zero, factor, shift, bias = np.array(self.conversions, np.int64).T
        return saturate(rounded(saturate(counts.astype(np.int64) - zero) * factor, shift) + bias)

    def to_counts(self, rows: Floats) -> Array:
        """The nearest counts. The least int32 is left out, as it marks a missing reading."""
        scale, offset = np.array(self.counts).T
        return np.asarray(np.clip(np.rint((rows - offset) / scale), MIN + 1, MAX).astype(np.int64))


def _default_counts(centre: float, spread: float) -> tuple[float, float]:
    """A power of ten as the scale, and no offset unless the readings would outgrow an int32 without one."""
    power = math.ceil(math.log10(spread * FINEST_STEP))
    scale = float(f"1e{power}")
    return scale, 0.0 if abs(centre) + RANGE * spread < MAX * scale else round(centre, -power - 5)


def _counts_from_zero(spread: float, highest: float, finest: float) -> tuple[float, float]:
    return float(f"1e{math.ceil(math.log10(max(spread * finest, HEADROOM * highest / MAX)))}"), 0.0


def _limited(wide: int) -> int:
    return min(max(wide, -WIDE_MAX), WIDE_MAX)


def _times(a: int, wide: int) -> int:
    size = (abs(a * wide) + WIDE_ONE // 2) // WIDE_ONE
    return _limited(-size if a * wide < 0 else size)


def _conversion(channel: str, centre: float, gain: float, scale: float, offset: float) -> Conversion:
    middle, step = (centre - offset) / scale, scale * gain * ONE
    if not abs(middle) < MAX:
        raise InputError(
            f"With scale {scale:g} and offset {offset:g}, a normal reading of {channel!r} is {middle:.3g} "
            "counts, which no int32 holds. Change --counts."
        )
    zero, step = round(middle), min(max(step, -MAX), MAX)
    shift = min(max(30 - math.frexp(step)[1], 0), 62)
    return Conversion(zero, round(step * 2**shift), shift, round((zero - middle) * step))
