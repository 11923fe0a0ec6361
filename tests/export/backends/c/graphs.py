"""Random graphs of every operation, and running a graph's C function."""

import subprocess
from pathlib import Path

import numpy as np

from edgezoo.export.backends.c.function import write_function
from edgezoo.export.graph import interpreter
from edgezoo.export.graph.builder import Builder, live_nodes
from edgezoo.export.graph.ir import BINARY, REDUCTIONS, UNARY, Graph, Int8, Value, Variable, constant
from edgezoo.export.quantize.q20.lowering import Wide, lower
from edgezoo.export.quantize.q20.model import evaluate
from edgezoo.runtime.spec import Spec

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
SANITIZED = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
CORTEX_M = {
    "cortex-m0": [],
    "cortex-m3": [],
    "cortex-m4": ["-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"],
}
C_TYPES = {"float32": "float", "int32": "int32_t", "int64": "int64_t"}


def tools_for(core, program, level="-O2"):
    """The compiler and the emulator of a program for a Cortex-M."""
    flags = [
        level,
        "-mthumb",
        f"-mcpu={core}",
        *CORTEX_M[core],
        "-nostartfiles",
        str(Path(__file__).with_name("linux_calls.c")),
    ]
    return [program("arm-none-eabi-gcc"), *flags], [program("qemu-arm"), "-cpu", "max"]


def spec_for(precision):
    return Spec("test", [], 1, 1, 0, 0, [], 0, "", precision=precision)


class RandomGraph:
    """Each operation reads earlier values at random. All values have two axes, and stay moderate."""

    def __init__(self, seed, precision, rounds=1):
        self.rng, self.builder, self.precision = np.random.default_rng(seed), Builder(), precision
        x, self.variables = Value((6, 12)), []
        swapped = Value((2, 3)), Value((2, 3))
        self.pool = [x, *swapped]
        makers = [lambda op=op: self.unary(op) for op in UNARY] + [
            lambda op=op: self.binary(op) for op in BINARY
        ]
        makers += [lambda op=op: self.reduce(op) for op in REDUCTIONS]
        makers += [lambda cell=cell: self.recurrent(cell) for cell in ("tanh", "lstm", "gru")]
        makers += [self.dense, self.sparse, self.conv, self.matmul, self.concat, self.shift, self.average]
        makers += [self.move, self.move, self.move, self.shift]
        for at in self.rng.permutation(len(makers) * rounds):
            made = makers[at % len(makers)]()
            self.pool.append(self.builder.unary("tanh", made) if self.rng.random() < 0.3 else made)
        self.remember(swapped[0], swapped[1])
        self.remember(swapped[1], swapped[0])
        read = {value for node in self.builder.nodes for value in node.inputs}
        outputs = {f"y{at}": value for at, value in enumerate(self.pool) if value not in read or at % 7 == 0}
        nodes = live_nodes(self.builder.nodes, [*outputs.values(), *(each.next for each in self.variables)])
        self.graph = Graph(spec_for(precision), {"x": x}, nodes, outputs, self.variables)

    def between(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def pick(self):
        chosen = self.pool[-1] if self.rng.random() < 0.4 else self.pool[self.between(0, len(self.pool) - 1)]
        return chosen if 1 < chosen.size < 400 else self.pool[0]

    def numbers(self, *shape):
        return constant(self.rng.uniform(-1, 1, shape))

    def weight(self, *shape, kept=1):
        data = self.rng.normal(size=shape) * kept / np.sqrt(np.prod(shape[1:]))
        if self.precision != "int8":
            return constant(data)
        scale = (np.abs(data).reshape(len(data), -1).max(axis=1) / 127 + 1e-9).astype(np.float32)
        integers = np.rint(data.T / scale).T.astype(np.int8)
        return Value(shape, (integers.T * scale).T, Int8(integers, scale, 1, 1))

    def remember(self, current, following):
        initial = self.rng.uniform(-1, 1, current.shape).astype(np.float32) * self.between(0, 1)
        self.variables.append(Variable(current, following, initial, bool(self.between(0, 1))))

    def positive(self, x):
        return self.builder.binary("add", self.builder.unary("abs", x), 0.5)

    def unary(self, op):
        x = self.builder.binary("min", self.pick(), 2.0) if op == "exp" else self.pick()
        return self.builder.unary(op, self.positive(x) if op in ("log", "sqrt") else x)

    def binary(self, op):
        x = self.pick()
        alike = [
            each for each in self.pool if all(a in (1, b) for a, b in zip(each.shape, x.shape, strict=True))
        ]
        other = alike[self.between(0, len(alike) - 1)]
        if op == "less" or self.rng.random() < 0.3:
            other = self.numbers(*other.shape)
        return self.builder.binary(op, x, self.positive(other) if op == "div" else other)

    def reduce(self, op):
        return self.builder.reduce(op, self.pick(), [[0], [1], [0, 1]][self.between(0, 2)], keep=True)

    def move(self):
        x, axis, kind = self.pick(), self.between(0, 1), self.between(0, 3)
        if kind == 0:
            return self.builder.transpose(x, (1, 0))
        if kind == 1:
            return self.builder.reshape(x, x.shape[::-1])
        start = self.between(0, x.shape[axis] - 1)
        if kind == 2:
            return self.builder.slice(x, axis, start, x.shape[axis], self.between(1, 2))
        return self.builder.repeat(self.builder.slice(x, axis, start, start + 1), axis, 3)

    def concat(self):
        x = self.pick()
        parts = [self.builder.unary("sigmoid", x), self.numbers(*x.shape), x]
        return self.builder.concat(parts, self.between(0, 1))

    def dense(self):
        x, outputs = self.pick(), self.between(1, 77)
        return self.builder.dense(x, self.weight(outputs, x.shape[1]), self.numbers(outputs))

    def sparse(self):
        kept = (self.rng.random((30, 36)) < 0.08) | (np.arange(36) < 5 * self.between(0, 1))
        return self.builder.dense(self.builder.reshape(self.pool[0], (2, 36)), self.weight(30, 36, kept=kept))

    def conv(self):
        depth, outputs = self.between(1, 3), self.between(1, 13)
        x = self.builder.reshape(self.pool[0], (6, 12 // depth, depth))
        sides, stride, padding = (
            [self.between(*limits) for _ in "hw"] for limits in ((1, 4), (1, 2), (0, 1))
        )
        y = self.builder.emit(
            "conv",
            [x, self.weight(outputs, *sides, depth), self.numbers(outputs)],
            [*((x.shape[at] + 2 * padding[at] - sides[at]) // stride[at] + 1 for at in (0, 1)), outputs],
            stride=stride,
            padding=padding,
        )
        return self.builder.reshape(y, (y.size // outputs, outputs))

    def matmul(self):
        x = self.builder.unary("tanh", self.pick())
        other = self.builder.transpose(self.builder.slice(x, 0, 0, min(3, x.shape[0])), (1, 0))
        return self.builder.emit("matmul", [x, other], (x.shape[0], other.shape[1]))

    def recurrent(self, cell):
        x, units = self.pick(), self.between(1, 9)
        x = self.builder.slice(x, 0, 0, min(6, x.shape[0]))
        if self.rng.random() < 0.3:
            x = self.builder.repeat(self.builder.slice(x, 0, 0, 1), 0, 4)
        gates, steps = units * {"tanh": 1, "gru": 3, "lstm": 4}[cell], x.shape[0]
        weights = (
            self.weight(gates, x.shape[1]),
            self.weight(gates, units),
            self.numbers(gates),
            self.numbers(gates),
        )
        y = self.builder.emit("recurrent", [x, *weights], (steps, units), cell=cell)
        return self.builder.slice(y, 0, self.between(0, steps - 1), steps)

    def shift(self):
        """A shift register, moving either way along either axis. Its old value may be read later too."""
        x, axis, forward = self.pick(), self.between(0, 1), self.between(0, 1)
        newest = self.builder.slice(x, axis, 0, 1)
        current = Value(tuple(4 if at == axis else size for at, size in enumerate(x.shape)))
        kept = self.builder.slice(current, axis, forward, forward + 3)
        following = self.builder.concat([kept, newest] if forward else [newest, kept], axis)
        self.remember(current, following)
        self.pool += [current] * self.between(0, 1)
        return following

    def average(self):
        x = self.pick()
        current = Value(x.shape)
        self.remember(current, self.builder.binary("add", self.builder.binary("mul", current, 0.5), x))
        return current


def stepped(graph, rows, compute):
    """Each output over the steps, where `compute` fills in the values of one step."""
    state, steps = {each.current: each.initial[None] for each in graph.variables}, []
    for row in rows:
        known = {**state, graph.inputs["x"]: row[None]}
        compute(graph, known)
        state = {each.current: known[each.next] for each in graph.variables}
        steps.append({name: known[value] for name, value in graph.outputs.items()})
    return {name: np.concatenate([step[name] for step in steps]) for name in graph.outputs}


def in_float(graph, rows):
    return stepped(
        interpreter.plain(graph), rows, lambda plain, known: known.update(interpreter.run(plain, known))
    )


def in_q20(graph, rows):
    return stepped(lower(graph), rows, lambda lowered, known: evaluate(lowered.nodes, known))


def in_c(graph, rows, folder, compiler, runner=()):
    """`rows` are float32, or int32 for Q20."""
    write_function(graph, "net", folder)
    fixed = graph.spec.precision == "q20"
    outputs = (lower(graph) if fixed else graph).outputs
    layout = np.dtype(
        [(name, "i8" if isinstance(y, Wide) else rows.dtype, y.shape) for name, y in outputs.items()]
    )
    declared = "".join(f"{C_TYPES[layout[name].base.name]} {name}[{y.size}];" for name, y in outputs.items())
    written = "".join(f"fwrite({name}, sizeof {name}, 1, stdout);" for name in outputs)
    (folder / "main.c").write_text(f"""
        #include <stdio.h>
        #include "net.h"
        int main(void) {{
            net_t d; {C_TYPES[rows.dtype.name]} x[{rows[0].size}]; {declared}
            net_init(&d);
            while (fread(x, sizeof x, 1, stdin)) {{ net_step(&d, x, {", ".join(outputs)}); {written} }}
            return 0;
        }}\n""")
    run([*compiler, *STRICT, "main.c", "net.c", "-o", "main"], folder)
    found = np.frombuffer(run([*runner, "./main"], folder, rows.tobytes()), layout)
    return {name: found[name] for name in outputs}


def run(command, folder, given=b""):
    done = subprocess.run(command, cwd=folder, input=given, capture_output=True)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")[-3000:]
    return done.stdout
