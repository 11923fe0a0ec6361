"""Writes a graph as an ONNX file."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from edgezoo import __version__
from edgezoo.core.arrays import Array
from edgezoo.export.graph.fourier import fft_as_products
from edgezoo.export.graph.ir import BINARY, UNARY, Graph, Node, Op, Value
from edgezoo.export.graph.passes import flatten_state, inline_fused, unroll
from edgezoo.runtime.spec import METADATA_KEY

OPSET, IR_VERSION = 13, 7  # Old enough for the onnxruntime builds that boards come with.

_DIRECT = {op: op.capitalize() for op in (*UNARY, *BINARY) if op not in (Op.SQUARE, Op.LESS)}
_DIRECT[Op.MATMUL] = "MatMul"
# Each cell's ONNX operator, and where its gates lie among PyTorch's.
_CELLS = {"tanh": ("RNN", [0]), "lstm": ("LSTM", [0, 3, 1, 2]), "gru": ("GRU", [1, 0, 2])}


def to_onnx(graph: Graph) -> bytes:
    graph = flatten_state(unroll(fft_as_products(inline_fused(graph)), most_steps=1))
    writer = _OnnxWriter(graph)
    batch = 1 if graph.spec.state_size else "batch"

    def describe(name: str, value: Value) -> onnx.ValueInfoProto:
        kind = TensorProto.BOOL if name in ("alarm", "valid") else TensorProto.FLOAT
        return helper.make_tensor_value_info(
            name, kind, value.shape if "state" in name else [batch, *value.shape]
        )

    inputs, outputs = ([describe(*entry) for entry in side.items()] for side in (graph.inputs, graph.outputs))
    model = helper.make_model(
        helper.make_graph(writer.nodes, graph.spec.model, inputs, outputs, writer.constants),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="edgezoo",
        producer_version=__version__,
    )
    helper.set_model_props(model, {METADATA_KEY: graph.spec.to_json()})
    onnx.checker.check_model(model, full_check=True)
    content: bytes = model.SerializeToString()
    return content


class _OnnxWriter:
    def __init__(self, graph: Graph) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[TensorProto] = []
        self._stored: dict[tuple[Any, ...], str] = {}
        self._names = {graph.inputs["window"]: "window"}
        if "state" in graph.inputs:
            self._names[graph.inputs["state"]] = self.add("Reshape", "state", self.integers([1, -1]))
        for node in graph.nodes:
            self._names[node.output] = self._write(node)
        for name, value in graph.outputs.items():
            op, *rest = ("Reshape", self.integers([-1])) if name == "next_state" else ("Identity",)
            self.nodes.append(helper.make_node(op, [self.name(value), *rest], [name], name))

    def add(self, op: str, *inputs: str, **attributes: Any) -> str:
        output = f"t{len(self.nodes)}"
        # onnxruntime before 1.22 names the nodes that it fuses after these, and refuses two of one name.
        self.nodes.append(helper.make_node(op, inputs, [output], output, **attributes))
        return output

    def store(self, array: Array) -> str:
        key = (array.dtype, array.shape, array.tobytes())
        if key not in self._stored:
            self._stored[key] = f"c{len(self.constants)}"
            self.constants.append(numpy_helper.from_array(array, self._stored[key]))
        return self._stored[key]

    def integers(self, values: Sequence[int]) -> str:
        return self.store(np.array(values, np.int64))

    def name(self, value: Value) -> str:
        return self._names[value] if value.data is None else self.store(value.data)

    def weight(self, value: Value, arrange: Callable[[Array], Array]) -> str:
        """A weight as `arrange` lays it out."""
        if value.int8 is None:
            return self.store(arrange(value.array))
        if value not in self._names:
            # Not DequantizeLinear: newer onnxruntimes fuse that into a product with 8-bit activations, and
            # the scores would depend on the version.
            integers = self.add("Cast", self.store(arrange(value.int8.integers)), to=TensorProto.FLOAT)
            outputs = arrange(np.indices(value.shape, sparse=True)[0])
            self._names[value] = self.add("Mul", integers, self.store(value.int8.scale[outputs]))
        return self._names[value]

    def _write(self, node: Node) -> str:
        if node.op in _DIRECT:
            return self.add(_DIRECT[node.op], *map(self.name, node.inputs))
        written: str = getattr(self, f"_{node.op}")(node, self.name(node.inputs[0]), **node.attrs)
        return written

    def _square(self, node: Node, x: str) -> str:
        return self.add("Mul", x, x)

    def _less(self, node: Node, x: str) -> str:
        return self.add("Cast", self.add("Less", x, self.name(node.inputs[1])), to=TensorProto.FLOAT)

    def _where(self, node: Node, x: str) -> str:
        flag = self.add("Reshape", x, self.integers([0, *[1] * len(node.output.shape)]))
        return self.add(
            "Where", self.add("Cast", flag, to=TensorProto.BOOL), *map(self.name, node.inputs[1:])
        )

    def _is_true(self, node: Node, x: str) -> str:
        return self.add("Cast", x, to=TensorProto.BOOL)

    def _dense(self, node: Node, x: str) -> str:
        _, weight, bias = node.inputs
        product = self.add("MatMul", x, self.weight(weight, np.transpose))
        return self.add("Add", product, self.name(bias)) if bias.array.any() else product

    def _conv(self, node: Node, x: str, stride: Sequence[int], padding: Sequence[int]) -> str:
        _, weight, bias = node.inputs
        image = self.add("Transpose", x, perm=[0, 3, 1, 2])
        kernel = self.weight(weight, lambda taps: taps.transpose(0, 3, 1, 2))
        result = self.add("Conv", image, kernel, self.name(bias), strides=stride, pads=[*padding, *padding])
        return self.add("Transpose", result, perm=[0, 2, 3, 1])

    def _recurrent(self, node: Node, x: str, cell: str) -> str:
        (op, gates), units = _CELLS[cell], node.output.shape[1]

        def arrange(array: Array) -> Array:
            return array.reshape(len(gates), units, -1)[gates].reshape(1, *array.shape)

        weights = [self.weight(each, arrange) for each in node.inputs[1:3]]
        weights.append(self.store(np.concatenate([arrange(each.array) for each in node.inputs[3:]], axis=1)))
        options = {"linear_before_reset": 1} if cell == "gru" else {}
        states = self.add(
            op, self.add("Transpose", x, perm=[1, 0, 2]), *weights, hidden_size=units, **options
        )
        return self.add("Transpose", self.add("Squeeze", states, self.integers([1])), perm=[1, 0, 2])

    def _reduce(self, op: str, node: Node, x: str, axes: Sequence[int]) -> str:
        keep, shifted = int(len(node.output.shape) == len(node.inputs[0].shape)), [axis + 1 for axis in axes]
        if op == "ReduceSum":
            return self.add(op, x, self.integers(shifted), keepdims=keep)
        return self.add(op, x, axes=shifted, keepdims=keep)

    def _sum(self, node: Node, x: str, axes: Sequence[int]) -> str:
        return self._reduce("ReduceSum", node, x, axes)

    def _mean(self, node: Node, x: str, axes: Sequence[int]) -> str:
        return self._reduce("ReduceMean", node, x, axes)

    def _amax(self, node: Node, x: str, axes: Sequence[int]) -> str:
        return self._reduce("ReduceMax", node, x, axes)

    def _slice(self, node: Node, x: str, axis: int, start: int, stop: int, step: int) -> str:
        return self.add("Slice", x, *(self.integers([number]) for number in (start, stop, axis + 1, step)))

    def _concat(self, node: Node, x: str, axis: int) -> str:
        parts = [
            self.name(part) if part.data is None else self._for_each_in_batch(part) for part in node.inputs
        ]
        return self.add("Concat", *parts, axis=axis + 1)

    def _for_each_in_batch(self, value: Value) -> str:
        batch = self.add("Gather", self.add("Shape", "window"), self.integers([0]))
        return self.add(
            "Expand", self.name(value), self.add("Concat", batch, self.integers(value.shape), axis=0)
        )

    def _repeat(self, node: Node, x: str, axis: int, count: int) -> str:
        return self.add("Expand", x, self.integers([1, *node.output.shape]))

    def _reshape(self, node: Node, x: str) -> str:
        return self.add("Reshape", x, self.integers([0, *node.output.shape]))

    def _transpose(self, node: Node, x: str, order: Sequence[int]) -> str:
        return self.add("Transpose", x, perm=[0, *(axis + 1 for axis in order)])
