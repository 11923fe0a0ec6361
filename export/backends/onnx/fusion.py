"""Replaces runs of nodes by the one ONNX operator that does their work: a `fused` node with an `operator`."""

import math
from collections.abc import Sequence

from edgezoo.export.graph.bodies import rebuilt
from edgezoo.export.graph.builder import Builder
from edgezoo.export.graph.ir import BINARY, Body, Node, Op, Value
from edgezoo.zoo.scaling import MAX_SCALED


def ends_scaling(node: Node) -> bool:
    """Before this node come raw readings, which keep their digits only if operations keep their order."""
    return node.attrs.get("bounds") == (-MAX_SCALED, MAX_SCALED)


def fused(body: Body) -> Body:
    return rebuilt(rebuilt(body, _fusing), _clamping)


def _fusing(builder: Builder, node: Node) -> Sequence[Value] | None:
    for rule in (_least, _sum_of_squares, _before_transposing):
        if found := rule(builder, node):
            return [found]
    return None


def _number(node: Node) -> tuple[Value, float] | None:
    """The operands of an operation between a value and one constant number."""
    if node.op not in BINARY:
        return None
    x, number = sorted(node.inputs, key=lambda value: value.data is not None)
    return (x, number.array.item()) if number.data is not None and number.size == 1 else None


def _negated(node: Node | None) -> Value | None:
    operands = _number(node) if node and node.op == Op.MUL else None
    return operands[0] if operands and operands[1] == -1 else None


def _least(builder: Builder, node: Node) -> Value | None:
    most = (result := _negated(node)) and builder.made_by(result, Op.AMAX)
    if most and (x := _negated(builder.made_by(most.inputs[0], Op.MUL))):
        return builder.emit(Op.FUSED, [x], node.output.shape, operator="ReduceMin", **most.attrs)
    return None


def _sum_of_squares(builder: Builder, node: Node) -> Value | None:
    if node.op == Op.SUM and (square := builder.made_by(node.inputs[0], Op.SQUARE)):
        return builder.emit(
            Op.FUSED, square.inputs, node.output.shape, operator="ReduceSumSquare", **node.attrs
        )
    return None


def _before_transposing(builder: Builder, node: Node) -> Value | None:
    """Arithmetic on a transposed matrix is done first, where it can join the product that made the matrix."""
    if node.op not in (Op.MEAN, Op.SUB, Op.MUL) or len(node.output.shape) != 2:
        return None
    turned = []
    for x in node.inputs:
        turn = builder.made_by(x, Op.TRANSPOSE)
        if not (turn and len(x.shape) == 2) and (x.data is None or x.size > 1):
            return None
        turned.append(turn.inputs[0] if turn else x)
    attrs = {"axes": tuple(sorted(1 - axis for axis in node.attrs["axes"]))} if node.attrs else {}
    return builder.transpose(builder.emit(node.op, turned, node.output.shape[::-1], **attrs), (1, 0))


def _clamping(builder: Builder, node: Node) -> Sequence[Value] | None:
    """Bounds are a Clip. With the scaling and shifting among them, bounds of 0 and 1 are a HardSigmoid."""
    if node.op not in (Op.MIN, Op.MAX, Op.RELU):
        return None
    x, slope, offset, low, high = node.output, 1.0, 0.0, -math.inf, math.inf
    found: Value | None = None
    step: Node | None = node
    while step and (inner := _as_clamped_line(step)):
        x, gain, shift, least, most = inner
        low, high = sorted(min(max(slope * bound + offset, low), high) for bound in (least, most))
        slope, offset = slope * gain, slope * shift + offset
        if low == 0 and math.isclose(high, 1, rel_tol=1e-6) and (slope, offset) != (1, 0):
            found = builder.emit(Op.FUSED, [x], x.shape, operator="HardSigmoid", alpha=slope, beta=offset)
        elif (slope, offset) == (1, 0) and step.op != Op.RELU:
            found = builder.emit(Op.FUSED, [x], x.shape, operator="Clip", bounds=(low, high))
        step = builder.producer(x)
    return [found] if found else None


def _as_clamped_line(node: Node) -> tuple[Value, float, float, float, float] | None:
    """x, a slope, an offset and two bounds."""
    x, endless = node.inputs[0], (-math.inf, math.inf)
    if node.op == Op.RELU:
        return x, 1, 0, 0, math.inf
    if node.attrs.get("operator") == "Clip" and not ends_scaling(node):
        low, high = node.attrs["bounds"]
        return x, 1, 0, low, high
    if not (operands := _number(node)) or (not operands[1] and node.op == Op.MUL):
        return None
    is_first, (x, number) = operands[0] is x, operands
    lines: dict[Op, tuple[float, float, float, float]] = {
        Op.MIN: (1, 0, -math.inf, number),
        Op.MAX: (1, 0, number, math.inf),
        Op.MUL: (number, 0, *endless),
        Op.ADD: (1, number, *endless),
        Op.SUB: (1, -number, *endless) if is_first else (-1, number, *endless),
    }
    return (x, *lines[node.op]) if node.op in lines else None
