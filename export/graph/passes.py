"""Rewrites that leave what a graph computes as it is."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from edgezoo.export.graph.builder import Builder, live_nodes
from edgezoo.export.graph.check import checked
from edgezoo.export.graph.ir import CAPTURED, FUSED, Graph, Node, Op, Value, constant
from edgezoo.runtime.spec import AGE, PAUSED, STARTED, STATE_HEADER

Rule = Callable[[Builder, Node], Sequence[Value] | None]
"""Builds what stands for a node and returns its outputs, or None to keep the node."""


def _keep(builder: Builder, node: Node) -> None:
    return None


def rewrite(graph: Graph, rule: Rule, name: str, allowed: Collection[Op] = CAPTURED) -> Graph:
    """The pass called `name`, which may leave only the `allowed` operations."""
    builder, renamed = Builder(), dict[Value, Value]()
    copy_nodes(graph.nodes, builder, renamed, rule)
    outputs = {name: renamed.get(value, value) for name, value in graph.outputs.items()}
    variables = [replace(each, next=renamed.get(each.next, each.next)) for each in graph.variables]
    nodes = live_nodes(builder.nodes, [*outputs.values(), *(variable.next for variable in variables)])
    return checked(replace(graph, nodes=nodes, outputs=outputs, variables=variables), name, allowed)


def copy_nodes(
    nodes: Sequence[Node], builder: Builder, renamed: dict[Value, Value], rule: Rule = _keep
) -> None:
    for node in nodes:
        moved = replace(node, inputs=tuple(renamed.get(value, value) for value in node.inputs))
        outputs = rule(builder, moved) or _simplified(builder, moved) or builder.append(moved)
        renamed.update(zip(node.outputs, outputs, strict=True))


def _simplified(builder: Builder, node: Node) -> Sequence[Value] | None:
    if node.op == Op.SLICE:
        return [builder.slice(node.inputs[0], **node.attrs)]
    moved_axes = [axis for axis in node.attrs.get("order", ()) if node.inputs[0].shape[axis] > 1]
    if node.op == Op.RESHAPE or (node.op == Op.TRANSPOSE and moved_axes == sorted(moved_axes)):
        return [builder.reshape(node.inputs[0], node.output.shape)]
    return None


def simplify(graph: Graph) -> Graph:
    return rewrite(graph, _keep, "simplifying")


def inline_fused(graph: Graph, keep: Collection[Op] = ()) -> Graph:
    """Replace fused operations by their bodies, except those that a back end has kernels for."""

    def rule(builder: Builder, node: Node) -> Sequence[Value] | None:
        if node.body is None or node.op in keep:
            return None
        renamed = dict(zip(node.body.inputs, node.inputs, strict=True))
        copy_nodes(node.body.nodes, builder, renamed, rule)
        return [renamed.get(value, value) for value in node.body.outputs]

    return rewrite(graph, rule, "inlining", CAPTURED.difference(FUSED).union(keep))


def unroll(graph: Graph, most_steps: int | None = None) -> Graph:
    """Write recurrent operations out step by step, sharing their weights. Longer ones are kept."""

    def rule(builder: Builder, node: Node) -> Sequence[Value] | None:
        if node.op != Op.RECURRENT or node.output.shape[0] > (most_steps or node.output.shape[0]):
            return None
        return [_unrolled(builder, node)]

    return rewrite(graph, rule, "unrolling", CAPTURED if most_steps else CAPTURED - {Op.RECURRENT})


def _unrolled(builder: Builder, node: Node) -> Value:
    x, weight, feedback, bias, feedback_bias = node.inputs
    cell, (steps, units) = node.attrs["cell"], node.output.shape
    if cell != "gru":  # Only a GRU treats its two biases differently.
        bias, feedback_bias = constant(bias.array + feedback_bias.array), constant(0 * bias.array)
    repeated = builder.made_by(x, Op.REPEAT)
    if repeated and repeated.attrs["axis"] == 0:
        drives = [builder.dense(repeated.inputs[0], weight, bias)] * steps
    else:
        every = builder.dense(x, weight, bias)
        drives = [builder.slice(every, 0, step, step + 1) for step in range(steps)]

    def gate(value: Value, first: int, count: int = 1) -> Value:
        start, stop = first * units, (first + count) * units
        return (
            builder.slice(value, 1, start, stop)
            if value.data is None
            else constant(value.data[:, start:stop])
        )

    apply, combine = builder.unary, builder.binary
    hidden: Value | None = None
    memory: Value | None = None
    states = []
    for drive in drives:
        echo = (
            builder.dense(hidden, feedback, feedback_bias) if hidden else constant(feedback_bias.array[None])
        )
        if cell == "gru":
            gates = apply(Op.SIGMOID, combine(Op.ADD, gate(drive, 0, 2), gate(echo, 0, 2)))
            new = apply(
                Op.TANH, combine(Op.ADD, gate(drive, 2), combine(Op.MUL, gate(gates, 0), gate(echo, 2)))
            )
            hidden = combine(
                Op.ADD, new, combine(Op.MUL, gate(gates, 1), combine(Op.SUB, hidden or 0.0, new))
            )
        else:
            total = combine(Op.ADD, drive, echo) if hidden else drive
            if cell == "lstm":
                added = combine(Op.MUL, apply(Op.SIGMOID, gate(total, 0)), apply(Op.TANH, gate(total, 2)))
                kept = combine(Op.MUL, apply(Op.SIGMOID, gate(total, 1)), memory) if memory else None
                memory = combine(Op.ADD, kept, added) if kept else added
                hidden = combine(Op.MUL, apply(Op.SIGMOID, gate(total, 3)), apply(Op.TANH, memory))
            else:
                hidden = apply(Op.TANH, total)
        states.append(hidden)
    return builder.concat(states, 0)


def flatten_state(graph: Graph) -> Graph:
    """Give a graph the inputs and outputs of an ONNX or TFLite file, with all variables in one `state`."""
    builder, spec = Builder(), graph.spec
    combine = builder.binary
    inputs, renamed = {"window": graph.inputs["window"]}, dict[Value, Value]()
    if graph.variables:
        state = inputs["state"] = Value((spec.state_size,))
        age, paused, started = (builder.slice(state, 0, at, at + 1) for at in (AGE, PAUSED, STARTED))
        valid = builder.reshape(combine(Op.LESS, spec.warmup - 0.5, age), ())
        renamed[graph.inputs["learn"]] = combine(
            Op.MUL, valid, combine(Op.SUB, 1.0, builder.reshape(paused, ()))
        )
        renamed |= _read_variables(builder, graph, state, {True: started, False: combine(Op.MIN, age, 1.0)})
    copy_nodes(graph.nodes, builder, renamed)

    score, error = (renamed.get(graph.outputs[name], graph.outputs[name]) for name in ("score", "error"))
    alarm = combine(Op.LESS, spec.threshold, score)
    if graph.variables:
        alarm = combine(Op.MUL, alarm, valid)
    else:
        valid = combine(Op.LESS, -1.0, score)  # Always true, and of the batch's size.
    flags = {
        name: builder.emit(Op.IS_TRUE, [flag], ()) for name, flag in (("alarm", alarm), ("valid", valid))
    }
    outputs = {"score": score, **flags, "error": error}
    if graph.variables:
        header = [
            combine(Op.MIN, combine(Op.ADD, age, 1.0), spec.warmup + 1.0),
            paused,
            constant([1.0]),
        ]
        following = [
            builder.reshape(renamed.get(each.next, each.next), (each.next.size,)) for each in graph.variables
        ]
        outputs["next_state"] = builder.concat([*header, *following], 0)
    flat = Graph(spec, inputs, live_nodes(builder.nodes, outputs.values()), outputs)
    return checked(flat, "flattening the state", CAPTURED.difference(FUSED) | {Op.IS_TRUE})


def _read_variables(
    builder: Builder, graph: Graph, state: Value, kept: Mapping[bool, Value]
) -> dict[Value, Value]:
    """`kept` is 0 where learned variables, or the others, start afresh. Neighbours are cleared together."""
    combine, values = builder.binary, {}
    first, at = 0, STATE_HEADER
    for learned, group in groupby(graph.variables, lambda variable: variable.learned):
        variables, flag = list(group), kept[learned]
        stop = at + sum(variable.current.size for variable in variables)
        cleared = combine(Op.MUL, builder.slice(state, 0, first, stop), flag)
        for variable in variables:
            value = builder.slice(cleared, 0, at - first, at - first + variable.current.size)
            if np.any(variable.initial):
                start = combine(Op.MUL, constant(variable.initial.ravel()), combine(Op.SUB, 1.0, flag))
                value = combine(Op.ADD, value, start)
            values[variable.current] = builder.reshape(value, variable.current.shape)
            at += variable.current.size
        first = stop
    return values
