"""Dense layers and convolutions: weights laid out for a kernel, its call, and the formula that ends it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgezoo.core.arrays import Array
from edgezoo.export.backends.c.listing import Listing
from edgezoo.export.backends.c.statements import Statement, counting, nested
from edgezoo.export.backends.c.views import Formula, Tensor, View
from edgezoo.export.graph.ir import Node, Op, Shape

INT8_TILE = 4
SPARSE_GROUP = 4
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


def product(listing: Listing, node: Node, source: Tensor, type: str) -> Tensor:
    """`type` is that of the activations."""
    _, weight, bias = node.inputs
    kernel = INT8 if weight.int8 else FLOAT if type == "float" else Q20
    x = _padded(listing, node, source, type)
    walk, shape = _walk(node, x.shape), node.output.shape
    matrix = weight.int8.integers if weight.int8 else weight.array
    matrix = matrix.reshape(shape[-1], walk.segments, -1)

    def by_output(data: Array, title: str) -> Tensor:
        return listing.constant(type, np.broadcast_to(data, shape), title)

    if weight.int8:
        x, unit = _quantized(listing, x, matrix)
        sums = _sums(listing, kernel, x, walk, matrix, shape)
        scale = by_output(weight.int8.scale, "scale")
        units = View(unit.buffer, shape, (0,) * len(shape))
        result: Tensor = Formula("((float){} * {} * {})", [sums, scale, units])
    elif kernel is FLOAT:
        return _sums(listing, kernel, x, walk, matrix, shape, bias.array)
    else:
        sums = _sums(listing, kernel, x, walk, matrix, shape)
        return Formula("ez_finish({}, {})", [sums, by_output(bias.array, "bias")])
    return Formula("({} + {})", [result, by_output(bias.array, "bias")]) if bias.array.any() else result


def _padded(listing: Listing, node: Node, source: Tensor, type: str) -> View:
    shape = node.inputs[0].shape
    if not any(node.attrs.get("padding", ())):
        return listing.packed(source, type, shape)
    (height, width, depth), (above, beside) = shape, node.attrs["padding"]
    whole = listing.assign(
        listing.scratch(type, (height + 2 * above, width + 2 * beside, depth)), Formula("0")
    )
    listing.assign(whole.sliced(0, above, height).sliced(1, beside, width), source)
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


def _quantized(listing: Listing, x: View, matrix: Array) -> tuple[View, View]:
    """The input as int16, so scaled that no sum can overflow, and what one count stands for."""
    heaviest = int(np.abs(matrix.astype(np.int64)).sum(axis=(1, 2)).max())
    most = min(32_766, (2**31 - 1) // max(heaviest, 1) - 1)
    # The kernel reads whole tiles, so it may go a little past the end, where the weights are zero.
    counts, unit = listing.scratch("int16_t", x.shape, spare=INT8_TILE - 1), listing.scratch("float", ())
    call = f"ez_quantize({counts.pointer()}, {x.pointer()}, {math.prod(x.shape)}, {most}.0f)"
    listing.statements.append(Statement([f"{unit.buffer.name}[0] = {call};"], [x], [counts, unit]))
    return counts, unit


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
        weights = listing.array(kernel.weight, _laid_out(matrix[:, :, :dense], kernel), "weights")
        steps = dict(zip(walk._fields[2:], walk[2:], strict=True))
        layer = listing.record("ez_layer", **steps, inputs=dense, outputs=pitch)
        many = walk.lines > 1
        at = sums.pointer(("i", many * walk.rows * pitch)), x.pointer(("i", many * walk.line_pitch))
        arrays = [weights] if start is None else [weights, listing.array("float", start, "start")]
        pointers = ", ".join([*at, *(each.pointer() for each in arrays)])
        call = f"ez_dense_{_variant(kernel, walk, matrix)}{kernel.suffix}({pointers}, {layer});"
        lines = nested([counting("i", walk.lines)] * many, [call])
        listing.statements.append(Statement(lines, [x, *arrays], [sums]))
    else:
        zero = Formula("0")
        listing.assign(
            sums, zero if start is None else listing.constant("float", np.broadcast_to(start, shape))
        )
    if matrix[:, 0, dense:].any():
        _add_sparse(listing, kernel, sums, x, walk, matrix[:, 0], dense)
    return replace(sums, shape=shape)


def _variant(kernel: Kernel, walk: Walk, matrix: Array) -> str:
    """A kernel that is quicker on some cores, if the layer allows it."""
    if kernel is Q20:
        runs = np.add.reduceat(np.abs(matrix), range(0, matrix.shape[2], LIGHT_RUN), axis=2)
        return "light_" * bool(runs.max() < LIGHT_SUM)
    return "rows_" * (kernel is FLOAT and walk.rows > 1)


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
    whole = np.pad(matrix, [(0, -outputs % INT8_TILE), (0, 0), (0, -inputs % INT8_TILE)])
    tiles = whole.reshape(len(whole) // INT8_TILE, INT8_TILE, -1, INT8_TILE).transpose(0, 2, 1, 3)
    return tiles[..., [0, 2, 1, 3]].ravel()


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
    call = (
        f"ez_sparse_{kernel.suffix}({', '.join([*at, *(each.pointer() for each in arrays)])}, {len(counts)});"
    )
    lines = nested([counting("i", walk.rows)] * many, [call])
    listing.statements.append(Statement(lines, [x, sums, *arrays], [sums]))


def _grouped(matrix: Array, first: int) -> tuple[Array, Array, Array]:
    """The columns from `first` on as EZ_SPARSE takes them. Rows of like length share a group."""
    lengths = np.count_nonzero(matrix[:, first:], axis=1)
    rows = np.argsort(lengths, kind="stable")[np.count_nonzero(lengths == 0) :]
    rows = np.pad(
        rows, (-len(rows) % SPARSE_GROUP, 0), "edge"
    )  # A row that is there twice gets the same sum twice.
    weights, columns, counts = [], [], []
    for group in rows.reshape(-1, SPARSE_GROUP):
        counts.append(lengths[group[-1]])
        taken = first + np.argsort(matrix[group, first:] == 0, kind="stable")[:, : counts[-1]].T
        weights.append(matrix[group, taken])
        columns += [group[None], taken]
    return np.concatenate(weights), np.concatenate(columns), np.array(counts)
