"""Decides where each temporary lives: over a variable or operand that it replaces, or in shared scratch."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from edgezoo.export.backends.c.statements import Statement, assignment
from edgezoo.export.backends.c.views import Buffer, View

ALIGNMENT = 4  # Elements, so that vectors seldom straddle a cache line.


@dataclass
class Storage:
    statements: list[Statement]
    homes: dict[Buffer, Buffer] = field(default_factory=dict)
    """The buffer that a temporary is written over."""
    offsets: dict[Buffer, int] = field(default_factory=dict)
    """Where the other temporaries start in the scratch array of their type."""
    sizes: dict[str, int] = field(default_factory=dict)
    scalars: set[Buffer] = field(default_factory=set)
    """Temporaries of one number, which are local so that they can stay in registers."""

    def home(self, buffer: Buffer) -> Buffer:
        return self.homes.get(buffer, buffer)

    def touching(self, buffer: Buffer) -> list[int]:
        """The statements that read or write a buffer, or a temporary that lives in it."""
        return [
            at
            for at, statement in enumerate(self.statements)
            if any(self.home(view.buffer) is buffer for view in (*statement.reads, *statement.writes))
        ]


def plan(statements: Sequence[Statement], updates: Mapping[View, View], outputs: Collection[View]) -> Storage:
    """`updates` gives each variable its next value, which lies in no other variable."""
    storage = Storage([*statements, Statement([], list(outputs))])
    for variable, following in updates.items():
        if following.buffer is not variable.buffer:
            _update(storage, variable, following)
    spans = _lifetimes(storage)
    storage.scalars = {each for each in spans if each.size == 1} - {view.buffer for view in outputs}
    spans = {buffer: span for buffer, span in spans.items() if buffer not in storage.scalars}
    for buffer, (first, last) in list(spans.items()):
        operands = [storage.home(view.buffer) for view in storage.statements[first].reads]
        for operand in operands:
            dies = operand in spans and spans[operand][1] == first and operand.size == buffer.size
            if dies and operand is not buffer and _can_overwrite(storage, first, buffer, operand):
                storage.homes[buffer], spans[operand] = operand, (spans[operand][0], last)
                del spans[buffer]
                break
    _pack(storage, spans)
    return storage


def _update(storage: Storage, variable: View, following: View) -> None:
    """Compute the next value in the variable itself if nothing reads the present one after that."""
    source = following.buffer
    last_read = max(storage.touching(variable.buffer), default=-1)
    writes = [
        at for at, each in enumerate(storage.statements) if any(view.buffer is source for view in each.writes)
    ]
    if source.role == "scratch" and following.is_whole and source not in storage.homes:
        first = storage.touching(source)[0]
        if last_read < first or (
            last_read == first and _can_overwrite(storage, first, source, variable.buffer)
        ):
            storage.homes[source] = variable.buffer
            return
    at = max([last_read, *writes]) + 1
    while storage.statements[at].lines and storage.statements[at].lines[0].startswith((" ", "}")):
        at += 1  # Out of a recurrent loop, or a branch.
    storage.statements.insert(at, assignment(variable, following))


def _can_overwrite(storage: Storage, at: int, new: Buffer, old: Buffer) -> bool:
    """Whether a statement that writes `new` never reads an element of `old` that it has already written."""
    statement = storage.statements[at]
    if not statement.in_order or new.type != old.type:
        return False
    (target,) = statement.writes
    return all(
        view.offset >= target.offset and _walks_alike(view, target)
        for view in statement.reads
        if storage.home(view.buffer) is old
    )


def _walks_alike(one: View, other: View) -> bool:
    sides = zip(one.shape, one.strides, other.strides, strict=True)
    return one.per_step == other.per_step == 0 and all(size == 1 or a == b for size, a, b in sides)


def _lifetimes(storage: Storage) -> dict[Buffer, tuple[int, int]]:
    spans: dict[Buffer, tuple[int, int]] = {}
    for at, statement in enumerate(storage.statements):
        for view in (*statement.reads, *statement.writes):
            if storage.home(view.buffer).role == "scratch":
                spans[view.buffer] = (spans.get(view.buffer, (at, at))[0], at)
    return spans


def _pack(storage: Storage, spans: Mapping[Buffer, tuple[int, int]]) -> None:
    """The largest first, each in the lowest gap that is free for as long as it lives."""
    for buffer in sorted(spans, key=lambda each: -each.size):
        first, last = spans[buffer]
        taken = sorted(
            (start, start + other.size)
            for other, start in storage.offsets.items()
            if other.type == buffer.type and spans[other][0] <= last and first <= spans[other][1]
        )
        at = 0
        for start, stop in taken:
            if at + buffer.size <= start:
                break
            at = max(at, stop + -stop % min(ALIGNMENT, 1 << buffer.size.bit_length() - 1))
        storage.offsets[buffer] = at
        storage.sizes[buffer.type] = max(storage.sizes.get(buffer.type, 0), at + buffer.size)
