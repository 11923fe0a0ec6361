"""Finds the nodes that a back end with branches need not run at every step."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from edgezoo.export.graph.ir import Node, Op, Value


@dataclass(frozen=True)
class Branch:
    """A `where`, and the nodes that only its first choice needs. They can be skipped if its flag is 0."""

    parts: Sequence["Node | Branch"]
    where: Node


def with_branches(nodes: Sequence[Node], results: Iterable[Value]) -> list[Node | Branch]:
    """The nodes that `results` need, in an order to run them, with every `where` as a Branch."""
    needed = set(results)
    outer: list[Node] = []
    for node in reversed(nodes):
        if needed.intersection(node.outputs):
            needed.update(node.inputs[::2] if node.op == Op.WHERE else node.inputs)
            outer.append(node)
    # What two branches share is run for both, outside them.
    inner = {node: _leading_to(node.inputs[1], nodes, needed) for node in outer if node.op == Op.WHERE}
    owners: dict[Node, Node] = {}
    shared = [
        value
        for where, own in inner.items()
        for node in own
        if owners.setdefault(node, where) is not where
        for value in node.outputs
    ]
    if shared:
        return with_branches(nodes, [*needed, *shared])
    return [
        Branch(with_branches(inner[node], [node.inputs[1]]), node) if node in inner else node
        for node in reversed(outer)
    ]


def _leading_to(value: Value, nodes: Sequence[Node], known: set[Value]) -> list[Node]:
    wanted, found = {value}, []
    for node in reversed(nodes):
        if wanted.intersection(node.outputs) and not known.intersection(node.outputs):
            wanted.update(node.inputs)
            found.append(node)
    return found[::-1]
