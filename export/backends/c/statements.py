"""Loops in C, with what each reads and writes."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from edgezoo.export.backends.c.views import Formula, Tensor, View, merged_axes, views_in
from edgezoo.export.graph.ir import Shape

Terms = Mapping[View, Sequence[tuple[str, int]]]

LEAST_MOVED = 16  # Fewer numbers are copied sooner by a loop than by a call.
# What a loop costs on a microcontroller, by which it is unrolled: a byte must save an instruction a step.
ROUND_INSTRUCTIONS = 3
OPERATION_BYTES, LOOP_BYTES = 4, 10
MOST_UNROLLED = 8
# The operations in each kernel that is inlined and short. A loop that calls any other is not unrolled.
INLINED = {
    "float": {
        "abs": 1,
        "neg": 1,
        "square": 1,
        "relu": 2,
        "count": 2,
        "min": 3,
        "max": 3,
        "less": 4,
        "clip": 6,
    },
    "fixed": {"neg": 2, "min": 2, "max": 2, "halve": 2, "abs": 4, "add": 4, "sub": 4, "distance": 4},
}


@dataclass(frozen=True)
class Statement:
    lines: Sequence[str]
    reads: Sequence[View] = ()
    writes: Sequence[View] = ()
    in_order: bool = False
    """Whether it writes one element at a time, upwards, each from the same position of what it reads."""


class Loop(NamedTuple):
    counter: str
    length: int


class Reduction(NamedTuple):
    type: str
    start: str
    combine: str
    """C text that joins {0}, the total, and {1}."""
    finish: str = "{0}"


def assignment(target: View, source: Tensor, seldom: bool = False) -> Statement:
    reads = list(views_in(source))
    size = math.prod(target.shape)
    if size >= LEAST_MOVED and isinstance(source, View) and _is_movable(source) and _is_movable(target):
        call = f"ez_move({target.pointer()}, {source.pointer()}, {size});"
        return Statement([call], reads, [target], in_order=True)
    heads, terms = _loops(target.shape, [target, *reads], "i")
    body = f"{_element(target, terms)} = {_bare(_element(source, terms))};"
    return Statement(
        _unrolled(heads, body, 0 if seldom else size, target.buffer.type), reads, [target], in_order=True
    )


def reduction(target: View, source: Tensor, shape: Shape, axes: Sequence[int], how: Reduction) -> Statement:
    """`source` has `shape`, and `target` is packed."""
    kept = tuple(1 if axis in axes else size for axis, size in enumerate(shape))
    reads, result = list(views_in(source)), target.reshaped(kept)
    assert result is not None
    outer, terms = _loops(kept, [result, *reads], "i")
    inner, more = _loops(tuple(size // left for size, left in zip(shape, kept, strict=True)), reads, "k")
    term = _element(source, {view: [*terms[view], *more[view]] for view in reads})
    body = [
        f"{how.type} total = {how.start};",
        *_unrolled(inner, f"total = {_bare(how.combine.format('total', term))};", math.prod(shape), how.type),
        f"{_element(result, terms)} = {how.finish.format('total')};",
    ]
    return Statement(nested([counting(*each) for each in outer] or [""], body), reads, [target])


def counting(counter: str, count: int, first: int = 0) -> str:
    return f"for (int {counter} = {first}; {counter} < {count}; {counter}++)"


def nested(heads: Sequence[str], body: Sequence[str]) -> list[str]:
    lines = list(body)
    for head in reversed(heads):
        lines = [f"{head} {{".lstrip(), *(f"    {line}" for line in lines), "}"]
    return lines


def _is_movable(view: View) -> bool:
    return view.is_packed and view.buffer.role != "constant" and view.buffer.type in ("float", "int32_t")


def _unrolled(loops: Sequence[Loop], body: str, rounds: int, type: str) -> list[str]:
    """Loops around a body that runs `rounds` times in a step. The innermost is unrolled as far as pays."""
    heads, inlined = (
        [counting(*each) for each in loops],
        INLINED["float" if type in ("float", "int16_t") else "fixed"],
    )
    calls = re.findall(r"\bez_(\w+)\(", body)
    if not loops or not inlined.keys() >= set(calls):
        return nested(heads, [body])
    counter, length = loops[-1]
    operations = len(re.findall(r" [-+*/] |\[", re.sub(r"\[.*?\]", "[", body)))
    size = OPERATION_BYTES * (operations + sum(inlined[each] for each in calls))

    def gain(times: int) -> float:
        turns, left = length // times * (times < length) + length % times, length % times > 0
        added = size * (times - 1 + left) + LOOP_BYTES * (left - (times == length))
        return rounds * ROUND_INSTRUCTIONS * (1 - turns / length) - added

    times = max(range(1, min(length, MOST_UNROLLED) + 1), key=gain)
    if times == 1:
        return nested(heads, [body])
    most = length - length % times
    rest = nested([counting(counter, length, most)], [body]) if most < length else []
    return nested(heads[:-1], [*nested([f"EZ_FOR({counter}, {most}, {times})"], [body]), *rest])


def _loops(shape: Shape, views: Sequence[View], letter: str) -> tuple[list[Loop], Terms]:
    loops = merged_axes(shape, [view.strides for view in views])
    names = [letter + str(depth) * (len(loops) > 1) for depth in range(len(loops))]
    terms = {
        view: [(name, strides[at]) for name, (_, strides) in zip(names, loops, strict=True)]
        for at, view in enumerate(views)
    }
    return [Loop(name, size) for name, (size, _) in zip(names, loops, strict=True)], terms


def _element(tensor: Tensor, terms: Terms) -> str:
    if not isinstance(tensor, Formula):
        return f"{tensor.buffer.name}[{tensor.index(*terms[tensor])}]"
    operands = [_element(operand, terms) for operand in tensor.operands]
    return tensor.text.format(*(map(_bare, operands) if tensor.text.startswith("ez_") else operands))


def _bare(text: str) -> str:
    """Text that opens with a bracket is wrapped in it, and needs none where it stands alone."""
    return text[1:-1] if text.startswith("(") else text
