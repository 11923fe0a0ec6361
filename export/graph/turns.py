"""Makes one choice out of all the `where`s that test one counter.

An interpreter pays for every branch that it meets, taken or not. So the results that are held between turns
become one variable, and a binary search on the counter leads to the work that is due.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from edgezoo.export.graph import interpreter
from edgezoo.export.graph.builder import Builder, live_nodes
from edgezoo.export.graph.check import checked
from edgezoo.export.graph.ir import CAPTURED, Graph, Node, Op, Value, Variable
from edgezoo.export.graph.passes import copy_nodes

LONGEST_ROUND = 256


def merge_turns(graph: Graph) -> Graph:
    """The variables keep their places in the flat state."""
    for (at, _), group in groupby(graph.variables, lambda each: (_counter(graph, each), each.learned)):
        held = list(group)
        if at is None or len(held) == 1:
            continue
        counter = graph.variables[at]
        if schedule := _schedule(graph, counter, held):
            merged = _merged(graph, counter, held, schedule)
            return merge_turns(checked(merged, "merging turns", CAPTURED))
    return graph


def _holding(graph: Graph, variable: Variable) -> Node | None:
    """The `where` that either renews the variable or leaves it as it is."""
    ends = [variable.next, variable.current]
    return next((n for n in graph.nodes if n.op == Op.WHERE and [n.output, n.inputs[2]] == ends), None)


def _counter(graph: Graph, variable: Variable) -> int | None:
    """Which variable alone decides when this one is renewed, if it is one number that follows from itself."""
    where = _holding(graph, variable)
    for at, each in enumerate(graph.variables):
        if where and each.current.size == 1:
            nodes = live_nodes(graph.nodes, [where.inputs[0], each.next])
            read = {value for node in nodes for value in node.inputs if value.data is None}
            if read.difference(*(node.outputs for node in nodes)) == {each.current}:
                return at
    return None


def _schedule(graph: Graph, counter: Variable, held: Sequence[Variable]) -> dict[float, list[bool]]:
    """For each value of the counter, which variables are due. Empty if it does not come round."""
    flags = [where.inputs[0] for each in held if (where := _holding(graph, each))]
    clock = replace(graph, nodes=live_nodes(graph.nodes, [*flags, counter.next]))
    count, schedule = counter.initial[None], dict[float, list[bool]]()
    while count.item() not in schedule:
        if len(schedule) == LONGEST_ROUND:
            return {}
        values = interpreter.run(clock, {counter.current: count})
        schedule[count.item()], count = [bool(values[flag].item()) for flag in flags], values[counter.next]
    return schedule


def _merged(
    graph: Graph, counter: Variable, held: Sequence[Variable], schedule: dict[float, list[bool]]
) -> Graph:
    builder, edges = Builder(), np.cumsum([0, *(each.current.size for each in held)]).tolist()
    before = Value((edges[-1],))
    affected, later = {each.current for each in held}, []
    for node in graph.nodes:
        if affected.intersection(node.inputs):
            affected.update(node.outputs)
            later.append(node)
        else:
            builder.append(node)

    def unpacked(block: Value, at: int) -> Value:
        return builder.reshape(builder.slice(block, 0, edges[at], edges[at + 1]), held[at].current.shape)

    def go_on(after: Value | None, due: Sequence[bool] = ()) -> dict[Value, Value]:
        """Copy the later nodes, with the `where`s read from `after`, or else decided by `due`."""
        renamed = {each.current: unpacked(before, at) for at, each in enumerate(held)}

        def rule(builder: Builder, node: Node) -> Sequence[Value] | None:
            for at, each in enumerate(held):
                if node.outputs[0] is each.next:
                    return [unpacked(after, at) if after else node.inputs[1 if due[at] else 2]]
            return builder.append(replace(node, outputs=[Value(each.shape) for each in node.outputs]))

        copy_nodes(later, builder, renamed, rule)
        return renamed

    def search(turns: Sequence[tuple[float, list[bool]]]) -> Value:
        if len(turns) > 1:
            half = len(turns) // 2
            is_early = builder.binary(Op.LESS, builder.reshape(counter.current, ()), turns[half][0])
            return builder.emit(
                Op.WHERE, [is_early, search(turns[:half]), search(turns[half:])], before.shape
            )
        due = turns[0][1]
        renamed, parts = go_on(None, due), []
        for is_due, group in groupby(range(len(held)), due.__getitem__):
            places = list(group)
            if is_due:
                parts += [builder.reshape(renamed[held[at].next], (held[at].next.size,)) for at in places]
            else:
                parts.append(builder.slice(before, 0, edges[places[0]], edges[places[-1] + 1]))
        return builder.concat(parts, 0)

    after = search([next(alike) for _, alike in groupby(sorted(schedule.items()), lambda turn: turn[1])])
    renamed = go_on(after)
    block = Variable(before, after, np.concatenate([each.initial.ravel() for each in held]), held[0].learned)
    variables = [
        block if each is held[0] else replace(each, next=renamed.get(each.next, each.next))
        for each in graph.variables
        if each is held[0] or not any(each is other for other in held)
    ]
    outputs = {name: renamed.get(value, value) for name, value in graph.outputs.items()}
    nodes = live_nodes(builder.nodes, [*outputs.values(), *(each.next for each in variables)])
    return replace(graph, nodes=nodes, outputs=outputs, variables=variables)
