"""Turns a float graph into one of the integer operations in `arithmetic`, each value narrow or wide.

Weights and activations are narrow. Squares, quotients, exponentials and products of two unbounded values
are wide, as is all that is computed from them until a root, a logarithm or a comparison.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edgezoo.core.arrays import Array
from edgezoo.core.errors import InputError
from edgezoo.export.graph.builder import live_nodes
from edgezoo.export.graph.check import checked
from edgezoo.export.graph.ir import Body, Graph, Node, Op, Shape, Value, Variable, constant
from edgezoo.export.graph.primitives import UPDATED_INPUTS, prepare
from edgezoo.export.quantize.q20.arithmetic import BITS, ELEMENTWISE, WIDE_BITS, quantized, saturate
from edgezoo.export.quantize.q20.intervals import ANY, MOVES, Interval, interval_of
from edgezoo.export.quantize.q20.learners import HotellingKernel, RlsKernel

OPERATIONS = {
    *ELEMENTWISE,
    *MOVES,
    *UPDATED_INPUTS,
    Op.WHERE,
    Op.SUM,
    Op.SUM_WIDE,
    Op.MEAN,
    Op.DENSE,
    Op.CONV,
    Op.LOOP,
    Op.FRAME_POWERS,
}
RANGE = 2.0 ** (31 - BITS)
SMALL = 16.0
"""Up to this a factor counts as bounded. RLS features are clipped to it."""
TAME_EXPONENT = 4.5
"""The exponential of no more than this, of either sign, keeps its digits as a narrow number."""
FAINT = 2.0**-10
"""A constant below this would lose too many digits as a narrow number."""


class Wide(Value):
    """A value with 32 fraction bits in 64. Any other is narrow."""


def lower(graph: Graph) -> Graph:
    """The inputs of the result are narrow, and its constants and initial values are integers."""
    graph = prepare(graph)
    # Each variable is taken to be narrow and bounded, until its next value shows otherwise.
    assumed = {each.current: (False, max(1.0, float(np.abs(each.initial).max()))) for each in graph.variables}
    while True:
        lowering = _Lowering()
        lowered = lowering.graph(graph, assumed)
        found = {}
        for each in graph.variables:
            (wide, bound), following = assumed[each.current], lowering.values.get(each.next, each.next)
            grows = lowering.bound(following) > bound * (1 + 1e-6)
            found[each.current] = (wide or isinstance(following, Wide), ANY.high if grows else bound)
        if found == assumed:
            return checked(lowered, "lowering to Q20", OPERATIONS)
        assumed = found


class _Lowering:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.values: dict[Value, Value] = {}
        self._intervals: dict[Value, Interval] = {}
        self._initial: dict[Value, Array] = {}
        self._integers: dict[Value, Array] = {}

    def graph(self, graph: Graph, assumed: Mapping[Value, tuple[bool, float]]) -> Graph:
        if "learn" in graph.inputs:
            self._intervals[graph.inputs["learn"]] = Interval(0, 1)
        for variable in graph.variables:
            wide, bound = assumed[variable.current]
            current = self.values[variable.current] = (Wide if wide else Value)(variable.current.shape)
            self._intervals[current], self._initial[current] = Interval(-bound, bound), variable.initial
        self._walk(graph.nodes)
        outputs = {name: self.values.get(value, value) for name, value in graph.outputs.items()}
        outputs.update(
            {name: self._as(True, outputs[name]) for name in ("score", "error") if name in outputs}
        )
        variables = []
        for variable in graph.variables:
            current = self.values[variable.current]
            wide = isinstance(current, Wide)
            following = self._as(wide, self.values.get(variable.next, variable.next))
            initial = self._integers.get(current, self._as(wide, constant(variable.initial)).array)
            variables.append(Variable(current, following, initial, variable.learned))
        nodes = live_nodes(self.nodes, [*outputs.values(), *(variable.next for variable in variables)])
        return replace(graph, nodes=nodes, outputs=outputs, variables=variables)

    def bound(self, value: Value) -> float:
        """The largest magnitude that a value can have."""
        return self._interval(value).magnitude

    def _interval(self, value: Value) -> Interval:
        if value.data is None:
            return self._intervals.get(value, ANY)
        return Interval(float(value.data.min()), float(value.data.max()))

    def _walk(self, nodes: Sequence[Node]) -> None:
        special: dict[Op, Callable[..., Sequence[Value]]] = {
            Op.LOOP: self._loop,
            Op.RLS: self._rls,
            Op.HOTELLING: self._hotelling,
        }
        for node in nodes:
            inputs = [self.values.get(value, value) for value in node.inputs]
            results = special[node.op](node, *inputs) if node.op in special else [self._plain(node, inputs)]
            self.values.update(zip(node.outputs, results, strict=True))

    def _emit(self, op: Op, inputs: Sequence[Value], shape: Shape, wide: bool, **attrs: Any) -> Value:
        self.nodes.append(Node(op, inputs, [(Wide if wide else Value)(shape)], attrs))
        return self.nodes[-1].output

    def _as(self, wide: bool, value: Value) -> Value:
        """`value` in one of the two formats. Constants stay float up to here."""
        if value.data is not None:
            integers = quantized(value.data, WIDE_BITS if wide else BITS)
            return Wide(value.shape, integers) if wide else Value(value.shape, saturate(integers))
        if isinstance(value, Wide) == wide:
            return value
        return self._emit(Op.WIDEN if wide else Op.NARROW, [value], value.shape, wide)

    def _apply(self, op: Op, inputs: Sequence[Value], wide_in: bool, wide_out: bool) -> Value:
        shape = np.broadcast_shapes(*(value.shape for value in inputs))
        return self._emit(op, [self._as(wide_in, value) for value in inputs], shape, wide_out)

    def _plain(self, node: Node, inputs: Sequence[Value]) -> Value:
        op = node.op
        if op in (Op.DENSE, Op.CONV):
            return self._product(node, *inputs)
        if op == Op.FRAME_POWERS:
            return self._emit(op, [self._as(False, inputs[0])], node.output.shape, True, **node.attrs)
        if op == Op.WHERE:
            return self._where(*inputs)
        if op in (Op.SUM, Op.MEAN):
            result = self._total(op, inputs[0], node.attrs["axes"], node.output.shape)
        elif op in MOVES:
            wide = any(isinstance(value, Wide) for value in inputs)
            result = self._emit(
                op, [self._as(wide, x) for x in inputs], node.output.shape, wide, **node.attrs
            )
        elif op == Op.EXP and self.bound(inputs[0]) <= TAME_EXPONENT:
            result = self._as(False, self._elementwise(op, inputs))
            self._intervals[result] = Interval(*map(math.exp, self._interval(inputs[0])))
            return result
        else:
            result = self._elementwise(op, inputs)
        self._intervals[result] = interval_of(op, [self._interval(value) for value in inputs])
        return result

    def _where(self, flag: Value, *sides: Value) -> Value:
        wide = any(isinstance(value, Wide) for value in sides)
        operands = [self._as(False, flag), *(self._as(wide, value) for value in sides)]
        result = self._emit(Op.WHERE, operands, sides[0].shape, wide)
        self._intervals[result] = interval_of(Op.CONCAT, [self._interval(value) for value in sides])
        return result

    def _elementwise(self, op: Op, inputs: Sequence[Value]) -> Value:
        x, last = inputs[0], inputs[-1]
        if op in (Op.TANH, Op.SIGMOID, Op.EXP):
            return self._apply(op, inputs, False, op == Op.EXP)
        if op in (Op.SQRT, Op.LOG):
            return self._apply(op, inputs, True, False)
        if op == Op.RELU:
            return self._elementwise(Op.MAX, [x, constant(np.zeros((1,) * len(x.shape)))])
        if op == Op.DIV and last.data is not None and last.data.all():
            return self._elementwise(Op.MUL, [x, constant(1 / last.data)])
        if op in (Op.MIN, Op.MAX) and last.data is not None and not isinstance(x, Wide):
            idle = (last.data >= RANGE if op == Op.MIN else last.data <= -RANGE).all()
            if idle and np.broadcast_shapes(x.shape, last.shape) == x.shape:
                return self._emit(Op.RESHAPE, [x], x.shape, False)  # Saturation has done it.
        if op == Op.DIV or any(map(self._needs_width, inputs)):
            return self._apply(Op(f"{op}_wide"), inputs, True, op != Op.LESS)
        unbounded = all(value.data is None and self.bound(value) > SMALL for value in inputs)
        if op == Op.MUL and unbounded:
            return self._apply(Op.PRODUCT, inputs, False, True)
        return self._apply(op, inputs, False, op == Op.SQUARE)

    def _needs_width(self, value: Value) -> bool:
        if value.data is None:
            return isinstance(value, Wide)
        return 0 < self.bound(value) < FAINT or self.bound(value) >= RANGE

    def _total(self, op: Op, x: Value, axes: Sequence[int], shape: Shape) -> Value:
        count = x.size // math.prod(shape)
        if not isinstance(x, Wide):
            return self._emit(op, [x], shape, False, axes=axes, share=round(2**30 / count))
        total = self._emit(Op.SUM_WIDE, [x], shape, True, axes=axes)
        share = Value((1,) * len(shape), np.full((1,) * len(shape), 1 / count))
        return self._apply(Op.MUL_WIDE, [total, share], True, True) if op == Op.MEAN else total

    def _product(self, node: Node, x: Value, weight: Value, bias: Value) -> Value:
        rows = np.abs(weight.array).reshape(weight.shape[0], -1)
        # Within these limits no 64-bit sum can overflow, whatever the input.
        fits = rows.max() < RANGE and rows.sum(axis=1).max() < 1.9 * RANGE and self.bound(bias) < RANGE
        if node.op == Op.DENSE and (isinstance(x, Wide) or not fits):
            column = self._emit(Op.RESHAPE, [self._as(True, x)], (*x.shape[:-1], 1, x.shape[-1]), True)
            matrix = constant(weight.array.reshape((1,) * (len(x.shape) - 1) + weight.shape))
            terms = self._apply(Op.MUL_WIDE, [column, matrix], True, True)
            total = self._total(Op.SUM, terms, (len(x.shape),), node.output.shape)
            shift = constant(bias.array.reshape((1,) * (len(x.shape) - 1) + bias.shape))
            return self._apply(Op.ADD_WIDE, [total, shift], True, True)
        if not fits:
            raise InputError(
                f"A convolution has weights beyond the range of Q20, +/-{RANGE:,.0f}. "
                "Train with data.scale standard, or use float32."
            )
        operands = [self._as(False, value) for value in (x, weight, bias)]
        return self._emit(node.op, operands, node.output.shape, False, **node.attrs)

    def _loop(self, node: Node, x: Value) -> Sequence[Value]:
        assert node.body is not None
        inner = _Lowering()
        inner._walk(node.body.nodes)
        outputs = [inner._as(False, inner.values[value]) for value in node.body.outputs]
        body = Body(node.body.inputs, inner.nodes, outputs)
        self.nodes.append(replace(node, inputs=[self._as(False, x)], body=body))
        return node.outputs

    def _rls(
        self, node: Node, features: Value, target: Value, weight: Value, root: Value, learn: Value
    ) -> Sequence[Value]:
        largest = self.bound(features)
        if largest > SMALL:
            features = self._elementwise(Op.MIN, [features, constant([SMALL])])
            features = self._elementwise(Op.MAX, [features, constant([-SMALL])])
        kernel = RlsKernel.of(node.attrs, self._initial[root], min(largest, SMALL))
        self._integers[root] = quantized(self._initial[root], kernel.root_bits)
        inputs = [self._as(False, features), self._as(False, target), weight, root, self._as(False, learn)]
        self.nodes.append(Node(Op.RLS, inputs, node.outputs, {"kernel": kernel}))
        return node.outputs

    def _hotelling(self, node: Node, loss: Value, *others: Value) -> Sequence[Value]:
        *statistics, learn = others
        kernel, outputs = HotellingKernel.of(node.attrs), [Wide(()) for _ in node.outputs]
        initial = kernel.statistics(*(float(self._initial[each]) for each in statistics))
        self._integers.update(zip(statistics, map(np.asarray, initial), strict=True))
        inputs = [self._as(True, loss), *statistics, self._as(False, learn)]
        self.nodes.append(Node(Op.HOTELLING, inputs, outputs, {"kernel": kernel}))
        return outputs
