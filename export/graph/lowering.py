"""What each PyTorch function becomes in the graph. A lowering takes the function's own arguments."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from edgezoo.export.graph.builder import Builder
from edgezoo.export.graph.ir import UNARY, Op, Shape, Value, constant

BATCH = 3  # Of the example that is traced. Not 1, which broadcasting would hide.


class UnsupportedError(Exception):
    """The message completes the sentence "the layer uses ..."."""


@dataclass(frozen=True)
class Call:
    builder: Builder
    tracked: Mapping[Tensor, Value]
    name: str
    results: Sequence[Tensor]

    @property
    def shape(self) -> Shape:
        return tuple(self.results[0].shape[1:])

    def value(self, operand: Tensor | float) -> Value:
        """A tracked tensor's value, or a constant less the batch dimension that it broadcasts along."""
        if not isinstance(operand, Tensor):
            return constant(operand)
        has_batch = operand.dim() == self.results[0].dim()
        if operand in self.tracked:
            return self.tracked[operand]
        self.require(
            not has_batch or bool((operand == operand[:1]).all()), "a constant that varies over the batch"
        )
        return constant((operand[0] if has_batch else operand).detach().numpy())

    def weight(self, tensor: Tensor | None, size_if_none: int = 0) -> Value:
        self.require(tensor is None or tensor not in self.tracked, "weights that depend on the data")
        return constant(np.zeros(size_if_none) if tensor is None else tensor.detach().numpy())

    def axis(self, dim: int, of: Tensor) -> int:
        self.require(dim % of.dim() > 0, "the batch dimension")
        return dim % of.dim() - 1

    def require(self, condition: bool, what: str) -> None:
        if not condition:
            raise UnsupportedError(f"`{self.name}` with {what}")


Lowering = Callable[..., Value | Sequence[Value]]
LOWERINGS: dict[str, Lowering] = {}


def lowers(*names: str) -> Callable[[Lowering], Lowering]:
    def add(lowering: Lowering) -> Lowering:
        LOWERINGS.update(dict.fromkeys(names, lowering))
        return lowering

    return add


@lowers(*UNARY)
def _unary(call: Call, x: Tensor, inplace: bool = False) -> Value:
    return call.builder.unary(Op(call.name), call.value(x))


_BINARY = {
    **{op.value: op for op in (Op.ADD, Op.SUB, Op.MUL, Op.DIV)},
    "minimum": Op.MIN,
    "maximum": Op.MAX,
    "lt": Op.LESS,
}
_SWAPPED = {"rsub": Op.SUB, "rdiv": Op.DIV, "gt": Op.LESS}


@lowers(*_BINARY, *_SWAPPED)
def _binary(call: Call, left: Tensor, right: Tensor | float) -> Value:
    for side in (left, right):
        if isinstance(side, Tensor) and side in call.tracked:
            call.require(side.dim() == call.results[0].dim(), "a broadcast that moves the batch")
    if call.name in _SWAPPED:
        return call.builder.binary(_SWAPPED[call.name], call.value(right), call.value(left))
    return call.builder.binary(_BINARY[call.name], call.value(left), call.value(right))


@lowers("where")
def _where(call: Call, flag: Tensor, chosen: Tensor, other: Tensor) -> Value:
    if flag.dtype != torch.bool:  # The method, chosen.where(flag, other).
        flag, chosen = chosen, flag
    sides = [chosen, other]
    call.require(flag in call.tracked and flag.numel() == BATCH, "anything but one flag a step")
    call.require(
        all(isinstance(x, Tensor) and x in call.tracked and x.shape == call.results[0].shape for x in sides),
        "a constant, or two shapes, to choose from",
    )
    operands = [call.builder.reshape(call.value(flag), ()), *map(call.value, sides)]
    return call.builder.emit(Op.WHERE, operands, call.shape)


@lowers("neg")
def _negative(call: Call, x: Tensor) -> Value:
    return call.builder.binary(Op.MUL, call.value(x), -1.0)


@lowers("log1p")
def _log1p(call: Call, x: Tensor) -> Value:
    return call.builder.unary(Op.LOG, call.builder.binary(Op.ADD, call.value(x), 1.0))


@lowers("pow")
def _power(call: Call, x: Tensor, exponent: Any) -> Value:
    call.require(not isinstance(exponent, Tensor) and exponent in (2, 0.5), "an exponent other than 2 or 0.5")
    return call.builder.unary(Op.SQUARE if exponent == 2 else Op.SQRT, call.value(x))


@lowers("clamp", "clip")
def _clamp(
    call: Call, x: Tensor, min: Tensor | float | None = None, max: Tensor | float | None = None
) -> Value:
    value = call.value(x)
    for op, bound in ((Op.MAX, min), (Op.MIN, max)):
        value = value if bound is None else call.builder.binary(op, value, call.value(bound))
    return value


@lowers("sum", "mean", "amax", "amin")
def _reduction(call: Call, x: Tensor, dim: int | Sequence[int], keepdim: bool = False) -> Value:
    axes = [call.axis(each, x) for each in ([dim] if isinstance(dim, int) else dim)]
    builder = call.builder
    if call.name == "amin":
        return builder.binary(
            Op.MUL, builder.reduce(Op.AMAX, builder.binary(Op.MUL, call.value(x), -1.0), axes, keepdim), -1.0
        )
    return builder.reduce(Op(call.name), call.value(x), axes, keepdim)


@lowers("reshape", "view", "reshape_as", "view_as", "flatten", "unflatten", "squeeze", "unsqueeze")
@lowers("contiguous", "clone", "detach", "float", "dropout")
def _same_numbers(call: Call, x: Tensor, *_: Any, **__: Any) -> Value:
    return call.builder.reshape(call.value(x), call.shape)


@lowers("expand", "expand_as")
def _expand(call: Call, x: Tensor, *_: Any) -> Value:
    value = call.value(x)
    call.require(len(value.shape) == len(call.shape), "new dimensions")
    for axis, size in enumerate(call.shape):
        value = call.builder.repeat(value, axis, size // value.shape[axis])
    return value


@lowers("permute")
def _permute(call: Call, x: Tensor, *dims: Any) -> Value:
    order = dims[0] if len(dims) == 1 else dims
    return call.builder.transpose(call.value(x), [call.axis(dim, x) for dim in order[1:]])


@lowers("transpose")
def _transpose(call: Call, x: Tensor, dim0: int, dim1: int) -> Value:
    order = list(range(x.dim()))
    order[dim0], order[dim1] = order[dim1], order[dim0]
    return _permute(call, x, order)  # type: ignore[return-value]


@lowers("getitem")
def _index(call: Call, x: Tensor, index: Any) -> Value:
    entries = [entry for entry in (index if isinstance(index, tuple) else (index,)) if entry is not None]
    call.require(
        all(isinstance(entry, int | slice) or entry is ... for entry in entries),
        "a list or tensor of indices",
    )
    if ... in entries:
        at = entries.index(...)
        entries[at : at + 1] = [slice(None)] * (x.dim() - len(entries) + 1)
    call.require(not entries or entries[0] == slice(None), "the batch dimension")
    value = call.value(x)
    for axis, entry in enumerate(entries[1:]):
        size = value.shape[axis]
        bounds = entry.indices(size) if isinstance(entry, slice) else (entry % size, entry % size + 1, 1)
        value = call.builder.slice(value, axis, *bounds)
    return call.builder.reshape(value, call.shape)


@lowers("split", "chunk")
def _split(call: Call, x: Tensor, sizes: Any, dim: int = 0) -> list[Value]:
    edges = np.cumsum([0, *(part.shape[dim] for part in call.results)]).tolist()
    return [
        call.builder.slice(call.value(x), call.axis(dim, x), *edges[at : at + 2])
        for at in range(len(edges) - 1)
    ]


@lowers("cat", "concat", "stack")
def _join(call: Call, tensors: Sequence[Tensor], dim: int = 0) -> Value:
    axis = call.axis(dim, call.results[0])
    if call.name != "stack":
        return call.builder.concat([call.value(tensor) for tensor in tensors], axis)
    call.require(all(tensor in call.tracked for tensor in tensors), "a constant")
    layer = (*call.shape[:axis], 1, *call.shape[axis + 1 :])
    return call.builder.concat([call.builder.reshape(call.value(tensor), layer) for tensor in tensors], axis)


@lowers("linear")
def _linear(call: Call, x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Value:
    return call.builder.dense(call.value(x), call.weight(weight), call.weight(bias, len(weight)))


@lowers("matmul", "bmm")
def _matmul(call: Call, left: Tensor, right: Tensor) -> Value:
    if right not in call.tracked and right.dim() == 2:
        return call.builder.dense(call.value(left), call.weight(right.T))
    both = left in call.tracked and right in call.tracked and left.dim() == right.dim() == 3
    call.require(both, "anything but a matrix of weights on the right, or two batches of matrices")
    return call.builder.emit(Op.MATMUL, [call.value(left), call.value(right)], call.shape)


@lowers("frame_powers")
def _frame_powers(call: Call, x: Tensor, corners: tuple[int, ...]) -> Value:
    call.require(x.shape[-1] % 2 == 0 and x.shape[-1] > 8, "an odd number of samples, or fewer than ten")
    builder, rows = call.builder, x[0].numel() // x.shape[-1]
    frames = builder.reshape(call.value(x), (rows, x.shape[-1]))
    powers = builder.emit(Op.FRAME_POWERS, [frames], (rows, call.shape[-1]), corners=corners)
    return builder.reshape(powers, call.shape)


def _convolve(call: Call, x: Tensor, kernel: Tensor, bias: Tensor | None, stride: Any, padding: Any) -> Value:
    """The graph keeps channels last, and a 1-D convolution is a 2-D one of height 1."""
    builder, value, taps = call.builder, call.value(x), call.weight(kernel).array
    if x.dim() == 3:
        value = builder.transpose(value, (1, 0))
        value, taps = builder.reshape(value, (1, *value.shape)), taps[:, :, None]
        stride, padding = (1, *stride), (0, *padding)
    else:
        value = builder.transpose(value, (1, 2, 0))
    result = builder.conv(
        value, constant(taps.transpose(0, 2, 3, 1)), call.weight(bias, len(taps)), stride, padding
    )
    if x.dim() == 3:
        return builder.transpose(builder.reshape(result, result.shape[1:]), (1, 0))
    return builder.transpose(result, (2, 0, 1))


def _per_side(setting: Any, weight: Tensor) -> list[int]:
    sides: list[int] = np.broadcast_to(setting, weight.dim() - 2).tolist()
    return sides


@lowers("conv1d", "conv2d")
def _convolution(
    call: Call,
    x: Tensor,
    weight: Tensor,
    bias: Any = None,
    stride: Any = 1,
    padding: Any = 0,
    dilation: Any = 1,
    groups: int = 1,
) -> Value:
    call.require(groups == 1 and np.max(dilation) == 1, "groups or dilation")
    if isinstance(padding, str):
        call.require(padding == "valid" or all(side % 2 for side in weight.shape[2:]), "uneven padding")
        padding = [side // 2 if padding == "same" else 0 for side in weight.shape[2:]]
    return _convolve(call, x, weight, bias, _per_side(stride, weight), _per_side(padding, weight))


@lowers("conv_transpose1d", "conv_transpose2d")
def _transposed_convolution(
    call: Call,
    x: Tensor,
    weight: Tensor,
    bias: Any,
    stride: Any,
    padding: Any,
    extra: Any,
    groups: int,
    dilation: Any,
) -> Value:
    """At stride 1 this is a convolution with the kernel flipped."""
    margins = [side - 1 - cut for side, cut in zip(weight.shape[2:], _per_side(padding, weight), strict=True)]
    call.require(
        groups == np.max(dilation) == np.max(stride) == 1 and min(margins) >= 0,
        "a stride, groups or dilation",
    )
    kernel = torch.flip(weight, list(range(2, weight.dim()))).transpose(0, 1)
    return _convolve(call, x, kernel, bias, _per_side(1, weight), margins)


@lowers("batch_norm")
def _batch_norm(
    call: Call, x: Tensor, mean: Tensor, variance: Tensor, weight: Any, bias: Any, eps: float, **mode: Any
) -> Value:
    call.require(not mode["training"], "the statistics of the batch")
    gain = ((1 if weight is None else weight) / torch.sqrt(variance + eps)).numpy()
    offset = call.weight(bias, len(gain)).array - mean.numpy() * gain
    builder, value = call.builder, call.value(x)
    turn = builder.made_by(value, Op.TRANSPOSE)
    if turn and turn.attrs["order"] == (2, 0, 1) and (conv := builder.made_by(turn.inputs[0], Op.CONV)):
        source, kernel, shift = conv.inputs
        folded = constant(kernel.array * gain[:, None, None, None]), constant(shift.array * gain + offset)
        return builder.transpose(builder.conv(source, *folded, **conv.attrs), (2, 0, 1))
    shape = (-1,) + (1,) * (len(value.shape) - 1)
    return builder.binary(
        Op.ADD, builder.binary(Op.MUL, value, constant(gain.reshape(shape))), constant(offset.reshape(shape))
    )


@lowers("lstm", "gru", "rnn_tanh")
def _recurrent(
    call: Call, x: Tensor, start: Any, weights: Sequence[Tensor], biased: bool, layers: int, *mode: Any
) -> list[Value]:
    *_, bidirectional, batch_first = mode
    starts = list(start) if isinstance(start, list | tuple) else [start]
    call.require(batch_first and not bidirectional, "two directions, or without batch_first")
    call.require(
        not any(each in call.tracked or each.any() for each in starts), "a first state other than zeros"
    )
    call.require(len(weights) == layers * (4 if biased else 2), "projections")
    value, count = call.value(x), len(weights) // layers
    for at in range(0, len(weights), count):
        group = [*weights[at : at + count], None, None][:4]
        operands = [value, *(call.weight(each, len(weights[at])) for each in group)]
        value = call.builder.emit(Op.RECURRENT, operands, call.shape, cell=call.name.removeprefix("rnn_"))
    return [value]
