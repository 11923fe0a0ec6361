"""Adds nodes to a graph, simplifying as it goes.

A simplification reads the inputs of an earlier node in place of its output; `live_nodes` drops that node.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from edgezoo.export.graph.ir import Node, Op, Shape, Value, constant


class Builder:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._producers: dict[Value, Node] = {}

    def append(self, node: Node) -> Sequence[Value]:
        self.nodes.append(node)
        self._producers.update(dict.fromkeys(node.outputs, node))
        return node.outputs

    def emit(self, op: Op, inputs: Sequence[Value], shape: Iterable[int], **attrs: Any) -> Value:
        return self.append(Node(op, tuple(inputs), (Value(tuple(shape)),), attrs))[0]

    def producer(self, value: Value) -> Node | None:
        return self._producers.get(value)

    def made_by(self, value: Value, op: Op) -> Node | None:
        node = self.producer(value)
        return node if node is not None and node.op == op else None

    def unary(self, op: Op, x: Value) -> Value:
        if turn := self.made_by(x, Op.TRANSPOSE):  # Moves on, to meet the transpose that undoes it.
            return self.transpose(self.unary(op, turn.inputs[0]), turn.attrs["order"])
        return self.emit(op, [x], x.shape)

    def binary(self, op: Op, left: Value | float, right: Value | float) -> Value:
        values = [side if isinstance(side, Value) else constant(side) for side in (left, right)]
        rank = max(len(value.shape) for value in values)
        values = [self.reshape(value, (1,) * (rank - len(value.shape)) + value.shape) for value in values]
        return self.emit(op, values, np.broadcast_shapes(*(value.shape for value in values)))

    def dense(self, x: Value, weight: Value, bias: Value | None = None) -> Value:
        bias = bias or constant(np.zeros(weight.shape[0]))
        flattening = self.made_by(x, Op.RESHAPE) if len(x.shape) == 1 else None
        if flattening and (turn := self.made_by(flattening.inputs[0], Op.TRANSPOSE)):
            # Reordering the weights once saves reordering the input at every step.
            back = [0, *(1 + np.argsort(turn.attrs["order"]))]
            weight = constant(
                weight.array.reshape(-1, *turn.output.shape).transpose(back).reshape(weight.shape)
            )
            x = self.reshape(turn.inputs[0], x.shape)
        return self.emit(Op.DENSE, [x, weight, bias], (*x.shape[:-1], weight.shape[0]))

    def conv(
        self, x: Value, weight: Value, bias: Value, stride: Sequence[int], padding: Sequence[int]
    ) -> Value:
        kernel, padding = weight.array, list(padding)
        for axis in (0, 1):
            if x.shape[axis] == 1 and kernel.shape[axis + 1] == 2 * padding[axis] + 1:
                # Every tap but the middle one would only ever meet padding.
                kernel, padding[axis] = kernel.take([padding[axis]], axis=axis + 1), 0
        sides = [
            (x.shape[axis] + 2 * padding[axis] - kernel.shape[axis + 1]) // stride[axis] + 1
            for axis in (0, 1)
        ]
        inputs = [x, constant(kernel), bias]
        return self.emit(Op.CONV, inputs, (*sides, len(kernel)), stride=tuple(stride), padding=tuple(padding))

    def reduce(self, op: Op, x: Value, axes: Sequence[int], keep: bool = False) -> Value:
        shape = [1 if axis in axes else size for axis, size in enumerate(x.shape) if keep or axis not in axes]
        if math.prod(shape) == x.size:
            return self.reshape(x, tuple(shape))
        axes = sorted(axes)
        if axes[-1] - axes[0] >= len(axes):
            return self.reduce(op, self.reduce(op, x, axes[-1:], keep), axes[:-1], keep)
        return self.emit(op, [x], shape, axes=tuple(axes))

    def slice(self, x: Value, axis: int, start: int, stop: int, step: int = 1) -> Value:
        count = len(range(start, stop, step))
        if count == x.shape[axis]:
            return x
        if (joint := self.made_by(x, Op.CONCAT)) and joint.attrs["axis"] == axis:
            at = 0
            for part in joint.inputs:
                if at <= start and stop <= at + part.shape[axis] and part.data is None:
                    return self.slice(part, axis, start - at, stop - at, step)
                at += part.shape[axis]
        return self.emit(
            Op.SLICE, [x], _resized(x.shape, axis, count), axis=axis, start=start, stop=stop, step=step
        )

    def concat(self, parts: Sequence[Value], axis: int) -> Value:
        parts = [part for part in parts if part.size]
        if len(parts) == 1:
            return parts[0]
        turns = [turn for part in parts if (turn := self.made_by(part, Op.TRANSPOSE))]
        if len(turns) == len(parts) and len({turn.attrs["order"] for turn in turns}) == 1:
            order = turns[0].attrs["order"]
            return self.transpose(self.concat([turn.inputs[0] for turn in turns], order[axis]), order)
        size = sum(part.shape[axis] for part in parts)
        return self.emit(Op.CONCAT, parts, _resized(parts[0].shape, axis, size), axis=axis)

    def repeat(self, x: Value, axis: int, count: int) -> Value:
        return (
            x
            if count == 1
            else self.emit(Op.REPEAT, [x], _resized(x.shape, axis, count), axis=axis, count=count)
        )

    def reshape(self, x: Value, shape: Shape) -> Value:
        if x.shape == shape:
            return x
        if x.data is not None:
            return constant(x.data.reshape(shape))
        if earlier := self.made_by(x, Op.RESHAPE):
            return self.reshape(earlier.inputs[0], shape)
        return self.emit(Op.RESHAPE, [x], shape)

    def transpose(self, x: Value, order: Sequence[int]) -> Value:
        if earlier := self.made_by(x, Op.TRANSPOSE):
            return self.transpose(earlier.inputs[0], [earlier.attrs["order"][axis] for axis in order])
        if list(order) == sorted(order):
            return x
        return self.emit(Op.TRANSPOSE, [x], (x.shape[axis] for axis in order), order=tuple(order))


def _resized(shape: Shape, axis: int, size: int) -> Shape:
    return (*shape[:axis], size, *shape[axis + 1 :])


def live_nodes(nodes: Sequence[Node], results: Iterable[Value]) -> list[Node]:
    """The nodes that `results` depend on."""
    needed, kept = set(results), []
    for node in reversed(nodes):
        if needed.intersection(node.outputs):
            needed.update(node.inputs)
            kept.append(node)
    return kept[::-1]
