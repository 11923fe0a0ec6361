"""Writes linear work on whole rows of channels as one product with a constant matrix.

Slices, differences and means along time are all of the form weights @ rows + offset. The product does more
arithmetic than they do, in fewer nodes, and is used where that is estimated to be quicker.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgezoo.core.arrays import Array
from edgezoo.export.backends.onnx.fusion import ends_scaling
from edgezoo.export.graph.builder import Builder, live_nodes
from edgezoo.export.graph.interpreter import compute
from edgezoo.export.graph.ir import LAYOUT, UNARY, Body, Node, Op, Value, constant

MOST_ROWS, MOST_WEIGHTS = 256, 2048
LINEAR = (*LAYOUT, Op.ADD, Op.SUB, Op.MUL, Op.SUM, Op.MEAN)
# Times in onnxruntime on small tensors, in units of the quickest node.
COSTS = {Op.RESHAPE: 0.2, Op.SLICE: 1.3, Op.SUM: 2.0, Op.MEAN: 2.2, Op.MATMUL: 1.5}
COST_OF_A_PART, COST_OF_A_PRODUCT = 0.3, 1 / 8000
COST_OF_A_WEIGHT = 1 / 600  # What the file may grow by for it.


class Combination(NamedTuple):
    """The sum of weights @ source, and an offset. Every value counts as a matrix [rows, channels]."""

    weights: dict[Value, Array]
    offset: Array


class RowProducts:
    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._own: dict[Node, Combination | None] = {}

    def __call__(self, body: Body) -> Body:
        raw = live_nodes(body.nodes, [node.output for node in body.nodes if ends_scaling(node)])
        self._own.update(dict.fromkeys(raw))
        while better := next((each for each in self._trials(body) if _cost(each) < _cost(body)), None):
            body = better
        return body

    def _trials(self, body: Body) -> Iterator[Body]:
        """One function of several combinations of the same sources, then single ones from the last back."""
        found = self._combinations(body)
        alike = defaultdict(list)
        for node in body.nodes:
            if node.op in UNARY and node.inputs[0] in found:
                alike[node.op, frozenset(found[node.inputs[0]].weights)].append(node)
        choices = [(nodes, [node.inputs[0] for node in nodes]) for nodes in alike.values() if len(nodes) > 1]
        choices += [([node], [node.output]) for node in reversed(body.nodes) if node.output in found]
        for replaced, values in choices:
            builder = Builder()
            if result := self._product(builder, [found[value] for value in values]):
                result = builder.unary(replaced[0].op, result) if replaced[0].op in UNARY else result
                yield self._with_result(body, replaced, builder, result)

    def _with_result(self, body: Body, replaced: Sequence[Node], builder: Builder, result: Value) -> Body:
        first = 0
        for node in replaced:
            stop = first + node.output.size // self._channels
            builder.append(Node(Op.RESHAPE, [builder.slice(result, 0, first, stop)], node.outputs))
            first = stop
        at = body.nodes.index(replaced[0])
        nodes = [
            *body.nodes[:at],
            *builder.nodes,
            *(node for node in body.nodes[at:] if node not in replaced),
        ]
        return replace(body, nodes=live_nodes(nodes, body.outputs))

    def _product(self, builder: Builder, stack: Sequence[Combination]) -> Value | None:
        """Of combinations one above the other. It reads only the rows that count."""
        parts, blocks = [], []
        for source in stack[0].weights:
            block = np.concatenate([each.weights[source] for each in stack])
            if len(used := np.flatnonzero(block.any(axis=0))):
                first, stop = int(used[0]), int(used[-1]) + 1
                if 2 * (stop - first) > block.shape[1]:
                    first, stop = 0, block.shape[1]
                rows = builder.reshape(source, (block.shape[1], self._channels))
                parts.append(builder.slice(rows, 0, first, stop))
                blocks.append(block[:, first:stop])
        if not 0 < sum(block.size for block in blocks) <= MOST_WEIGHTS:
            return None
        offset = np.concatenate([each.offset for each in stack])
        result = builder.emit(
            Op.MATMUL, [constant(np.hstack(blocks)), builder.concat(parts, 0)], offset.shape
        )
        return builder.binary(Op.ADD, result, constant(offset)) if offset.any() else result

    def _combinations(self, body: Body) -> dict[Value, Combination]:
        """Each linear node's output, in terms of the values before it that must be computed anyway."""
        own = {node: each for node in body.nodes if (each := self._of_its_inputs(node))}
        needed = set(body.outputs)
        for node in reversed(body.nodes):
            if node not in own or (node.op == Op.RESHAPE and node.output in needed):
                needed.update(node.inputs)
        found, passed = {}, dict[Value, Combination]()
        for node, (factors, offset) in own.items():
            weights: dict[Value, Array] = {}
            for x, factor in factors.items():
                inner = passed.get(x)
                offset = offset + factor @ inner.offset if inner else offset
                for source, block in inner.weights.items() if inner else [(x, None)]:
                    weights[source] = weights.get(source, 0) + (factor if block is None else factor @ block)
            found[node.output] = Combination(weights, offset)
            if node.output not in needed or node.op in (Op.SLICE, Op.RESHAPE):
                passed[node.output] = found[node.output]
        return found

    def _of_its_inputs(self, node: Node) -> Combination | None:
        if node not in self._own:
            self._own[node] = _probed(node, self._channels)
        return self._own[node]


def _probed(node: Node, channels: int) -> Combination | None:
    """Tries a node on one row at a time. None unless it is linear and treats each channel alike, apart."""
    sources = [x for x in node.inputs if x.data is None]
    if node.op not in LINEAR or (node.op == Op.MUL and len(sources) > 1):
        return None
    if any(x.size % channels or x.size > MOST_ROWS * channels for x in (*sources, node.output)):
        return None

    def response(source: Value | None, probes: Array) -> Array:
        def operand(x: Value) -> Array:
            if x.data is not None and (source is None or node.op == Op.MUL):
                return x.data[None].astype(float)
            return probes.reshape(-1, *x.shape) if x is source else np.zeros((1, *x.shape))

        return compute(node, *map(operand, node.inputs)).reshape(len(probes), -1, channels)

    row, weights = np.sqrt(np.arange(1.0, channels + 1)), {}
    for source in sources:
        answers = response(source, np.eye(source.size // channels)[:, :, None] * row) / row
        if not np.allclose(answers, answers[:, :, :1], rtol=1e-12, atol=0):
            return None
        weights[source] = answers[:, :, 0].T
    return Combination(weights, response(None, np.zeros(1))[0])


def _cost(body: Body) -> float:
    total = 0.0
    for node in body.nodes:
        total += COSTS.get(node.op, 1)
        if node.op == Op.CONCAT:
            total += COST_OF_A_PART * len(node.inputs)
        if node.op == Op.MATMUL:
            total += node.inputs[0].size * (COST_OF_A_WEIGHT + COST_OF_A_PRODUCT * node.output.shape[1])
    return total
