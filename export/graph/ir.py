"""One step of a detector as a list of operations on float32 tensors.

Shapes leave out the batch. Weights are constants, laid out with the summed dimension last.

| op | inputs | attrs |
| --- | --- | --- |
| dense | x [..., in], weight [out, in], bias [out] | |
| conv | x [h, w, in], weight [out, kh, kw, in], bias [out] | stride, padding: (along h, along w) |
| recurrent | x [steps, in], weight [gates * n, in], feedback [gates * n, n], a bias for each | cell |
| matmul | a [m, k], b [k, n], neither constant | |
| frame_powers | x [rows, samples] | corners: see the zoo's function of that name |
| BINARY | two of one rank, broadcast as in numpy; `less` gives 1 or 0 | |
| UNARY | one | |
| where | one flag of 1 or 0, with no shape; the result if it is 1; the result if it is 0 | |
| REDUCTIONS | one | axes: adjacent ones; the output may keep them at size 1 |
| slice | one | axis, start, stop, step |
| concat | any number | axis |
| repeat | one, of size 1 along the axis | axis, count |
| reshape | one | |
| transpose | one | order |
| is_true | one of 1s and 0s; the output is boolean | |

`recurrent` starts from zeros and gives every step's state; its cell is tanh, lstm or gru, with gates in
PyTorch's order. A function marked `fused` in the zoo is `rls`, `hotelling` or else `fused`, and has a `body`
that computes it. `branches` finds the work that a `where` lets a back end skip. `check` holds every pass to
this table.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Any

import numpy as np

from edgezoo.core.arrays import Array
from edgezoo.runtime.spec import Spec


class Op(StrEnum):
    """An elementwise operation's value is also the name of its C kernel, after `ez_`."""

    ABS, EXP, LOG, RELU = auto(), auto(), auto(), auto()
    SIGMOID, SQRT, SQUARE, TANH = auto(), auto(), auto(), auto()
    ADD, DIV, LESS, MAX, MIN, MUL, SUB = auto(), auto(), auto(), auto(), auto(), auto(), auto()
    WHERE = auto()
    AMAX, MEAN, SUM = auto(), auto(), auto()
    SLICE, CONCAT, REPEAT, RESHAPE, TRANSPOSE = auto(), auto(), auto(), auto(), auto()
    DENSE, CONV, RECURRENT, MATMUL = auto(), auto(), auto(), auto()
    FRAME_POWERS = auto()
    RLS, HOTELLING, FUSED = auto(), auto(), auto()
    IS_TRUE = auto()  # Made by `flatten_state`.
    LOOP = auto()  # Made by `primitives.prepare`.
    # Made by the lowering to Q20.
    WIDEN, NARROW, PRODUCT = auto(), auto(), auto()
    ABS_WIDE, SQUARE_WIDE, ADD_WIDE, DIV_WIDE, LESS_WIDE = auto(), auto(), auto(), auto(), auto()
    MAX_WIDE, MIN_WIDE, MUL_WIDE, SUB_WIDE, SUM_WIDE = auto(), auto(), auto(), auto(), auto()


UNARY = (Op.ABS, Op.EXP, Op.LOG, Op.RELU, Op.SIGMOID, Op.SQRT, Op.SQUARE, Op.TANH)
BINARY = (Op.ADD, Op.DIV, Op.LESS, Op.MAX, Op.MIN, Op.MUL, Op.SUB)
REDUCTIONS = (Op.AMAX, Op.MEAN, Op.SUM)
LAYOUT = (Op.SLICE, Op.CONCAT, Op.REPEAT, Op.RESHAPE, Op.TRANSPOSE)
FUSED = (Op.RLS, Op.HOTELLING, Op.FUSED)
CAPTURED = frozenset(
    [
        *UNARY,
        *BINARY,
        *REDUCTIONS,
        *LAYOUT,
        *FUSED,
        Op.WHERE,
        Op.DENSE,
        Op.CONV,
        Op.RECURRENT,
        Op.MATMUL,
        Op.FRAME_POWERS,
    ]
)

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Int8:
    """A weight as `integers * scale`, symmetric, with one scale for each output."""

    integers: Array
    """int8 in -127..127, in the weight's shape."""
    scale: Array
    """float32 [out]"""
    input_range: float
    """The largest magnitude that met this weight on normal rows."""
    output_ranges: Array
    """The same for each of its outputs: a convolution's with the bias, and a dense layer's without."""


@dataclass(frozen=True, eq=False)
class Value:
    shape: Shape
    data: Array | None = None
    """The content, for a constant."""
    int8: Int8 | None = None
    """Set on the weights of an int8 graph. `data` is then what the integers stand for."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def array(self) -> Array:
        assert self.data is not None
        return self.data


def constant(data: Any) -> Value:
    array = np.array(data, np.float32, order="C")
    return Value(array.shape, array)


@dataclass(frozen=True, eq=False)
class Node:
    op: Op
    inputs: Sequence[Value]
    outputs: Sequence[Value]
    attrs: Mapping[str, Any] = field(default_factory=dict)
    body: "Body | None" = None

    @property
    def output(self) -> Value:
        (only,) = self.outputs
        return only


@dataclass(frozen=True)
class Body:
    """A fused operation in plain ones, with values of its own."""

    inputs: Sequence[Value]
    nodes: Sequence[Node]
    outputs: Sequence[Value]


@dataclass(frozen=True)
class Variable:
    """Something that a step reads and leaves for the next one."""

    current: Value
    next: Value
    initial: Array
    learned: bool
    """Whether it outlives a long gap."""


@dataclass(frozen=True)
class Graph:
    """As captured, the inputs are `window` and `learn` (1 on a valid step while learning is not paused, else
    0), and the outputs are `loss`, `score` and `error`. Nodes are in the order to run them."""

    spec: Spec
    inputs: Mapping[str, Value]
    nodes: Sequence[Node]
    outputs: Mapping[str, Value]
    variables: Sequence[Variable] = ()
