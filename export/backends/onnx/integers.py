"""Multiplies int8 weights by 16-bit activations, with ONNX's operators on bytes.

Each vector is scaled by its own peak, so no fault is clipped and no window depends on its batch. Its high and
low bytes go through the operator side by side. With 8 bits alone, a last-digit difference between two CPUs
would now and then tip a rounding and show in the score. Both operands are unsigned, as the kernels for
unsigned by signed bytes saturate on x86 without VNNI.
"""

from collections.abc import Callable

import numpy as np
from onnx import TensorProto

from edgezoo.core.arrays import Array
from edgezoo.export.backends.onnx.scope import Scope, Tensor

ZERO = 128
PEAK = 127 * 256
LEAST_PEAK = 1e-20

Multiply = Callable[[str, str, str, str], str]
"""Writes the operator, given the bytes [2, *shape], the weights, and the zero point of each."""


def integer_product(
    scope: Scope, x: Tensor, rank: int, integers: Array, scale: Array, multiply: Multiply
) -> str:
    """A vector is the last `rank` axes of `x`. `scale` broadcasts against the result."""
    add, places = scope.add, np.array([256.0, 1.0]).reshape(2, *[1] * len(x.shape))
    peak = add("ReduceMax", add("Abs", x.name), axes=list(range(len(x.shape)))[-rank:])
    peak = add("Clip", peak, scope.floats(LEAST_PEAK))
    # The first cast rounds down, and the second keeps the low byte.
    shifted = add("Mul", add("Div", x.name, peak), scope.floats(PEAK / places))
    shifted = add("Add", shifted, scope.floats((256 * ZERO + ZERO + 0.5) / places))
    digits = add("Cast", add("Cast", shifted, to=TensorProto.INT32), to=TensorProto.UINT8)
    zero = scope.store(np.array(ZERO, np.uint8))
    sums = multiply(digits, scope.store((integers.astype(int) + ZERO).astype(np.uint8)), zero, zero)
    parts = add("Mul", add("Cast", sums, to=TensorProto.FLOAT), scope.floats(places / PEAK * scale))
    total = add("ReduceSum", parts, scope.integers([0]), keepdims=0)
    return add("Mul", total, peak)
