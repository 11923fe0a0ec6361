"""Lays many steps side by side in memory, so that the processor's vectors run along them.

A layer's tensors are short in every other direction, and PyTorch is several times slower along those.
"""

from collections.abc import Callable, Sequence

from torch import Tensor

MANY_STEPS = 64


def in_lanes(work: Callable[..., Tensor], *inputs: Tensor, weights: Sequence[Tensor] = ()) -> Tensor:
    """`work(*inputs, *weights)`. The inputs and the result have the steps first.

    Many steps are given to it as a single one, with one more axis at the end, so it must count its axes from
    the front.
    """
    if len(inputs[0]) < MANY_STEPS:
        return work(*inputs, *weights)
    turned = [x.movedim(0, -1).contiguous()[None] for x in inputs]
    return work(*turned, *(weight[..., None] for weight in weights))[0].movedim(-1, 0)
