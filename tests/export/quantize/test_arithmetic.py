"""The integer functions are accurate, and the C has them bit for bit at every edge."""

import itertools

import numpy as np
import pytest

from edgezoo.export.backends.c import function
from edgezoo.export.graph.builder import Builder
from edgezoo.export.graph.ir import Graph, Node, Value, constant
from edgezoo.export.quantize.q20.arithmetic import ELEMENTWISE, MAX, MIN, ONE, WIDE_MAX, WIDE_ONE, quantized
from edgezoo.export.quantize.q20.lowering import Wide, lower
from tests.export.backends.c.graphs import (
    CORTEX_M,
    SANITIZED,
    STRICT,
    in_float,
    in_q20,
    run,
    spec_for,
    tools_for,
)

TAKES_WIDE = ("narrow", "log", "sqrt")
GIVES_WIDE = ("widen", "product", "square", "exp")
BINARY = ("add", "sub", "mul", "div", "min", "max", "less", "product")


@pytest.mark.parametrize(
    ("op", "exact", "inputs", "units", "rtol", "atol"),
    [
        ("tanh", np.tanh, np.linspace(-20, 20, 40_001), (20, 20), 0, 2.5e-5),
        ("sigmoid", lambda x: 1 / (1 + np.exp(-x)), np.linspace(-40, 40, 8001), (20, 20), 0, 1.5e-5),
        ("exp", np.exp, np.linspace(-30, 20, 8001), (20, 32), 2e-7, 2**-32),
        ("log", np.log, np.geomspace(2**-32, 1e9, 8001), (32, 20), 0, 1e-6),
        ("sqrt", np.sqrt, np.geomspace(2**-32, 4e6, 8001), (32, 20), 0, 2**-20),
    ],
)
def test_functions_are_accurate(op, exact, inputs, units, rtol, atol):
    x = quantized(inputs, units[0])
    np.testing.assert_allclose(ELEMENTWISE[op](x) / 2 ** units[1], exact(x / 2 ** units[0]), rtol, atol)


def operands(low, high, one):
    """Every pair of edge values, then random ones of every magnitude."""
    sizes = [0, 1, 2, one // 2, one - 1, one, 4 * one - 1, 4 * one, 8 * one, 21 * one, high // 2 + 1, high]
    rng = np.random.default_rng(0)
    drawn = rng.integers(low, high, (3000, 2)) >> rng.integers(0, high.bit_length(), (3000, 2))
    roots = rng.integers(1, 2**27, (300, 1)) >> rng.integers(0, 27, (300, 1))
    squares = np.minimum(roots**2 - [0, 1], high)  # A root or a quotient is hardest where it is just whole.
    edges = list(itertools.product([low, *sizes, *(-size for size in sizes)], repeat=2))
    return np.concatenate([edges, drawn, squares, squares[:, ::-1]]).T


@pytest.mark.parametrize("build", ["host", "portable", *CORTEX_M])
def test_the_c_equals_numpy_on_every_operation(tmp_path, program, monkeypatch, build):
    host = [program("gcc"), *SANITIZED, *["-DEZ_PORTABLE"] * (build == "portable")], []
    compiler, runner = tools_for(build, program) if build in CORTEX_M else host
    narrow, wide = operands(MIN, MAX, ONE), operands(-WIDE_MAX, WIDE_MAX, WIDE_ONE)
    given = {kind(each.shape, each): each for kind, pair in ((Value, narrow), (Wide, wide)) for each in pair}
    nodes = []
    for op in ELEMENTWISE:
        takes_wide = op.endswith("_wide") or op in TAKES_WIDE
        inputs = [value for value in given if isinstance(value, Wide) == takes_wide]
        kind = Wide if op in GIVES_WIDE or (op.endswith("_wide") and op != "less_wide") else Value
        nodes.append(Node(op, inputs[: 1 + (op.removesuffix("_wide") in BINARY)], [kind(inputs[0].shape)]))
    # These pairs have a kernel of their own.
    a, b, *_ = given
    factors = [Value((1,), np.array([factor])) for factor in (-ONE, ONE // 2, 1)]
    nodes += [Node("mul", [a, factor], [Value(a.shape)]) for factor in factors]
    difference = Node("sub", [a, b], [Value(a.shape)])
    nodes.append(Node("abs", difference.outputs, [Value(a.shape)]))
    given |= {factor: factor.data for factor in factors} | {difference.output: ELEMENTWISE["sub"](*narrow)}
    monkeypatch.setattr(function, "lower", lambda graph: graph)
    outputs = {f"y{at}": node.output for at, node in enumerate(nodes)}
    function.write_function(Graph(spec_for("q20"), {}, [difference, *nodes], outputs), "net", tmp_path)
    size, types = narrow.shape[1], {name: 64 if isinstance(y, Wide) else 32 for name, y in outputs.items()}
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "net.h"\n'
        + "".join(f"static int{bits}_t {name}[{size}];\n" for name, bits in types.items())
        + f"int main(void) {{ net_t d; net_step(&d, {', '.join(outputs)});\n"
        + "".join(f"fwrite({name}, sizeof {name}, 1, stdout);\n" for name in outputs)
        + "return 0; }\n"
    )
    run([*compiler, *STRICT, "main.c", "net.c", "-o", "main"], tmp_path)
    (found,) = np.frombuffer(
        run([*runner, "./main"], tmp_path), [(name, f"i{bits // 8}", size) for name, bits in types.items()]
    )
    for at, node in enumerate(nodes):
        expected = ELEMENTWISE[node.op](*(given[value] for value in node.inputs))
        np.testing.assert_array_equal(found[f"y{at}"], expected, node.op)


def test_a_quadratic_form_is_wide_and_a_gated_value_is_not():
    builder, x = Builder(), Value((3,))
    turned = builder.dense(x, constant([[2, -1, 0], [-1, 2, -1], [0, -1, 2]]))
    outputs = {
        "form": builder.reduce("sum", builder.binary("mul", x, turned), [0]),
        "gated": builder.binary("mul", builder.unary("sigmoid", turned), x),
        "heavy": builder.dense(x, constant([[5000, 0, -3000]])),
        "faint": builder.binary("mul", x, 1e-6),
    }
    graph, rows = Graph(spec_for("q20"), {"x": x}, builder.nodes, outputs), np.array([[300.0, -200, 1]])
    ones = {name: WIDE_ONE if isinstance(y, Wide) else ONE for name, y in lower(graph).outputs.items()}
    assert [name for name, one in ones.items() if one == ONE] == ["gated"]
    expected = in_float(graph, rows)
    for name, found in in_q20(graph, quantized(rows, 20)).items():
        np.testing.assert_allclose(
            found / ones[name], expected[name], rtol=1e-4, atol=1e-3 * (name == "gated")
        )
