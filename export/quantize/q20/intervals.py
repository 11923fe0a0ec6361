"""What can be said about the range of an operation's result from the ranges of its operands."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from edgezoo.export.graph.ir import LAYOUT, Op
from edgezoo.export.quantize.q20.arithmetic import WIDE_MAX, WIDE_ONE

MOVES = (*LAYOUT, Op.AMAX)


class Interval(NamedTuple):
    low: float
    high: float

    @property
    def magnitude(self) -> float:
        return max(-self.low, self.high)


ANY = Interval(-WIDE_MAX / WIDE_ONE, WIDE_MAX / WIDE_ONE)


def interval_of(
    op: Op, operands: Sequence[Interval], whole: Interval = ANY, least: float = 1 / WIDE_ONE
) -> Interval:
    """`whole` is the range of the type of number, and `least` its least positive value."""
    a, b = operands[0], operands[-1]
    match op:
        case Op.TANH:
            ends = [-1.0, 1.0]
        case Op.SIGMOID | Op.LESS:
            ends = [0.0, 1.0]
        case Op.ADD:
            ends = [a.low + b.low, a.high + b.high]
        case Op.SUB:
            ends = [a.low - b.high, a.high - b.low]
        case Op.MUL | Op.SQUARE:
            ends = [x * y for x in a for y in b]
        case Op.MIN:
            ends = list(map(min, a, b))
        case Op.MAX:
            ends = list(map(max, a, b))
        case Op.ABS | Op.RELU:
            ends = [0.0, a.magnitude]
        case Op.SQRT:
            ends = [0.0, math.sqrt(a.magnitude)]
        case Op.LOG:
            ends = [math.log(max(end, least)) for end in a]
        case _:
            ends = [end for each in operands for end in each] if op in (*MOVES, Op.MEAN) else list(whole)
    return Interval(max(min(ends), whole.low), min(max(ends), whole.high))
