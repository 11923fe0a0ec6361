"""Turns the nodes of a prepared or lowered graph into statements.

An elementwise result that is read once stays a formula, so a chain of them becomes one loop.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from edgezoo.export.backends.c.kernels.elementwise import OPERATORS, arguments, formula
from edgezoo.export.backends.c.kernels.fourier import frame_powers
from edgezoo.export.backends.c.listing import Listing
from edgezoo.export.backends.c.literals import number
from edgezoo.export.backends.c.products import product
from edgezoo.export.backends.c.statements import Reduction, Statement, counting, reduction
from edgezoo.export.backends.c.views import Formula, Tensor, View, views_in, with_views
from edgezoo.export.graph.branches import Branch, with_branches
from edgezoo.export.graph.ir import Node, Op, Value
from edgezoo.export.graph.primitives import UPDATED_INPUTS
from edgezoo.export.quantize.q20.intervals import Interval, interval_of
from edgezoo.export.quantize.q20.lowering import Wide

ANY_FLOAT, LEAST_FLOAT = Interval(-3.5e38, 3.5e38), 1e-38
HIDDEN = Interval(-1, 1)  # The state of each kind of recurrent cell.
MOST_FUSED = 12  # Operands in one loop. More would not fit a small core's registers, nor a line.


class Translation:
    def __init__(self, listing: Listing, fixed: bool, coarse: bool) -> None:
        self.listing, self.fixed, self._coarse = listing, fixed, coarse
        self._intervals: dict[Value, Interval] = {}
        self._hidden: Value | None = None
        self.tensors: dict[Value, Tensor] = {}
        self._readers: dict[Value, list[Node]] = defaultdict(list)

    def type_of(self, value: Value) -> str:
        return "float" if not self.fixed else "int64_t" if isinstance(value, Wide) else "int32_t"

    def tensor(self, value: Value) -> Tensor:
        if value.data is None:
            return self.tensors[value]
        return self.listing.constant(self.type_of(value), value.data)

    def packed(self, value: Value) -> View:
        """A value as consecutive numbers, which its later readers use too."""
        view = self.listing.packed(self.tensor(value), self.type_of(value), value.shape)
        self.tensors[value] = view
        return view

    def walk(self, nodes: Sequence[Node], results: Iterable[Value], kept: Iterable[Value] = ()) -> None:
        """`results` are computed where they arise, which frees their operands early. `kept` may wait."""
        wanted = set(results)
        for node in nodes:
            for value in node.inputs:
                self._readers[value].append(node)
        self._walk(with_branches(nodes, [*wanted, *kept]), wanted)

    def _walk(self, parts: Sequence[Node | Branch], wanted: set[Value]) -> None:
        for node in parts:
            if isinstance(node, Branch):
                self.tensors[node.where.output] = self._branch(node)
                continue
            self.tensors.update(zip(node.outputs, self._node(node), strict=True))
            self._intervals[node.outputs[0]] = self._result_interval(node)
            for value in node.outputs:
                tensor = self.tensors[value]
                if _is_computed(tensor) and (value in wanted or not self._fuses(value)):
                    self.packed(value)

    def _interval(self, value: Value) -> Interval:
        if value.data is None:
            return self._intervals.get(value, ANY_FLOAT)
        return Interval(float(value.data.min()), float(value.data.max()))

    def _result_interval(self, node: Node) -> Interval:
        """Only int8 asks for it."""
        if self.fixed or node.op in (Op.DENSE, Op.CONV):
            return ANY_FLOAT
        if node.op == Op.LOOP:
            return HIDDEN
        return interval_of(node.op, [*map(self._interval, node.inputs)], ANY_FLOAT, LEAST_FLOAT)

    def _branch(self, branch: Branch) -> View:
        listing, (flag, chosen, other) = self.listing, branch.where.inputs
        target, due = listing.assign(self._room_for(other), self.tensor(other)), self.packed(flag)
        first, known = len(listing.statements), dict(self.tensors)
        self._walk(branch.parts, set())
        listing.assign(target, self.tensor(chosen))
        head = Statement([f"if ({due.buffer.name}[{due.index()}] > 0) {{"], [due])
        listing.enclose(first, head, Statement(["}"], [target]))
        self.tensors.update(known)  # What the branch has packed is there only if it ran.
        return target

    def _fuses(self, value: Value) -> bool:
        """Whether leaving a formula to its readers computes each element once at most."""
        reads = [
            node.output.size if node.op == Op.SLICE or self._spreads(node) else value.size
            for node in self._readers[value]
        ]
        return sum(reads) <= value.size and len(list(views_in(self.tensors[value]))) <= MOST_FUSED

    @staticmethod
    def _spreads(node: Node) -> bool:
        return node.op == Op.REPEAT or (len(node.inputs) == 2 and node.op != Op.CONCAT)

    def _node(self, node: Node) -> Sequence[Tensor]:
        op, x = node.op, node.inputs[0]
        if op in UPDATED_INPUTS:
            return self._learner(node)
        if op in (Op.SLICE, Op.REPEAT, Op.TRANSPOSE, Op.RESHAPE):
            if not all(view.moved(node) for view in views_in(self.tensor(x))):
                return [with_views(self.packed(x), lambda view: view.moved(node))]
            return [with_views(self.tensor(x), lambda view: view.moved(node))]
        if op in (Op.DENSE, Op.CONV):
            bound = self._interval(x).magnitude
            return [product(self.listing, node, self.tensor(x), self.type_of(x), bound, x is self._hidden)]
        if op == Op.FRAME_POWERS:
            return [frame_powers(self.listing, node, self.packed(x), self._room_for(node.output))]
        if "axes" in node.attrs:
            return [self._reduction(node)]
        if op == Op.CONCAT:
            return [self._concat(node)]
        if op == Op.LOOP:
            return [self._loop(node)]
        shape = node.output.shape
        operands = [with_views(self.tensor(each), lambda view: view.broadcast(shape)) for each in node.inputs]
        return [formula(op, operands, self.fixed, self._coarse)]

    def _room_for(self, value: Value) -> View:
        return self.listing.scratch(self.type_of(value), value.shape)

    def _reduction(self, node: Node) -> View:
        x, type = node.inputs[0], self.type_of(node.output)
        source, add, count = self.tensor(x), OPERATORS[Op.ADD], x.size // node.output.size
        if node.op == Op.AMAX and (negated := arguments("neg", source)):
            source, most = negated[0], "INT32_MAX" if self.fixed else number(math.inf)
            how = Reduction(type, most, "ez_min({}, {})", "ez_neg({})")
        elif node.op == Op.AMAX:
            least = {"float": number(-math.inf), "int32_t": "INT32_MIN", "int64_t": "INT64_MIN"}[type]
            how = Reduction(type, least, f"ez_max{'_wide' * (type == 'int64_t')}({{}}, {{}})")
        elif node.op == Op.SUM_WIDE:
            how = Reduction(type, "0", "ez_add_wide({}, {})")
        elif not self.fixed:  # A compiler may leave out adding -0, but not 0.
            how = Reduction(type, "-0.0f", add, f"{{}} * {number(1 / count)}" if node.op == Op.MEAN else "{}")
        elif node.op == Op.SUM:
            how = Reduction("int64_t", "0", add, "ez_saturate({})")
        elif count.bit_count() == 1:
            how = Reduction("int64_t", "0", add, f"(int32_t)ez_round({{}}, {count.bit_length() - 1})")
        else:
            how = Reduction("int64_t", "0", add, f"ez_mean({{}}, {node.attrs['share']})")
        target = self._room_for(node.output)
        self.listing.statements.append(reduction(target, source, x.shape, node.attrs["axes"], how))
        return target

    def _concat(self, node: Node) -> View:
        target, axis, at = self._room_for(node.output), node.attrs["axis"], 0
        for part in node.inputs:
            source = self.tensor(part)
            place = self.listing.assign(target.sliced(axis, at, part.shape[axis]), source)
            if isinstance(source, View) and source.buffer.role == "variable":
                self.tensors[part] = place  # With no later reader, a shift register can move in place.
            at += part.shape[axis]
        return target

    def _loop(self, node: Node) -> View:
        assert node.body is not None
        listing, body, steps = self.listing, node.body, node.attrs["steps"]
        x, target = self.packed(node.inputs[0]), self._room_for(node.output)
        carried = [listing.assign(self._room_for(value), Formula("0")) for value in body.outputs]
        row = replace(x, shape=x.shape[1:], strides=(1,), per_step=x.shape[1] * (x.shape[0] > 1))
        self.tensors.update(zip(body.inputs, [row, *carried], strict=True))
        self._intervals.update(zip(body.inputs, [self._interval(node.inputs[0]), HIDDEN], strict=False))

        first, self._hidden = len(listing.statements), body.inputs[1]
        self.walk(body.nodes, body.outputs[1:], body.outputs[:1])
        for view, value in zip(carried, body.outputs, strict=True):
            listing.assign(view, self.tensors[value])
        kept, units = target.shape
        if kept > 1:
            listing.assign(View(target.buffer, (units,), (1,), (kept - steps) * units, units), carried[0])
            if kept < steps:
                head = Statement([f"if (step >= {steps - kept}) {{"])
                listing.enclose(len(listing.statements) - 1, head, Statement(["}"]))
        # Whatever one step leaves for another is in use for the whole loop.
        lasting = [x, *carried, *[target] * (kept > 1)]
        head, tail = Statement([f"{counting('step', steps)} {{"], lasting), Statement(["}"], lasting)
        listing.enclose(first, head, tail)
        return target if kept > 1 else View.of(carried[0].buffer, target.shape)

    def _learner(self, node: Node) -> Sequence[Tensor]:
        operands, result = [self.packed(value) for value in node.inputs], self._room_for(node.outputs[0])
        updated, attrs = operands[UPDATED_INPUTS[node.op]], node.attrs
        if self.fixed:
            fields = attrs["kernel"]._asdict()
        elif node.op == Op.RLS:
            growth = attrs["forgetting"] ** -0.5
            fields = {"max_trace": attrs["max_trace"], "growth": growth, "clip": attrs["clip"]}
        else:
            fields = {name: attrs[name] for name in ("floor", "least_mean", "clip")} | {
                "fade": 1 - attrs["r"]
            }
        fields = {name: number(value, self.type_of(node.inputs[0])) for name, value in fields.items()}
        work = []
        if node.op == Op.RLS:
            outputs, units = node.inputs[2].shape
            fields |= {"outputs": str(outputs), "units": str(units)}
            work = [self.listing.scratch(result.buffer.type, (2, units))]
        pointers = ", ".join(view.pointer() for view in (result, *operands, *work))
        call = f"ez_{node.op}({pointers}, {self.listing.record(f'ez_{node.op}_setup', **fields)});"
        self.listing.statements.append(Statement([call], operands, [result, *updated, *work]))
        return [result, *updated]


def _is_computed(tensor: Tensor) -> bool:
    return isinstance(tensor, Formula) and bool(tensor.operands)
