"""A step as nested bodies of few nodes, for the formats that an interpreter runs.

Here a `where` is a real branch. Its inputs are the flag and then all that its two `sides` read, each of which
is a Body with one output. The C does not come this way, as sharing a value costs it RAM.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

from edgezoo.export.graph.builder import Builder, live_nodes
from edgezoo.export.graph.interpreter import compute
from edgezoo.export.graph.ir import Body, Graph, Node, Op, Value, constant
from edgezoo.export.graph.passes import Rule, copy_nodes


def as_body(graph: Graph) -> Body:
    """Of a graph without variables."""
    return Body(list(graph.inputs.values()), graph.nodes, list(graph.outputs.values()))


def forked(body: Body) -> Body:
    """Move into each side of a `where` the nodes that are needed only if it is taken."""
    certain: dict[Value, int] = {}  # For each value, a bit for each node that it needs whatever the flags.
    for at, node in enumerate(body.nodes):
        needs = [certain.get(value, 0) for value in node.inputs]
        needs = [needs[0], needs[1] & needs[2]] if node.op == Op.WHERE else needs
        certain[node.output] = reduce(or_, needs, 1 << at)
    always = reduce(or_, (certain.get(value, 0) for value in body.outputs))
    optional = [node for at, node in enumerate(body.nodes) if not always >> at & 1]

    nodes = [node for at, node in enumerate(body.nodes) if always >> at & 1]
    joints = [node for node in nodes if node.op == Op.CONCAT]

    def fork(where: Node) -> Node:
        flag, *results = where.inputs
        own = _reading_wholes(live_nodes(optional, results), joints)
        made = {node.output for node in own}
        read = [*(value for node in own for value in node.inputs), *results]
        given = list(dict.fromkeys(value for value in read if value.data is None and value not in made))
        sides = [forked(Body(given, live_nodes(own, [result]), [result])) for result in results]
        return Node(Op.WHERE, [flag, *given], where.outputs, {"sides": sides})

    return replace(body, nodes=[fork(node) if node.op == Op.WHERE else node for node in nodes])


def _reading_wholes(nodes: Sequence[Node], joints: Sequence[Node]) -> list[Node]:
    """TFLite copies all that a branch reads, so one that reads a concatenation cuts its parts from that."""
    read, builder, renamed = {x for node in nodes for x in node.inputs}, Builder(), dict[Value, Value]()
    for joint in joints:
        axis, at = joint.attrs["axis"], 0
        for part in joint.inputs if joint.output in read else ():
            bounds = {"axis": axis, "start": at, "stop": (at := at + part.shape[axis]), "step": 1}
            if part in read and part.data is None:
                renamed[part] = builder.emit(Op.SLICE, [joint.output], part.shape, **bounds)
    return [
        *builder.nodes,
        *(replace(node, inputs=[renamed.get(x, x) for x in node.inputs]) for node in nodes),
    ]


def throughout(body: Body, *passes: Callable[[Body], Body]) -> Body:
    """Apply the passes to the body and to each of its branches, apart."""
    nodes = [
        replace(node, attrs={"sides": [throughout(side, *passes) for side in node.attrs["sides"]]})
        if "sides" in node.attrs
        else node
        for node in body.nodes
    ]
    return reduce(lambda result, each: each(result), passes, replace(body, nodes=nodes))


def rebuilt(body: Body, rule: Rule) -> Body:
    """With the rule applied, and nothing computed twice."""
    builder, renamed = _SharingBuilder(), dict[Value, Value]()
    copy_nodes(body.nodes, builder, renamed, rule)
    outputs = [renamed.get(value, value) for value in body.outputs]
    return Body(body.inputs, live_nodes(builder.nodes, outputs), outputs)


def tidied(body: Body) -> Body:
    return rebuilt(body, lambda builder, node: _folded(node) or _written_out_dense(builder, node))


def _folded(node: Node) -> Sequence[Value] | None:
    if any(x.data is None for x in node.inputs):
        return None
    return [constant(compute(node, *(x.array[None] for x in node.inputs))[0])]


def _written_out_dense(builder: Builder, node: Node) -> Sequence[Value] | None:
    """A row times a constant matrix, summed along the row."""
    product = builder.made_by(node.inputs[0], Op.MUL) if node.op == Op.SUM else None
    if product is None or len(product.output.shape) != 2 or node.attrs["axes"] != (1,):
        return None
    row, matrix = product.inputs
    if matrix.data is None or (row.shape, matrix.shape) != ((1, matrix.shape[1]), product.output.shape):
        return None
    return [builder.reshape(builder.dense(row, constant(matrix.data)), node.output.shape)]


class _SharingBuilder(Builder):
    def __init__(self) -> None:
        super().__init__()
        self._known: dict[Hashable, Sequence[Value]] = {}

    def append(self, node: Node) -> Sequence[Value]:
        if "sides" in node.attrs:
            return super().append(node)
        inputs = (x if x.data is None or x.int8 else (x.shape, x.data.tobytes()) for x in node.inputs)
        key = (node.op, *inputs, node.output.shape, repr(node.attrs))
        if key not in self._known:
            self._known[key] = super().append(node)
        return self._known[key]

    def slice(self, x: Value, axis: int, start: int, stop: int, step: int = 1) -> Value:
        """A slice of a slice is one slice, even if the first was of a flat state."""
        shape = (*x.shape[:axis], len(range(start, stop, step)), *x.shape[axis + 1 :])
        if shape == x.shape:
            return x
        outer = self.made_by(x, Op.SLICE)
        if outer and (outer.attrs["axis"], outer.attrs["step"]) == (axis, 1):
            first = outer.attrs["start"]
            return self.slice(outer.inputs[0], axis, first + start, first + min(stop, x.shape[axis]), step)
        flat = (reshape := self.made_by(x, Op.RESHAPE)) and reshape.inputs[0]
        if flat and len(flat.shape) == 1 and self.made_by(flat, Op.SLICE) and (axis, step) == (0, 1):
            row = x.size // x.shape[0]
            return self.reshape(self.slice(flat, 0, start * row, stop * row), shape)
        if (joint := self.made_by(x, Op.CONCAT)) and (joint.attrs["axis"], step) == (axis, 1):
            at = 0
            for part in joint.inputs:
                if (at, at + part.shape[axis]) == (start, stop) and part.data is None:
                    return part
                at += part.shape[axis]
        return self.emit(Op.SLICE, [x], shape, axis=axis, start=start, stop=stop, step=step)
