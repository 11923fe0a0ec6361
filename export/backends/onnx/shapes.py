"""Finds the axes on which an operation can work in the shape that a tensor already has.

A reshape takes onnxruntime as long as any other node, so the writer leaves it out where it can.
"""

import math

from edgezoo.export.graph.ir import Shape


def without_leading_ones(shape: Shape) -> Shape:
    return next((shape[at:] for at, side in enumerate(shape) if side != 1), ())


def as_matrix(shape: Shape) -> Shape:
    """Without the sides of 1, except those that make up two dimensions."""
    sides = tuple(side for side in shape if side != 1)
    return (1,) * (2 - len(sides)) + sides


def broadcast(*shapes: Shape) -> Shape:
    rank = max(map(len, shapes))
    columns = zip(*((1,) * (rank - len(shape)) + shape for shape in shapes), strict=True)
    return tuple(next((side for side in column if side != 1), 1) for column in columns)


def cuts(shape: Shape, outer: int) -> list[tuple[int, int]]:
    """Each axis that has `outer` elements before it, with the number of elements after it."""
    return [
        (axis, math.prod(shape[axis + 1 :]))
        for axis, side in enumerate(shape)
        if math.prod(shape[:axis]) == outer and side > 0
    ]


def resized(shape: Shape, axis: int, size: int) -> Shape:
    return (*shape[:axis], size, *shape[axis + 1 :])
