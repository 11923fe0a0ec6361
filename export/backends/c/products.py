"""Dense layers and convolutions: weights laid out for a kernel, its call, and the formula that ends it."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgezoo.core.arrays import Array
from edgezoo.export.backends.c.kernels.elementwise import OPERATORS, call
from edgezoo.export.backends.c.listing import Listing
from edgezoo.export.backends.c.literals import number
from edgezoo.export.backends.c.statements import Statement, counting, nested
from edgezoo.export.backends.c.views import Formula, Tensor, View
from edgezoo.export.graph.ir import Node, Op, Shape

INT8_TILE = 4  # Outputs.
MOST_STEADY = 16  # An input that cannot exceed this is counted in a unit that never changes.
MOST_SPELLED = 2  # A layer with no more inputs is a formula, and calls no kernel.
SPARSE_GROUP = 4
WIDE_OUTPUTS, WIDE_INPUTS = 16, 4  # See ez_dense_wide_f32.
LIGHT_RUN, LIGHT_SUM = 16, 127 << 20  # See ez_dense_light_q20.
# A sparse product's instructions for each weight and each row, counted in dense multiply-adds.
SPARSE_WEIGHT_COST, SPARSE_ROW_COST = 4, 6
SPARSE_CODE_COST = 64  # The least saving that is worth a second kernel.


class Kernel(NamedTuple):
    suffix: str
    weight: str
    sum: str


FLOAT = Kernel("f32", "float", "float")
INT8 = Kernel("i8", "int8_t", "int32_t")
Q20 = Kernel("q20", "int32_t", "int64_t")


class Walk(NamedTuple):
    """How a kernel goes through its input: see ez_layer. It is called once for each of `lines`."""

    lines: int
    line_pitch: int
    rows: int
    row_pitch: int
    segments: int
    segment_pitch: int


def product(
    listing: Listing, node: Node, source: Tensor, type: str, bound: float, is_feedback: bool
) -> Tensor:
    """`type` is that of the activations, and `bound` their largest magnitude.

    A recurrent layer's feedback reads zeros at the first step, where it is therefore left out.
    """
    _, weight, bias = node.inputs
    padded, shape = _padded_shape(node), node.output.shape
    walk = _walk(node, padded)
    matrix = weight.array.reshape(shape[-1], walk.segments, -1)

    def by_output(data: Array, title: str) -> Tensor:
        return listing.constant(type, np.broadcast_to(data, shape), title)

    def sums_of(kernel: Kernel, x: View, weights: Array, start: Array | None = None) -> View:
        first = len(listing.statements)
        sums = _sums(listing, kernel, x, walk, weights, shape, start)
        if is_feedback:
            listing.enclose(first, Statement(["if (step) {"]))
            first = len(listing.statements)
            _begin(listing, sums, start)
            listing.enclose(first, Statement(["} else {"]), Statement(["}"], [sums]))
        return sums

    if type != "float":
        sums = sums_of(Q20, _padded(listing, node, source, type), matrix)
        return call("finish", sums, by_output(bias.array, "bias"))
    is_tiny = padded[:-1] == shape[:-1] and matrix[0].size == padded[-1] <= MOST_SPELLED
    if is_tiny and not is_feedback:  # A formula would read the state while that is being replaced.
        x = _padded(listing, node, source, type)
        columns = [x.sliced(len(shape) - 1, at, 1).broadcast(shape) for at in range(padded[-1])]
        terms: list[tuple[Tensor, Tensor]] = [
            (column, by_output(matrix[:, 0, at], "factors")) for at, column in enumerate(columns)
        ]
    elif weight.int8:
        matrix = weight.int8.integers.reshape(matrix.shape)
        counts, unit = _quantized(listing, node, source, matrix, bound)
        sums = sums_of(INT8, counts, matrix)
        scale = by_output(weight.int8.scale * (1 if isinstance(unit, View) else unit), "scale")
        if isinstance(unit, View):
            scale = Formula(OPERATORS[Op.MUL], [scale, _spread(unit, shape)])
        terms = [(Formula("((float){})", [sums]), scale)]
    else:
        return sums_of(FLOAT, _padded(listing, node, source, type), matrix, bias.array)
    return _plus(by_output(bias.array, "bias"), terms)


def _plus(bias: Tensor, terms: Sequence[tuple[Tensor, Tensor]]) -> Tensor:
    """The bias, unless it is zero, and the product of each pair."""
    parts = [bias] * (bias != Formula(number(0))) + [Formula(OPERATORS[Op.MUL], pair) for pair in terms]
    return functools.reduce(lambda total, part: Formula(OPERATORS[Op.ADD], [total, part]), parts)


def _spread(scalar: View, shape: Shape) -> View:
    return View(scalar.buffer, shape, (0,) * len(shape))


def _padded_shape(node: Node) -> Shape:
    shape = node.inputs[0].shape
    if node.op == Op.DENSE:
        return shape
    (height, width, depth), (above, beside) = shape, node.attrs["padding"]
    return height + 2 * above, width + 2 * beside, depth


def _padded(listing: Listing, node: Node, source: Tensor, type: str, spare: int = 0) -> View:
    shape, padded = node.inputs[0].shape, _padded_shape(node)
    if shape == padded and not spare:
        return listing.packed(source, type, shape)
    inside = whole = listing.scratch(type, padded, spare)
    if shape != padded:
        above, beside = node.attrs["padding"]
        inside = listing.assign(whole, Formula("0")).sliced(0, above, shape[0]).sliced(1, beside, shape[1])
    listing.assign(inside, source)
    return whole


def _walk(node: Node, shape: Shape) -> Walk:
    """`shape` is that of the padded input."""
    positions, depth = node.output.shape[:-1], shape[-1]
    if node.op == Op.DENSE or (positions == shape[:-1] and node.inputs[1].shape[1:3] == (1, 1)):
        return Walk(1, 0, math.prod(positions), depth, 1, 0)
    (down, across), line = node.attrs["stride"], shape[1] * depth
    if positions[1] == 1:
        return Walk(1, 0, positions[0], down * line, node.inputs[1].shape[1], line)
    return Walk(positions[0], down * line, positions[1], across * depth, node.inputs[1].shape[1], line)


def _quantized(
    listing: Listing, node: Node, source: Tensor, matrix: Array, bound: float
) -> tuple[View, View | float]:
    """The padded input as int16, so scaled that no sum can overflow, and what one count stands for."""
    heaviest = int(np.abs(matrix.astype(np.int64)).sum(axis=(1, 2)).max())
    most, shape = min(32_766, (2**31 - 1) // max(heaviest, 1) - 1), node.inputs[0].shape
    unit: View | float
    if 0 < bound <= MOST_STEADY:
        unit = 2.0 ** math.ceil(math.log2(1.001 * bound / most))  # Rounding may pass the bound by a little.
        counts = call("count", source, Formula(number(unit)))
    else:
        x, unit = listing.packed(source, "float", shape), listing.scratch("float", ())
        line = f"{unit.buffer.name}[0] = ez_unit({x.pointer()}, {math.prod(shape)}, {most}.0f);"
        listing.statements.append(Statement([line], [x], [unit]))
        counts = call("count", x, _spread(unit, shape))
    # The kernel reads inputs in twos, so it may go one past the end, where the weights are zero.
    return _padded(listing, node, counts, "int16_t", spare=1), unit


def _sums(
    listing: Listing,
    kernel: Kernel,
    x: View,
    walk: Walk,
    matrix: Array,
    shape: Shape,
    start: Array | None = None,
) -> View:
    """`matrix` is [outputs, segments, inputs]. Sums of floats have a `start`, and others begin at 0."""
    outputs, _, inputs = matrix.shape
    pitch = outputs + -outputs % INT8_TILE if kernel is INT8 else outputs
    sums = listing.scratch(kernel.sum, (*shape[:-1], pitch))
    dense = _dense_columns(matrix[:, 0]) if walk.segments == walk.lines == 1 else inputs
    if dense:
        stored = "int16_t" if kernel is INT8 else kernel.weight
        weights = listing.array(stored, _laid_out(matrix[:, :, :dense], kernel), "weights")
        steps = dict(zip(walk._fields[2:], walk[2:], strict=True))
        layer = listing.record("ez_layer", **steps, inputs=dense, outputs=pitch)
        many = walk.lines > 1
        at = sums.pointer(("i", many * walk.rows * pitch)), x.pointer(("i", many * walk.line_pitch))
        arrays = [weights] if start is None else [weights, listing.array("float", start, "start")]
        pointers = ", ".join([*at, *(each.pointer() for each in arrays)])
        if kernel is INT8:
            line = f"{listing.kernel('EZ_DENSE_I8', layer)}({pointers});"
        else:
            variant = _variant(kernel, walk, matrix[:, :, :dense])
            line = f"ez_dense_{variant}{kernel.suffix}({pointers}, {layer});"
        lines = nested([counting("i", walk.lines)] * many, [line])
        listing.statements.append(Statement(lines, [x, *arrays], [sums]))
    else:
        _begin(listing, sums, start)
    if matrix[:, 0, dense:].any():
        _add_sparse(listing, kernel, sums, x, walk, matrix[:, 0], dense)
    return replace(sums, shape=shape)


def _begin(listing: Listing, sums: View, start: Array | None) -> None:
    if start is None:
        listing.assign(sums, Formula("0"))
    else:
        listing.assign(sums, listing.constant("float", np.broadcast_to(start, sums.shape)))


def _variant(kernel: Kernel, walk: Walk, matrix: Array) -> str:
    """A kernel that is quicker on some cores, if the layer allows it."""
    if kernel is Q20:
        runs = np.add.reduceat(np.abs(matrix), range(0, matrix.shape[2], LIGHT_RUN), axis=2)
        return "light_" * bool(runs.max() < LIGHT_SUM)
    outputs, segments, inputs = matrix.shape
    is_wide = segments == 1 and outputs % WIDE_OUTPUTS == inputs % WIDE_INPUTS == 0
    return "rows_" if walk.rows > 1 else "wide_" * is_wide


def _dense_columns(matrix: Array) -> int:
    """How many leading columns to store in full; the rest are stored sparse. A reservoir has both kinds."""
    rows, columns = matrix.shape
    savings = np.cumsum((rows - SPARSE_WEIGHT_COST * np.count_nonzero(matrix, axis=0))[::-1])[::-1]
    best = int(savings.argmax())
    return best if savings[best] > SPARSE_ROW_COST * rows + SPARSE_CODE_COST and columns < 2**16 else columns


def _laid_out(matrix: Array, kernel: Kernel) -> Array:
    if kernel is FLOAT:
        return matrix.transpose(1, 2, 0).ravel()
    if kernel is Q20:
        return matrix.ravel()
    outputs, _, inputs = matrix.shape
    whole = np.pad(matrix, [(0, -outputs % INT8_TILE), (0, 0), (0, inputs % 2)]).astype(np.int16)
    pairs = whole[::2] + 256 * whole[1::2]
    return np.asarray(pairs.reshape(len(whole) // INT8_TILE, 2, -1, 2).transpose(0, 2, 1, 3).ravel())


def _add_sparse(
    listing: Listing, kernel: Kernel, sums: View, x: View, walk: Walk, matrix: Array, first: int
) -> None:
    weights, columns, counts = _grouped(matrix, first)
    arrays = [
        listing.array(kernel.weight, weights, "weights"),
        listing.array("ez_index", columns, "columns"),
        listing.array("ez_index", counts, "counts"),
    ]
    many = walk.rows > 1
    at = sums.pointer(("i", many * sums.shape[-1])), x.pointer(("i", many * walk.row_pitch))
    line = (
        f"ez_sparse_{kernel.suffix}({', '.join([*at, *(each.pointer() for each in arrays)])}, {len(counts)});"
    )
    lines = nested([counting("i", walk.rows)] * many, [line])
    listing.statements.append(Statement(lines, [x, sums, *arrays], [sums]))


def _grouped(matrix: Array, first: int) -> tuple[Array, Array, Array]:
    """The columns from `first` on as EZ_SPARSE takes them. Rows of like length share a group."""
    lengths = np.count_nonzero(matrix[:, first:], axis=1)
    rows = np.argsort(lengths, kind="stable")[np.count_nonzero(lengths == 0) :]
    # A group is filled up with row -1, which is all zeros.
    matrix, rows = (
        np.pad(matrix, [(0, 1), (0, 0)]),
        np.r_[[-1] * (-len(rows) % SPARSE_GROUP), rows].astype(int),
    )
    weights, columns, counts = [], [], []
    for group in rows.reshape(-1, SPARSE_GROUP):
        counts.append(lengths[group[-1]])
        taken = first + np.argsort(matrix[group, first:] == 0, kind="stable")[:, : counts[-1]].T
        weights.append(matrix[group, taken])
        columns += [taken, group[None].clip(0)]
    return np.concatenate(weights), np.concatenate(columns), np.array(counts)
