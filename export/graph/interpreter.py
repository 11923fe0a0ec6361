"""What a graph means, in plain numpy. Arrays have the batch first."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgezoo.core.arrays import Array
from edgezoo.export.graph.ir import REDUCTIONS, Graph, Node, Op, Value
from edgezoo.export.graph.passes import inline_fused, unroll

ELEMENTWISE: dict[Op, Callable[..., Array]] = {
    Op.ABS: np.abs,
    Op.EXP: np.exp,
    Op.LOG: np.log,
    Op.RELU: lambda x: np.maximum(x, 0),
    Op.SIGMOID: lambda x: 0.5 + 0.5 * np.tanh(0.5 * x),
    Op.SQRT: np.sqrt,
    Op.SQUARE: np.square,
    Op.TANH: np.tanh,
    Op.ADD: np.add,
    Op.DIV: np.divide,
    Op.LESS: lambda left, right: (left < right).astype(left.dtype),
    Op.MAX: np.maximum,
    Op.MIN: np.minimum,
    Op.MUL: np.multiply,
    Op.SUB: np.subtract,
    Op.MATMUL: np.matmul,
    Op.IS_TRUE: lambda x: x > 0.5,
}


def patches(node: Node, x: Array) -> Array:
    """What a convolution's kernel meets at each position: [batch, h, w, kh * kw * in]."""
    (pad_h, pad_w), (stride_h, stride_w) = node.attrs["padding"], node.attrs["stride"]
    padded = np.pad(x, [(0, 0), (pad_h, pad_h), (pad_w, pad_w), (0, 0)])
    views = sliding_window_view(padded, node.inputs[1].shape[1:], axis=(1, 2, 3))[:, ::stride_h, ::stride_w]
    return views.reshape(*views.shape[:3], -1)


def compute(node: Node, *inputs: Array) -> Array:
    """One plain operation. Constants come with a batch of 1."""
    op, attrs, x = node.op, node.attrs, inputs[0]
    if op in ELEMENTWISE:
        return ELEMENTWISE[op](*inputs)
    if op in (Op.DENSE, Op.CONV):
        weight = inputs[1][0]
        result: Array = (x if op == Op.DENSE else patches(node, x)) @ weight.reshape(len(weight), -1).T
        return result + inputs[2][0]  # type: ignore[no-any-return]
    if op == Op.WHERE:
        return np.where(x.reshape(-1, *[1] * len(node.output.shape)) != 0, *inputs[1:])
    if op == Op.FRAME_POWERS:
        return _frame_powers(x, attrs)
    if op in REDUCTIONS:
        x = getattr(np, op)(x, axis=tuple(axis + 1 for axis in attrs["axes"]))
    elif op == Op.SLICE:
        x = x.take(range(attrs["start"], attrs["stop"], attrs["step"]), axis=attrs["axis"] + 1)
    elif op == Op.CONCAT:
        batch = max(map(len, inputs))
        x = np.concatenate(
            [np.broadcast_to(part, (batch, *part.shape[1:])) for part in inputs], attrs["axis"] + 1
        )
    elif op == Op.REPEAT:
        x = x.repeat(attrs["count"], axis=attrs["axis"] + 1)
    elif op == Op.TRANSPOSE:
        x = x.transpose(0, *(axis + 1 for axis in attrs["order"]))
    elif op != Op.RESHAPE:
        raise NotImplementedError(op)
    return x.reshape(len(x), *node.output.shape)


def plain(graph: Graph) -> Graph:
    """The same graph in operations that `compute` knows."""
    return unroll(inline_fused(graph))


def run(graph: Graph, given: Mapping[Value, Array]) -> dict[Value, Array]:
    """Every value of a plain graph, from its inputs and variables."""
    known = dict(given)
    for node in graph.nodes:
        known[node.output] = compute(
            node, *(known[each] if each.data is None else each.data[None] for each in node.inputs)
        )
    return known


def _frame_powers(x: Array, attrs: Mapping[str, Any]) -> Array:
    """A fleet's nodes use this interpreter without PyTorch."""
    import torch

    from edgezoo.zoo.layers.spectra.transform import frame_powers

    return np.asarray(frame_powers(torch.from_numpy(np.array(x, np.float32)), **attrs))
