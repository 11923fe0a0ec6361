"""Holds a graph to the rules in `ir`, so that a wrong one fails in the pass that made it."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from edgezoo.core.errors import CheckError
from edgezoo.core.frames import MEASURES, fft_size
from edgezoo.export.graph.ir import BINARY, FUSED, REDUCTIONS, UNARY, Body, Graph, Node, Op, Shape, Value

_GATES = {"tanh": 1, "gru": 3, "lstm": 4}


class _MalformedError(Exception):
    pass


def checked(graph: Graph, after: str, allowed: Collection[Op]) -> Graph:
    """`graph` itself, if it is well formed and has only `allowed` operations. `after` names its pass."""
    given = [*graph.inputs.values(), *(each.current for each in graph.variables)]
    results = [*graph.outputs.values(), *(each.next for each in graph.variables)]
    try:
        _check_body(Body(given, graph.nodes, results), allowed)
        if any(not each.current.shape == each.next.shape == each.initial.shape for each in graph.variables):
            raise _MalformedError("a variable changes its shape")
    except _MalformedError as error:
        raise CheckError(
            f"The graph of {graph.spec.model} is wrong after {after}: {error}. This is a fault in edgezoo; "
            "please report it."
        ) from None
    return graph


def _check_body(body: Body, allowed: Collection[Op]) -> None:
    defined = set(body.inputs)

    def known(values: Iterable[Value]) -> bool:
        return all(value in defined or value.data is not None for value in values)

    for at, node in enumerate(body.nodes):
        if node.op not in allowed:
            problem = "is not allowed at this stage"
        elif not known(node.inputs):
            problem = "reads a value that nothing has defined"
        elif any(known([value]) for value in node.outputs):
            problem = "defines a value again"
        elif not all(map(_holds_its_shape, node.inputs)):
            problem = "has a constant whose content is not of its shape"
        elif not _fits(node):
            problem = f"cannot make {_shapes(node.outputs)} of {_shapes(node.inputs)}"
        else:
            defined.update(node.outputs)
            if node.body:
                _check_body(node.body, {*allowed, Op.MATMUL} if node.op in FUSED else allowed)
            continue
        raise _MalformedError(f"node {at} ({node.op}) {problem}")
    if not known(body.outputs):
        raise _MalformedError("nothing defines one of its results")


def _shapes(values: Sequence[Value]) -> list[Shape]:
    return [value.shape for value in values]


def _holds_its_shape(value: Value) -> bool:
    if value.int8 and (value.int8.integers.shape, value.int8.scale.shape) != (value.shape, value.shape[:1]):
        return False
    return value.data is None or value.data.shape == value.shape


def _fits(node: Node) -> bool:
    try:
        return _shapes_agree(node, _shapes(node.inputs), _shapes(node.outputs))
    except (ValueError, LookupError):  # Too many or too few operands, axes or attributes.
        return False


def _shapes_agree(node: Node, inputs: list[Shape], outputs: list[Shape]) -> bool:
    op, attrs, body = node.op, node.attrs, node.body
    if op in FUSED and body:
        return (inputs, outputs) == (_shapes(body.inputs), _shapes(body.outputs))
    if op == Op.RLS:
        (units,), (size,), *learned, learn = inputs
        return learned == [(size, units), (units, units)] and outputs == [(size,), *learned] and not learn
    if op == Op.HOTELLING:
        return (inputs, outputs) == ([()] * 5, [()] * 4)
    (y,), kind = outputs, op.removesuffix("_wide")

    def resized(shape: Shape, size: int) -> Shape:
        return (*shape[: attrs["axis"]], size, *shape[attrs["axis"] + 1 :])

    match inputs:
        case [x] if kind in (*UNARY, Op.IS_TRUE, Op.WIDEN, Op.NARROW):
            return y == x
        case [a, b] if kind in (*BINARY, Op.PRODUCT):
            return len(a) == len(b) and y == np.broadcast_shapes(a, b)
        case [(), a, b] if op == Op.WHERE:
            return y == a == b
        case [x] if kind in REDUCTIONS:
            first, stop = attrs["axes"][0], attrs["axes"][-1] + 1
            adjacent = list(attrs["axes"]) == list(range(len(x)))[first:stop]
            return adjacent and y in (x[:first] + x[stop:], x[:first] + (1,) * (stop - first) + x[stop:])
        case [x] if op == Op.SLICE:
            taken = range(attrs["start"], attrs["stop"], attrs["step"])
            return taken.start >= 0 and taken.stop <= x[attrs["axis"]] and y == resized(x, len(taken))
        case [x] if op == Op.REPEAT:
            return x[attrs["axis"]] == 1 and y == resized(x, attrs["count"])
        case [(rows, samples)] if op == Op.FRAME_POWERS:
            corners = list(attrs["corners"])
            rising = (
                corners == sorted(set(corners)) and 0 <= corners[0] < corners[-1] <= fft_size(samples) // 2
            )
            return rising and samples % 2 == 0 and y == (rows, len(corners) - 2 + MEASURES)
        case [_] if op == Op.RESHAPE:
            return node.inputs[0].size == node.output.size
        case [x] if op == Op.TRANSPOSE:
            return sorted(attrs["order"]) == list(range(len(x))) and y == tuple(
                x[at] for at in attrs["order"]
            )
        case [_, *_] if op == Op.CONCAT:
            return all(y == resized(x, sum(part[attrs["axis"]] for part in inputs)) for x in inputs)
        case [(rows, inner), (other, columns)] if op == Op.MATMUL:
            return inner == other and y == (rows, columns)
        case [x, (size, width), bias] if op == Op.DENSE:
            return (x[-1], bias, y) == (width, (size,), (*x[:-1], size))
        case [(*image, depth), (size, *kernel, width), bias] if op == Op.CONV:
            along = zip(image, kernel, attrs["padding"], attrs["stride"], strict=True)
            sides = [(side + 2 * margin - taps) // stride + 1 for side, taps, margin, stride in along]
            return (depth, bias, y) == (width, (size,), (*sides, size))
        case [(steps, width), *weights] if op == Op.RECURRENT:
            kept, units = y
            size = _GATES[attrs["cell"]] * units
            return kept <= steps and weights == [(size, width), (size, units), (size,), (size,)]
        case [(rows, *row)] if op == Op.LOOP and body:
            carried = _shapes(body.outputs)
            paced = rows in (1, attrs["steps"]) and y[0] <= attrs["steps"]
            return paced and _shapes(body.inputs) == [tuple(row), *carried] and y[1:] == carried[0]
    return False
