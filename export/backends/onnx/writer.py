"""Writes the nodes of a body as ONNX operators.

A value's tensor has its elements in the same order, but whatever shape spares a reshape.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from onnx import TensorProto, helper

from edgezoo.core.arrays import Array
from edgezoo.export.backends.onnx.integers import integer_product
from edgezoo.export.backends.onnx.scope import FREE, Scope, Tensor
from edgezoo.export.backends.onnx.shapes import as_matrix, broadcast, cuts, resized, without_leading_ones
from edgezoo.export.graph.ir import BINARY, UNARY, Body, Node, Op, Shape, Value

MOST_SPREAD = 256  # A constant is stored at a result's size up to this, as broadcasting is slow.
MOST_GATHERED = 32  # For so few pieces Gather is quicker than Slice.

_REDUCTIONS = {Op.SUM: "ReduceSum", Op.MEAN: "ReduceMean", Op.AMAX: "ReduceMax"}
# Each cell's ONNX operator, and where its gates lie among PyTorch's.
_CELLS = {"tanh": ("RNN", [0]), "lstm": ("LSTM", [0, 3, 1, 2]), "gru": ("GRU", [1, 0, 2])}


class OnnxWriter:
    def __init__(self, scope: Scope, batch: int, in_integers: bool) -> None:
        """`batch` is 1 or FREE."""
        self._scope, self._batch, self._in_integers = scope, batch, in_integers
        self._add = scope.add
        self._tensors: dict[Value, Tensor] = {}
        self._flags: dict[str, Tensor] = {}  # The booleans that a tensor of 1s and 0s was cast from.
        self._expanded: dict[Value, str] = {}

    def write(self, body: Body, inputs: Sequence[Tensor]) -> list[Tensor]:
        self._tensors.update(zip(body.inputs, inputs, strict=True))
        for node in body.nodes:
            self._tensors[node.output] = self._write(node)
        return [self._tensors[value] for value in body.outputs]

    def _write(self, node: Node) -> Tensor:
        if node.op in BINARY:
            return self._binary(node)
        if node.op in _REDUCTIONS:
            return self._reduce(node, _REDUCTIONS[node.op], **node.attrs)
        if node.op in UNARY and node.op != Op.SQUARE:
            return self._fused(node, node.op.capitalize())
        written: Tensor = getattr(self, f"_{node.op}")(node, **node.attrs)
        return written

    def _whole(self, value: Value) -> Shape:
        return (self._batch, *value.shape)

    def _shaped(self, value: Value, shape: Shape) -> Tensor:
        return self._scope.reshaped(self._tensors[value], shape)

    def _aligned(self, value: Value) -> Tensor:
        """In a shape that ends with the value's own."""
        x, whole = self._tensors[value], self._whole(value)
        if len(x.shape) >= len(value.shape) and without_leading_ones(x.shape) == without_leading_ones(whole):
            return x
        return self._shaped(value, value.shape if self._batch == 1 and len(value.shape) > 1 else whole)

    def _fused(self, node: Node, operator: str, bounds: Sequence[float] = (), **attrs: Any) -> Tensor:
        if "axes" in attrs:
            return self._reduce(node, operator, **attrs)
        x, largest = self._tensors[node.inputs[0]], np.finfo(np.float32).max
        limits = [self._scope.floats(np.clip(bound, -largest, largest)) for bound in bounds]
        return x._replace(name=self._add(operator, x.name, *limits, **attrs))

    def _square(self, node: Node) -> Tensor:
        x = self._tensors[node.inputs[0]]
        return x._replace(name=self._add("Mul", x.name, x.name))

    def _binary(self, node: Node) -> Tensor:
        flags = [self._flags.get(self._tensors[x].name) for x in node.inputs if x.data is None]
        if node.op == Op.MUL and node.output.size == 1 and len(flags) == 2 and flags[0] and flags[1]:
            other = self._scope.reshaped(flags[1], flags[0].shape)
            return self._numbers(other._replace(name=self._add("And", flags[0].name, other.name)))
        left, right = self._operands(node.inputs, node.output)
        name = self._add(node.op.capitalize(), left.name, right.name)
        result = Tensor(name, broadcast(left.shape, right.shape))
        return self._numbers(result) if node.op == Op.LESS else result

    def _operands(self, values: Sequence[Value], result: Value) -> list[Tensor]:
        """In shapes that broadcast as the values do."""
        scope, whole = self._scope, self._whole(result)
        numbers = {x: x.data.flat[0] for x in values if x.data is not None and np.ptp(x.data) == 0}
        full = [self._tensors[x].shape for x in values if x.data is None and x.size == result.size]
        numbers = numbers if full else {}

        def is_simple(x: Value) -> bool:
            is_spread = x.data is not None and result.size <= MOST_SPREAD
            return x.size == result.size or x in numbers or is_spread or x.size == self._batch

        shape = max(full, key=len) if full and all(map(is_simple, values)) else None
        if shape and len(shape) != 2 and self._batch == 1:
            shape = min(full, key=lambda each: len(each) != 2)

        def operand(x: Value) -> Tensor:
            if x in numbers:
                return Tensor(scope.floats(numbers[x]), ())
            if x.data is not None and shape:
                spread = np.broadcast_to(x.data, result.shape).reshape(np.abs(shape))
                return Tensor(scope.floats(spread), spread.shape)
            own = (1, *x.shape) if x.data is not None else self._whole(x)
            wanted = shape or tuple(side for side, most in zip(own, whole, strict=True) if most != 1)
            if x.data is not None:
                return Tensor(scope.floats(x.data.reshape(wanted)), wanted)
            tensor = self._tensors[x]
            fits = without_leading_ones(tensor.shape) in ((), without_leading_ones(wanted))
            return tensor if fits else self._shaped(x, wanted)

        return [operand(x) for x in values]

    def _numbers(self, flags: Tensor) -> Tensor:
        name = self._add("Cast", flags.name, to=TensorProto.FLOAT)
        self._flags[name] = flags
        return flags._replace(name=name)

    def _is_true(self, node: Node, **_: Any) -> Tensor:
        x = self._tensors[node.inputs[0]]
        return self._flags.get(x.name) or x._replace(name=self._add("Cast", x.name, to=TensorProto.BOOL))

    def _where(self, node: Node, sides: Sequence[Body] = ()) -> Tensor:
        flag, given = self._is_true(node), node.inputs[1:]
        if not sides:
            flag = self._scope.reshaped(flag, (self._batch, *[1] * len(node.output.shape)))
            choices = [self._shaped(x, self._whole(x)).name for x in given]
            return Tensor(self._add("Where", flag.name, *choices), self._whole(node.output))
        branches, shape = [], None
        for side in sides:
            scope = Scope(self._scope)
            writer = OnnxWriter(scope, self._batch, self._in_integers)
            (result,) = writer.write(side, [self._tensors[x] for x in given])
            shape = shape or result.shape
            output = helper.make_tensor_value_info(scope.new_name(), TensorProto.FLOAT, shape)
            branches.append(scope.finish(output.name, [], [(output, scope.reshaped(result, shape))]))
        return Tensor(
            self._add("If", flag.name, then_branch=branches[0], else_branch=branches[1]), shape or ()
        )

    def _weight(self, value: Value, arrange: Callable[[Array], Array]) -> str:
        """A weight in float32, as `arrange` lays it out."""
        if value.int8 is None:
            return self._scope.store(arrange(value.array))
        if value not in self._expanded:
            # Not DequantizeLinear: newer onnxruntimes fuse that into a product with 8-bit activations, and
            # the scores would depend on the version.
            integers = self._add(
                "Cast", self._scope.store(arrange(value.int8.integers)), to=TensorProto.FLOAT
            )
            outputs = arrange(np.indices(value.shape, sparse=True)[0])
            self._expanded[value] = self._add("Mul", integers, self._scope.store(value.int8.scale[outputs]))
        return self._expanded[value]

    def _dense(self, node: Node, groups: int = 0) -> Tensor:
        source, weight, bias = node.inputs
        size, outputs = node.output.shape[-1], (groups, 1, -1) if groups else (-1,)
        x = self._aligned(source)
        if len(x.shape) == 1:
            x = self._shaped(source, (1, *x.shape))

        def arrange(array: Array) -> Array:
            return array.reshape(groups, size, -1).transpose(0, 2, 1) if groups else array.T

        if (int8 := weight.int8) and self._in_integers:
            operands = arrange(int8.integers), int8.scale.reshape(outputs)
            name = integer_product(self._scope, x, 1, *operands, partial(self._add, "MatMulInteger"))
        else:
            name = self._add("MatMul", x.name, self._weight(weight, arrange))
        if bias.array.any():
            name = self._add("Add", name, self._scope.store(bias.array.reshape(outputs)))
        return Tensor(name, (*x.shape[:-1], size))

    def _matmul(self, node: Node) -> Tensor:
        left, right = (
            self._aligned(x) if x.data is None else Tensor(self._scope.store(x.data), x.shape)
            for x in node.inputs
        )
        batch = broadcast(left.shape[:-2], right.shape[:-2])
        return Tensor(self._add("MatMul", left.name, right.name), (*batch, *node.output.shape))

    def _conv(self, node: Node, stride: Sequence[int], padding: Sequence[int]) -> Tensor:
        (source, weight, bias), scope, add = node.inputs, self._scope, self._add
        image = self._transposed(self._shaped(source, self._whole(source)), (0, 3, 1, 2))
        height, width, depth = node.output.shape
        options = {"strides": stride, "pads": [*padding, *padding]}

        def arrange(taps: Array) -> Array:
            return taps.transpose(0, 3, 1, 2)

        def multiply(digits: str, *rest: str) -> str:
            images = add("Reshape", digits, scope.integers([-1, *image.shape[1:]]))
            sums = add("ConvInteger", images, *rest, **options)
            return add("Reshape", sums, scope.integers([2, -1, depth, height, width]))

        if (int8 := weight.int8) and self._in_integers:
            name = integer_product(
                scope, image, 3, arrange(int8.integers), int8.scale[:, None, None], multiply
            )
            name = add("Add", name, scope.store(bias.array[:, None, None]))
        else:
            name = add("Conv", image.name, self._weight(weight, arrange), scope.store(bias.array), **options)
        return self._transposed(Tensor(name, (self._batch, depth, height, width)), (0, 2, 3, 1))

    def _recurrent(self, node: Node, cell: str) -> Tensor:
        (op, gates), (steps, units) = _CELLS[cell], node.output.shape

        def arrange(array: Array) -> Array:
            return array.reshape(len(gates), units, -1)[gates].reshape(1, *array.shape)

        x = self._transposed(self._shaped(node.inputs[0], self._whole(node.inputs[0])), (1, 0, 2))
        weights = [self._weight(each, arrange) for each in node.inputs[1:3]]
        biases = self._scope.store(np.concatenate([arrange(each.array) for each in node.inputs[3:]], axis=1))
        options = {"linear_before_reset": 1} if cell == "gru" else {}
        states = self._add(op, x.name, *weights, biases, hidden_size=units, **options)
        states = self._add("Squeeze", states, self._scope.integers([1]))
        return self._transposed(Tensor(states, (steps, self._batch, units)), (1, 0, 2))

    def _reduce(self, node: Node, operator: str, axes: Sequence[int]) -> Tensor:
        (source,), x = node.inputs, self._tensors[node.inputs[0]]
        outer, count = self._batch * math.prod(source.shape[: axes[0]]), source.size // node.output.size
        if not any(x.shape[axis] == count for axis, _ in cuts(x.shape, outer)):
            sides = (self._batch, *source.shape[: axes[0]], count, *source.shape[axes[-1] + 1 :])
            x = self._shaped(source, as_matrix(sides))
        axis = next(axis for axis, _ in cuts(x.shape, outer) if x.shape[axis] == count)
        # A row stays a matrix, to be joined to others or multiplied.
        keep = len(node.output.shape) == len(source.shape) or (axis == 0 and len(x.shape) <= 2)
        if operator == "ReduceSum":
            name = self._add(operator, x.name, self._scope.integers([axis]), keepdims=int(keep))
        else:
            name = self._add(operator, x.name, axes=[axis], keepdims=int(keep))
        return Tensor(name, (*x.shape[:axis], *[1] * keep, *x.shape[axis + 1 :]))

    def _slice(self, node: Node, axis: int, start: int, stop: int, step: int) -> Tensor:
        (source,), x, integers = node.inputs, self._tensors[node.inputs[0]], self._scope.integers
        outer, inner = self._batch * math.prod(source.shape[:axis]), math.prod(source.shape[axis + 1 :])
        is_single = node.output.shape[axis] == 1
        stop, step = (start + 1, 1) if is_single else (stop, step)
        fitting = [
            (at, unit)
            for at, unit in cuts(x.shape, outer)
            if unit == inner
            or (
                step == 1
                and (unit > inner or is_single)
                and not (start * inner % unit or stop * inner % unit)
            )
        ]
        if not fitting:
            x = self._aligned(source)
            fitting = [(axis + len(x.shape) - len(source.shape), inner)]
        at, unit = fitting[0]
        taken = range(start * inner // unit, stop * inner // unit, step)
        if self._batch == 1 and outer * len(taken) <= MOST_GATHERED:
            name = self._add("Gather", x.name, integers(taken), axis=at)
        else:
            bounds = (taken.start, taken.stop, at, step)[: 2 if (at, step) == (0, 1) else 4]
            name = self._add("Slice", x.name, *(integers([number]) for number in bounds))
        return Tensor(name, resized(x.shape, at, len(taken)))

    def _concat(self, node: Node, axis: int) -> Tensor:
        scope, outer = self._scope, self._batch * math.prod(node.output.shape[:axis])
        known = [self._tensors[part] for part in node.inputs if part.data is None]
        whole = self._whole(node.output)

        def sized(shape: Shape, at: int, size: int) -> Shape:
            return resized(shape, at, size // math.prod(resized(shape, at, 1)))

        def reshapes(layout: tuple[Shape, int]) -> tuple[int, bool]:
            count = sum(not scope.has(x, sized(*layout, math.prod(x.shape))) for x in known)
            return count, len(layout[0]) != 2

        layouts = [
            (shape, at)
            for shape in (as_matrix(whole), *(x.shape for x in known), whole)
            for at, unit in cuts(shape, outer)
            if not any(self._batch * part.size % (outer * unit) for part in node.inputs)
        ]
        shape, at = min(layouts, key=reshapes)
        names = []
        for part in node.inputs:
            own = sized(shape, at, self._batch * part.size)
            names.append(
                self._shaped(part, own).name if part.data is None else self._in_batch(part.data, own)
            )
        return Tensor(self._add("Concat", *names, axis=at), sized(shape, at, math.prod(whole)))

    def _in_batch(self, array: Array, shape: Shape) -> str:
        add, integers = self._add, self._scope.integers
        one = self._scope.store(array.reshape(np.abs(shape)))
        if self._batch != FREE:
            return one
        batch = add("Gather", add("Shape", "window"), integers([0]))
        return add("Expand", one, add("Concat", batch, integers(shape[1:]), axis=0))

    def _repeat(self, node: Node, axis: int, count: int) -> Tensor:
        x = self._aligned(node.inputs[0])
        name = self._add("Expand", x.name, self._scope.integers(node.output.shape))
        return Tensor(name, broadcast(x.shape, node.output.shape))

    def _reshape(self, node: Node) -> Tensor:
        return self._tensors[node.inputs[0]]

    def _transpose(self, node: Node, order: Sequence[int]) -> Tensor:
        x = self._aligned(node.inputs[0])
        leading = len(x.shape) - len(order)
        return self._transposed(x, [*range(leading), *(leading + axis for axis in order)])

    def _transposed(self, x: Tensor, order: Sequence[int]) -> Tensor:
        return Tensor(self._add("Transpose", x.name, perm=order), tuple(x.shape[axis] for axis in order))
