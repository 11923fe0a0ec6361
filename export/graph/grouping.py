"""Makes one search out of those of all the channels.

Its dense layer has the attribute `groups`. It takes [groups, 1, in], and its weight and bias are those of
each group in turn.
"""

from collections.abc import Sequence

import numpy as np

from edgezoo.export.graph.bodies import rebuilt
from edgezoo.export.graph.builder import Builder
from edgezoo.export.graph.ir import Body, Int8, Node, Op, Value, constant


def grouped(body: Body) -> Body:
    return rebuilt(body, _grouped_search)


def _grouped_search(builder: Builder, node: Node) -> Sequence[Value] | None:
    """The largest output of a dense layer of its own, for each row of a matrix in turn."""
    if node.op != Op.CONCAT or len(node.output.shape) != 1:
        return None
    layers, matrices = [], set()
    for row, part in enumerate(node.inputs):
        most = builder.made_by(part, Op.AMAX)
        layer = most and builder.made_by(most.inputs[0], Op.DENSE)
        vector = layer and builder.made_by(layer.inputs[0], Op.RESHAPE)
        taken = vector and builder.made_by(vector.inputs[0], Op.SLICE)
        if not (layer and taken) or len(layer.output.shape) != 1:
            return None
        if (taken.attrs["axis"], taken.attrs["start"], taken.output.shape) != (
            0,
            row,
            (1, *layer.inputs[0].shape),
        ):
            return None
        layers.append(layer)
        matrices.add(taken.inputs[0])
    kinds = {(layer.output.shape, layer.inputs[1].int8 is None) for layer in layers}
    x, groups = matrices.pop(), len(layers)
    if matrices or len(kinds) > 1 or x.shape[0] != groups:
        return None
    weight, bias = (_stacked([layer.inputs[at] for layer in layers]) for at in (1, 2))
    operands = [builder.reshape(x, (groups, 1, x.shape[1])), weight, bias]
    products = builder.emit(Op.DENSE, operands, (groups, 1, bias.size // groups), groups=groups)
    return [builder.reduce(Op.AMAX, products, (1, 2))]


def _stacked(parts: Sequence[Value]) -> Value:
    data, rounded = np.concatenate([part.array for part in parts]), [part.int8 for part in parts if part.int8]
    if not rounded:
        return constant(data)
    integers, scale, ranges = (
        np.concatenate([getattr(each, field) for each in rounded])
        for field in ("integers", "scale", "output_ranges")
    )
    return Value(data.shape, data, Int8(integers, scale, max(each.input_range for each in rounded), ranges))
