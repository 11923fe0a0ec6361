"""The formula of an elementwise operation. Some pairs of them have one kernel, with the same result."""

from collections.abc import Sequence

from edgezoo.export.backends.c.views import Formula, Tensor
from edgezoo.export.graph.ir import Graph, Node, Op
from edgezoo.export.quantize.q20.arithmetic import BITS, ONE

OPERATORS = {Op.ADD: "({} + {})", Op.SUB: "({} - {})", Op.MUL: "({} * {})", Op.DIV: "({} / {})"}
HALVINGS = {str(ONE >> times): times for times in range(1, BITS + 1)}
ACTIVATIONS = (Op.TANH, Op.SIGMOID)
LEAST_COARSE = 64  # Activations in a step that are worth the kilobyte of their table.


def takes_coarse_activations(graph: Graph) -> bool:
    def count(nodes: Sequence[Node]) -> int:
        looped = sum(
            node.attrs["steps"] * count(node.body.nodes) for node in nodes if node.op == Op.LOOP and node.body
        )
        return int(looped) + sum(node.output.size for node in nodes if node.op in ACTIVATIONS)

    return graph.spec.precision == "int8" and count(graph.nodes) >= LEAST_COARSE


def formula(op: Op, operands: Sequence[Tensor], fixed: bool, coarse: bool) -> Formula:
    x, last = operands[0], _literal(operands[-1])
    if coarse and op in (*ACTIVATIONS, Op.EXP):
        return call(f"{op}_coarse", x)
    if op == Op.MUL and last == (str(-ONE) if fixed else "-1.0f"):
        return call("neg", x)
    if fixed and op == Op.MUL and last in HALVINGS:
        return call("halve", x, Formula(str(HALVINGS[last])))
    if fixed and op == Op.ABS and (sides := arguments("sub", x)):
        return call("distance", *sides)
    if not fixed and op == Op.MIN and (sides := arguments("max", x)) and _literal(sides[1]) == f"-{last}":
        return call("clip", sides[0], operands[1])
    return call(op, *operands) if fixed or op not in OPERATORS else Formula(OPERATORS[op], operands)


def call(kernel: str, *operands: Tensor) -> Formula:
    return Formula(f"ez_{kernel}({', '.join(['{}'] * len(operands))})", operands)


def arguments(kernel: str, tensor: Tensor) -> Sequence[Tensor]:
    """Nothing unless the tensor is a call of that kernel."""
    return tensor.operands if isinstance(tensor, Formula) and tensor.text.startswith(f"ez_{kernel}(") else ()


def _literal(tensor: Tensor) -> str:
    return tensor.text if isinstance(tensor, Formula) and not tensor.operands else ""
