"""Recognises, in a Q20 graph, the one structure that the core computes, and takes out its integers.

next h = tanh(W [x, h]), or tanh(W x)
error  = (x - rls(h, x))^2, averaged over the latest steps
score  = the error's mean, as it is or through Hotelling's test
"""

from dataclasses import dataclass, replace

from edgezoo.core.arrays import Array
from edgezoo.core.errors import InputError, warn
from edgezoo.export.graph.ir import Graph, Node, Op, Value, Variable
from edgezoo.export.quantize.q20.arithmetic import WIDE_MAX, WIDE_ONE
from edgezoo.export.quantize.q20.learners import RlsKernel
from edgezoo.runtime.machine.kinds import Kinds
from edgezoo.runtime.spec import Spec


@dataclass(frozen=True)
class Test:
    """Hotelling's test, with 32 fraction bits. A fixed one has only a scale, a mean and a ceiling."""

    adaptive: bool
    scale: int
    mean: int
    ceiling: int = 0
    variance: int = 0
    count: int = 0
    least_mean: int = 0
    floor: int = 0
    fade: int = 0
    clip: int = 0


@dataclass(frozen=True)
class Forecaster:
    input_weight: Array  # [units, inputs]
    feedback_weight: Array  # [units, units], or [units, 0]
    readout: Array  # [inputs, units]
    root: Array  # [units, units]
    rls: RlsKernel
    smooth: int
    smooth_share: int
    pool_share: int
    test: Test | None


def recognise(graph: Graph) -> Forecaster:
    """`graph` is lowered to Q20. Any other structure is an InputError."""
    walk = _Walk(graph)
    test, loss = walk.test(graph.outputs["score"])
    error, pool_share = walk.mean(loss, len(graph.spec.channels))
    walk.require(walk.same(error, graph.outputs["error"]) and graph.spec.window == 1)
    squares, smooth, smooth_share = walk.moving_average(error)

    reading, prediction = walk.node(walk.node(squares, Op.SQUARE).inputs[0], Op.SUB).inputs
    rls = walk.node(prediction, Op.RLS)
    hidden, target, readout, root, learn = rls.inputs
    walk.require(walk.same(graph.inputs["window"], reading, target) and learn is graph.inputs["learn"])

    following = walk.memory(hidden).next
    joined, weight, bias = walk.node(walk.node(following, Op.TANH).inputs[0], Op.DENSE).inputs
    parts = [joined] if walk.same(joined, reading) else walk.node(joined, Op.CONCAT).inputs
    walk.require(len(parts) <= 2 and all(map(walk.same, parts, (reading, hidden))) and not bias.array.any())
    return Forecaster(
        input_weight=weight.array[:, : reading.size],
        feedback_weight=weight.array[:, reading.size :],
        readout=walk.variables[readout].initial,
        root=walk.variables[root].initial,
        rls=rls.attrs["kernel"],
        smooth=smooth,
        smooth_share=smooth_share,
        pool_share=pool_share,
        test=test,
    )


def refusal(graph: Graph) -> InputError:
    return InputError(
        f"The Verilog core is for online forecasters such as rls-esn and os-elm, and {graph.spec.model} is "
        "built otherwise. Its formats are: onnx, tflite, c."
    )


class _Walk:
    """Follows values back to the nodes that made them, through changes of shape."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._makers = {value: node for node in graph.nodes for value in node.outputs}
        self.variables = {variable.current: variable for variable in graph.variables}

    def require(self, condition: object) -> None:
        if not condition:
            raise refusal(self._graph)

    def find(self, value: Value, op: Op) -> Node | None:
        node = self._makers.get(self._origin(value))
        return node if node and node.op == op else None

    def node(self, value: Value, op: Op) -> Node:
        if node := self.find(value, op):
            return node
        raise refusal(self._graph)

    def same(self, *values: Value) -> bool:
        return len(set(map(self._origin, values))) == 1

    def memory(self, value: Value) -> Variable:
        """A variable that starts from zeros, and again after a long gap."""
        variable = self.variables.get(self._origin(value))
        if variable is None or variable.learned or variable.initial.any():
            raise refusal(self._graph)
        return variable

    def test(self, score: Value) -> tuple[Test | None, Value]:
        """The test behind a score, and the loss that it is given."""
        if node := self.find(score, Op.HOTELLING):
            mean, variance, count = (int(self.variables[each].initial) for each in node.inputs[1:4])
            constants = node.attrs["kernel"]._asdict()
            return Test(True, mean=mean, variance=variance, count=count, **constants), node.inputs[0]
        if not (node := self.find(score, Op.SQUARE_WIDE)):
            return None, score
        value, ceiling = self._undo(node.inputs[0], Op.MIN_WIDE, WIDE_MAX)
        value, least = self._undo(value, Op.MAX_WIDE, -WIDE_MAX)
        value, scale = self._undo(value, Op.MUL_WIDE, WIDE_ONE)
        value, mean = self._undo(value, Op.SUB_WIDE, 0)
        self.require(least == 0 and min(ceiling, scale, mean) >= 0)
        return Test(False, scale, mean, ceiling), value

    def mean(self, value: Value, terms: int) -> tuple[Value, int]:
        """What `value` is the mean of, and the factor that stands for 1 / terms."""
        if terms == 1:
            return value, WIDE_ONE
        value, share = self._undo(value, Op.MUL_WIDE, WIDE_ONE)
        self.require(share > 0)
        return self.node(value, Op.SUM_WIDE).inputs[0], share

    def moving_average(self, value: Value) -> tuple[Value, int, int]:
        """What is averaged, over how many steps, and the factor."""
        if self.find(value, Op.SQUARE):
            return value, 1, WIDE_ONE
        total, share = self._undo(value, Op.MUL_WIDE, WIDE_ONE)
        summing = self.node(total, Op.SUM_WIDE)
        latest = self.node(summing.inputs[0], Op.CONCAT)
        self.require(len(latest.inputs) == 2 and tuple(summing.attrs["axes"]) == (0,) and share > 0)
        earlier, newest = latest.inputs
        steps, kept = latest.output.shape[0], self.memory(earlier).next
        self.require(latest.attrs["axis"] == 0 and newest.shape[0] == 1 and steps <= 1024)
        if not self.same(kept, newest):
            cut = self.node(kept, Op.SLICE)
            self.require(cut.inputs[0] is latest.output and (cut.attrs["axis"], cut.attrs["start"]) == (0, 1))
        return newest, steps, share

    def _undo(self, value: Value, op: Op, neutral: int) -> tuple[Value, int]:
        """The operand and the constant of an operation, which may have been left out as having no effect."""
        node = self.find(value, op)
        if node is None:
            return value, neutral
        operand, number = node.inputs
        self.require(number.data is not None and number.size == 1)
        return operand, int(number.array.item())

    def _origin(self, value: Value) -> Value:
        while (node := self._makers.get(value)) and node.op == Op.RESHAPE:
            value = node.inputs[0]
        return value


def carried_by_core(spec: Spec) -> Spec:
    """The core reads plain levels and has no clock. Refuses a detector that it would run wrongly."""
    known = spec.known
    for at, kind in known.kinds.names.items():
        if kind != "state":
            name, instead = (
                spec.channels[at],
                "its rate" if kind == "counter" else "an angle that does not wrap",
            )
            raise InputError(
                f"The Verilog core reads plain levels, and the kind of {name!r} is {kind}. Use --format c, "
                f"or record {instead} and train on that with data.kinds.{name}=level."
            )
    if known.signatures:
        raise InputError(
            "The Verilog core cannot excuse the events that this detector was adapted to. Use --format c, "
            "or train again with those events among the normal data."
        )
    if known.rhythm:
        warn("The Verilog core has no clock, so it leaves out this detector's rhythm. --format c keeps it.")
    return replace(spec, machine=spec.machine and replace(known, kinds=Kinds(), rhythm=None, rounding=()))
