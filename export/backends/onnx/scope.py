"""Assembles one ONNX graph, the file's own or a branch, from nodes and constants."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import helper, numpy_helper

from edgezoo.core.arrays import Array
from edgezoo.export.graph.ir import Shape

FREE = -1
"""The size of a batch that the caller chooses. A product of sides is negative if it is among them."""


class Tensor(NamedTuple):
    name: str
    shape: Shape


class Scope:
    def __init__(self, outer: "Scope | None" = None) -> None:
        self._numbers: Iterator[int] = outer._numbers if outer else itertools.count()
        self._nodes: list[onnx.NodeProto] = []
        self._constants: dict[tuple[Any, ...], onnx.TensorProto] = {}
        self._forms: dict[Tensor, Tensor] = dict(outer._forms) if outer else {}
        self._sources: dict[str, Tensor] = dict(outer._sources) if outer else {}

    def new_name(self) -> str:
        return f"t{next(self._numbers)}"

    def add(self, op: str, *inputs: str, **attributes: Any) -> str:
        output = self.new_name()
        # onnxruntime before 1.22 names the nodes that it fuses after these, and refuses two of one name.
        self._nodes.append(helper.make_node(op, inputs, [output], output, **attributes))
        return output

    def store(self, array: Array) -> str:
        key = (array.dtype, array.shape, array.tobytes())
        if key not in self._constants:
            self._constants[key] = numpy_helper.from_array(array, f"c{next(self._numbers)}")
        return str(self._constants[key].name)

    def floats(self, values: Any) -> str:
        return self.store(np.array(values, np.float32))

    def integers(self, values: Sequence[int]) -> str:
        return self.store(np.array(values, np.int64))

    def has(self, x: Tensor, shape: Shape) -> bool:
        """Whether `reshaped` would add no node."""
        source = self._sources.get(x.name, x)
        return shape == source.shape or Tensor(source.name, shape) in self._forms

    def reshaped(self, x: Tensor, shape: Shape) -> Tensor:
        source = self._sources.get(x.name, x)
        if not self.has(x, shape):
            name = self.add("Reshape", source.name, self.integers([max(side, 0) for side in shape]))
            self._forms[Tensor(source.name, shape)], self._sources[name] = Tensor(name, shape), source
        return self._forms.get(Tensor(source.name, shape), source)

    def finish(
        self,
        name: str,
        inputs: Sequence[onnx.ValueInfoProto],
        outputs: Sequence[tuple[onnx.ValueInfoProto, Tensor]],
    ) -> onnx.GraphProto:
        """With only what the outputs need."""
        made, renamed = {node.output[0] for node in self._nodes}, dict[str, str]()
        for output, tensor in outputs:
            is_own = tensor.name in made and tensor.name not in renamed
            renamed[tensor.name if is_own else self.add("Identity", tensor.name)] = output.name
        needed, nodes = set(renamed), []
        for node in reversed(self._nodes):
            if node.output[0] in needed:
                nodes.append(node)
                for each in _with_inner_nodes(node):
                    needed.update(each.input)
                    each.input[:] = [renamed.get(read, read) for read in each.input]
                node.output[0] = renamed.get(node.output[0], node.output[0])
        constants = [each for each in self._constants.values() if each.name in needed]
        return helper.make_graph(nodes[::-1], name, inputs, [output for output, _ in outputs], constants)


def _with_inner_nodes(node: onnx.NodeProto) -> Iterator[onnx.NodeProto]:
    yield node
    for attribute in node.attribute:
        for inner in attribute.g.node:
            yield from _with_inner_nodes(inner)
