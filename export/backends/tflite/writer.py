"""Writes a graph as a TFLite file, in operators that LiteRT, tflite-runtime and TFLite Micro all have.

Recurrent layers are unrolled: the fused operators keep their state from one call to the next, and TFLite
Micro lacks most of them.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from edgezoo.core.arrays import Array
from edgezoo.export.backends.tflite.flatbuffer import TfliteModel, schema
from edgezoo.export.graph.bodies import as_body, forked, throughout, tidied
from edgezoo.export.graph.fourier import fft_as_products
from edgezoo.export.graph.grouping import grouped
from edgezoo.export.graph.ir import UNARY, Body, Graph, Int8, Node, Op, Shape, Value, constant
from edgezoo.export.graph.passes import flatten_state, inline_fused, unroll
from edgezoo.export.graph.turns import merge_turns
from edgezoo.runtime.spec import METADATA_KEY

MAX_CONCAT_INPUTS = 8  # TFLite Micro refuses many more.

HEADROOM = 16  # An int16 activation spans this many times its range on normal rows.
MIN_RANGE = 1e-3  # A tensor whose range is near zero aborts the interpreter.
MAX_OVERSHOOT = 1 << 13  # The kernels hold a result in an int32 before they clip it to an int16.
NO_TENSOR = -1

# The operator and its options table.
_DIRECT = {
    **{op: (op.upper(), None) for op in UNARY if op != Op.SIGMOID},
    **{op: (op.upper(), op.capitalize()) for op in (Op.ADD, Op.DIV, Op.MUL, Op.SUB)},
    Op.SIGMOID: ("LOGISTIC", None),
    Op.MAX: ("MAXIMUM", None),
    Op.MIN: ("MINIMUM", None),
    Op.MATMUL: ("BATCH_MATMUL", "BatchMatMul"),
}
_REDUCTIONS = {Op.SUM: "SUM", Op.MEAN: "MEAN", Op.AMAX: "REDUCE_MAX"}


def to_tflite(graph: Graph) -> bytes:
    graph = flatten_state(merge_turns(unroll(fft_as_products(inline_fused(graph)))))
    body, model = throughout(forked(as_body(graph)), tidied), TfliteModel()
    # Grouping takes BATCH_MATMUL. CMSIS-NN has none of int8 by int16, and the firmware of a detector without
    # branches may register only the operators of an earlier export.
    if graph.spec.precision == "float32" and any(node.op == Op.WHERE for node in graph.nodes):
        body = throughout(body, grouped)
    inputs = {
        name: model.tensor(value.shape if name == "state" else (1, *value.shape))
        for name, value in graph.inputs.items()
    }
    writer = _TfliteWriter(model)
    outputs = dict(zip(graph.outputs, writer.write(body, list(inputs.values())), strict=True))
    if "next_state" in outputs:
        outputs["next_state"] = writer.reshaped(outputs["next_state"], graph.outputs["next_state"].shape)
    return model.finish(inputs, outputs, {METADATA_KEY: graph.spec.to_json()})


def _activation_steps(weight: Int8, gain: Array) -> tuple[np.float32, np.float32]:
    """The scales of a layer's int16 input and output, if that output is yet to be multiplied by `gain`."""
    range_in = max(weight.input_range, MIN_RANGE)
    sums = np.abs(weight.integers).reshape(len(gain), -1).sum(axis=1)
    most = range_in * (sums * weight.scale / gain).max()
    range_out = max((weight.output_ranges / gain).max(), most / MAX_OVERSHOOT, MIN_RANGE)
    return np.float32(HEADROOM * range_in / 32767), np.float32(HEADROOM * range_out / 32767)


class _TfliteWriter:
    """Writes one subgraph."""

    def __init__(self, model: TfliteModel) -> None:
        self.model = model
        self._tensors: dict[Value, int] = {}
        self._flags: dict[Value, int] = {}  # Comparisons stay boolean until a number is wanted.

    def write(self, body: Body, inputs: Sequence[int]) -> list[int]:
        for value, tensor in zip(body.inputs, inputs, strict=True):
            self._tensors[value] = self.reshaped(tensor, (1, *value.shape))
        for node in body.nodes:
            if node.op == Op.LESS:
                self._flags[node.output] = self._compared(node.inputs, node.output.shape)
            elif node.op == Op.IS_TRUE:
                self._tensors[node.output] = self._flag(node.inputs[0])
            elif node.op == Op.WHERE:
                self._tensors[node.output] = self._branch(node)
            else:
                self._tensors[node.output] = self._write(node)
        return [self.tensor(value) for value in body.outputs]

    def tensor(self, value: Value) -> int:
        if value in self._flags and value not in self._tensors:
            numbers = self.model.tensor((1, *value.shape))
            self._tensors[value] = self.model.operator("CAST", [self._flags[value]], numbers)
        return self._tensors[value] if value.data is None else self.model.constant(value.data[None])

    def emit(
        self, name: str, inputs: Sequence[int], node: Node, options: str | None = None, **fields: Any
    ) -> int:
        """An operator whose output is the node's."""
        return self.model.operator(
            name, inputs, self.model.tensor((1, *node.output.shape)), options, **fields
        )

    def reshaped(self, x: int, shape: Sequence[int]) -> int:
        if self.model.shape(x) == list(shape):
            return x
        return self.model.operator("RESHAPE", [x, self.model.integers(shape)], self.model.tensor(shape))

    def _write(self, node: Node) -> int:
        if node.op in _DIRECT:
            name, options = _DIRECT[node.op]
            return self.emit(name, [self.tensor(value) for value in node.inputs], node, options)
        x = self.tensor(node.inputs[0])
        if node.op in _REDUCTIONS:
            axes = self.model.integers([axis + 1 for axis in node.attrs["axes"]])
            keep = len(node.output.shape) == len(node.inputs[0].shape)
            return self.emit(_REDUCTIONS[node.op], [x, axes], node, "Reducer", keepDims=keep)
        written: int = getattr(self, f"_{node.op}")(node, x, **node.attrs)
        return written

    def _compared(self, values: Sequence[Value], shape: Shape) -> int:
        operands = [self.tensor(value) for value in values]
        return self.model.operator("LESS", operands, self.model.tensor((1, *shape), bool))

    def _flag(self, value: Value) -> int:
        return self._flags[value] if value in self._flags else self._compared([constant(0.5), value], ())

    def _branch(self, node: Node) -> int:
        model, (flag, *given) = self.model, node.inputs

        def write(side: Body) -> tuple[list[int], list[int]]:
            inputs = [model.tensor((1, *value.shape)) for value in side.inputs]
            (result,) = _TfliteWriter(model).write(side, inputs)
            if result in inputs:  # An output needs memory of its own.
                shape = model.shape(result)
                result = model.operator("RESHAPE", [result, model.integers(shape)], model.tensor(shape))
            return inputs, [result]

        chosen, other = (model.branch(partial(write, side)) for side in node.attrs["sides"])
        operands = [self._flag(flag), *map(self.tensor, given)]
        return self.emit("IF", operands, node, "If", thenSubgraphIndex=chosen, elseSubgraphIndex=other)

    def _product(self, name: str, node: Node, x: int, options: str, **fields: Any) -> int:
        """An operator with a weight and a bias. int8 weights meet int16 activations, between float ones."""
        model, (_, weight, bias) = self.model, node.inputs
        if (int8 := weight.int8) is None:
            return self.emit(
                name, [x, model.constant(weight.array), model.constant(bias.array)], node, options, **fields
            )
        # CMSIS-NN, and any TFLite Micro of 2024, lets a dense layer on int16 have only one scale. Each
        # output's own scale is therefore applied after it, in float32, and then the bias.
        scale = int8.scale if node.op == Op.CONV else int8.scale.max(keepdims=True)
        gain = int8.scale / scale
        step_in, step_out = _activation_steps(int8, gain)
        operands = [
            model.operator("QUANTIZE", [x], model.tensor(model.shape(x), np.int16, step_in)),
            model.constant(int8.integers, scale),
            model.constant(np.rint(bias.array / (step_in * scale)).astype(np.int64), step_in * scale)
            if node.op == Op.CONV
            else NO_TENSOR,
        ]
        product = model.tensor((1, *node.output.shape), np.int16, step_out)
        result = self.emit("DEQUANTIZE", [model.operator(name, operands, product, options, **fields)], node)
        if (gain != 1).any():
            result = self.emit("MUL", [result, model.constant(gain)], node, "Mul")
        if node.op == Op.DENSE and bias.array.any():
            result = self.emit("ADD", [result, model.constant(bias.array)], node, "Add")
        return result

    def _dense(self, node: Node, x: int, groups: int = 0) -> int:
        if not groups:
            return self._product("FULLY_CONNECTED", node, x, "FullyConnected", keepNumDims=True)
        # Without adjY, TFLite Micro would keep a transposed copy of the weights in its arena.
        model, (_, weight, bias) = self.model, node.inputs
        matrices = model.constant(weight.array.reshape(1, groups, -1, weight.shape[1]))
        product = self.emit("BATCH_MATMUL", [x, matrices], node, "BatchMatMul", adjY=True)
        return self.emit(
            "ADD", [product, model.constant(bias.array.reshape(model.shape(product)))], node, "Add"
        )

    def _conv(self, node: Node, x: int, stride: Sequence[int], padding: Sequence[int]) -> int:
        (height, width, depth), kernel = node.inputs[0].shape, node.inputs[1].shape[1:3]
        same = max(stride) == 1 and [2 * margin + 1 for margin in padding] == list(kernel)
        if any(padding) and not same:
            margins = self.model.integers([(0, 0), *((margin, margin) for margin in padding), (0, 0)])
            padded = self.model.tensor((1, height + 2 * padding[0], width + 2 * padding[1], depth))
            x = self.model.operator("PAD", [x, margins], padded)
        mode = schema.Padding.SAME if same else schema.Padding.VALID
        return self._product("CONV_2D", node, x, "Conv2D", padding=mode, strideH=stride[0], strideW=stride[1])

    def _slice(self, node: Node, x: int, axis: int, start: int, stop: int, step: int) -> int:
        bounds = [(0, size, 1) for size in self.model.shape(x)]
        bounds[axis + 1] = (start, stop, step)
        return self.emit(
            "STRIDED_SLICE", [x, *map(self.model.integers, zip(*bounds, strict=True))], node, "StridedSlice"
        )

    def _concat(self, node: Node, x: int, axis: int) -> int:
        return self._joined([self.tensor(value) for value in node.inputs], axis + 1)

    def _joined(self, parts: Sequence[int], axis: int) -> int:
        if len(parts) == 1:
            return parts[0]
        if len(parts) > MAX_CONCAT_INPUTS:
            starts = range(0, len(parts), MAX_CONCAT_INPUTS)
            return self._joined(
                [self._joined(parts[at : at + MAX_CONCAT_INPUTS], axis) for at in starts], axis
            )
        shape = self.model.shape(parts[0])
        shape[axis] = sum(self.model.shape(part)[axis] for part in parts)
        return self.model.operator(
            "CONCATENATION", parts, self.model.tensor(shape), "Concatenation", axis=axis
        )

    def _repeat(self, node: Node, x: int, axis: int, count: int) -> int:
        """TFLite Micro has no TILE, so zeros are added along the axis."""
        shape = [count if at == axis + 1 else 1 for at in range(len(node.output.shape) + 1)]
        return self.emit("ADD", [x, self.model.constant(np.zeros(shape, np.float32))], node, "Add")

    def _reshape(self, node: Node, x: int) -> int:
        return self.reshaped(x, (1, *node.output.shape))

    def _transpose(self, node: Node, x: int, order: Sequence[int]) -> int:
        return self.emit("TRANSPOSE", [x, self.model.integers([0, *(axis + 1 for axis in order)])], node)
