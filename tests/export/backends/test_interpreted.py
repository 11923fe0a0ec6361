"""What the ONNX and TFLite writers make of a graph, held to the numpy interpreter."""

import re
from dataclasses import replace

import numpy as np
import onnx
import onnxruntime
import pytest
from ai_edge_litert.interpreter import Interpreter

import edgezoo
from edgezoo.checks.subject import signal
from edgezoo.cli.export import describe
from edgezoo.export import export
from edgezoo.export.backends.onnx import integers, to_onnx
from edgezoo.export.backends.tflite.flatbuffer import schema
from edgezoo.export.backends.tflite.writer import to_tflite
from edgezoo.export.graph import interpreter
from edgezoo.export.graph.builder import Builder, live_nodes
from edgezoo.export.graph.capture import capture
from edgezoo.export.graph.ir import Graph, Op, Value, Variable, constant
from edgezoo.export.graph.passes import flatten_state
from edgezoo.export.graph.turns import merge_turns
from edgezoo.runtime.spec import STATE_HEADER
from tests.export.backends.c.graphs import RandomGraph, spec_for

pytestmark = pytest.mark.xdist_group("interpreted")


def as_detector(builder, window, results, variables=(), channels=1):
    """All the results stand where the error would."""
    error = builder.concat([builder.reshape(each, (each.size,)) for each in results], 0)
    outputs = {"score": builder.reduce(Op.AMAX, error, [0]), "error": error}
    size = sum(each.current.size for each in variables)
    spec = replace(spec_for("float32"), channels=["x"] * channels, state_size=size and STATE_HEADER + size)
    nodes = live_nodes(builder.nodes, [*outputs.values(), *(each.next for each in variables)])
    return Graph(spec, {"window": window, "learn": Value(())}, nodes, outputs, variables)


def random_detector(seed, precision, stateful):
    made = RandomGraph(seed, precision)
    builder, window, variables = Builder(), made.graph.inputs["x"], made.variables
    for each in () if stateful else variables:
        level = builder.reduce(Op.MEAN, window, [0, 1], keep=True)
        builder.binary(Op.ADD, level, made.numbers(*each.current.shape))
        builder.nodes[-1] = replace(builder.nodes[-1], outputs=[each.current])
    for node in made.graph.nodes:
        builder.append(node)
    results = made.graph.outputs.values()
    return as_detector(builder, window, results, variables if stateful else (), (1, 2, 3, 12)[seed % 4])


def in_numpy(graph):
    flat = flatten_state(interpreter.plain(graph))

    def call(window, state=None):
        given = dict(
            zip(flat.inputs.values(), [window, None if state is None else state[None]], strict=False)
        )
        values = interpreter.run(flat, given)
        return [values[y][0] if name == "next_state" else values[y] for name, y in flat.outputs.items()]

    return call


def in_onnx(graph):
    session = onnxruntime.InferenceSession(to_onnx(graph))
    return lambda *inputs: session.run(None, dict(zip(("window", "state"), inputs, strict=False)))


def in_tflite(graph):
    runner = Interpreter(model_content=to_tflite(graph)).get_signature_runner()

    def call(window, state):
        outputs = runner(window=window, state=state)
        return [outputs[name] for name in ("score", "alarm", "valid", "error", "next_state")]

    return call


def assert_same(graph, runtime, steps=3, tolerance=1e-4):
    shape = (steps, *graph.inputs["window"].shape)
    windows = np.random.default_rng(0).uniform(-2, 2, shape).astype(np.float32)
    state = [np.zeros(graph.spec.state_size, np.float32)] if graph.variables else []
    reference, call = in_numpy(graph), runtime(graph)
    for batch in windows[:, None] if state else [windows]:
        expected = reference(batch, *state)
        for want, got in zip(expected, call(batch, *state), strict=True):
            assert got.shape == want.shape
            np.testing.assert_allclose(got, want, rtol=tolerance, atol=tolerance)
        state = expected[4:]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("stateful", [False, True])
def test_a_random_graph_keeps_its_meaning_in_onnx(seed, stateful):
    assert_same(random_detector(seed, "float32", stateful), in_onnx)
    assert_same(random_detector(seed, "int8", stateful), in_onnx, tolerance=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_graph_keeps_its_meaning_in_tflite(seed):
    assert_same(random_detector(seed, "float32", True), in_tflite)


@pytest.mark.parametrize("seed", range(4))
def test_chains_of_bounds_and_scalings_keep_their_meaning_in_onnx(seed):
    rng, builder, window = np.random.default_rng(seed), Builder(), Value((40,))
    results = []
    for _ in range(60):
        x = window
        for op in rng.choice([Op.MIN, Op.MAX, Op.ADD, Op.SUB, Op.MUL], 4):
            x = builder.binary(Op(op), *[x, float(rng.choice([-1, 0, 0.5, 1, 2]))][:: rng.choice([1, -1])])
        results.append(builder.unary(Op.RELU, x) if rng.random() < 0.5 else x)
    assert_same(as_detector(builder, window, results), in_onnx)


def taking_turns(period, places):
    """Each job adds the window to the result of the job before. A choice by the data follows."""
    builder, window, count = Builder(), Value((2, 3)), Value(())
    combine, zeros = builder.binary, np.zeros((2, 3), np.float32)
    following = combine(Op.MUL, combine(Op.ADD, count, 1.0), combine(Op.LESS, count, period - 1.5))
    variables, result = [Variable(count, following, np.zeros((), np.float32), False)], window
    for place in places:
        held, work = Value((2, 3)), builder.unary(Op.TANH, combine(Op.ADD, result, window))
        is_due = combine(Op.LESS, builder.unary(Op.ABS, combine(Op.SUB, count, place)), 0.5)
        result = builder.emit(Op.WHERE, [is_due, work, held], (2, 3))
        variables.append(Variable(held, result, zeros + place, False))
    is_low = combine(Op.LESS, builder.reduce(Op.MEAN, window, [0, 1]), 0.0)
    chosen = builder.emit(Op.WHERE, [is_low, builder.unary(Op.EXP, result), window], (2, 3))
    return as_detector(builder, window, [chosen], variables, channels=3)


@pytest.mark.parametrize("runtime", [in_onnx, in_tflite])
@pytest.mark.parametrize(("period", "places"), [(4, [0, 1, 2, 3]), (6, [1, 4]), (2, [0, 1, 0, 0]), (3, [1])])
def test_turns_keep_their_results_and_their_state(runtime, period, places):
    graph = taking_turns(period, places)
    assert len(merge_turns(graph).variables) == 2
    assert_same(graph, runtime, steps=2 * period + 1)


def longest_way(graph):
    """The most nodes that one step runs."""
    sides = [[longest_way(each.g) for each in node.attribute] for node in graph.node if node.op_type == "If"]
    return len(graph.node) + sum(map(max, sides))


def test_the_default_takes_one_turn_a_step_in_few_nodes():
    graph = capture(edgezoo.fit(np.hstack([signal(1500), signal(1500, 1)])))
    model = onnx.load_from_string(to_onnx(graph))
    assert [node.op_type for node in model.graph.node].count("If") == 1
    assert longest_way(model.graph) < 0.5 * len(graph.nodes)
    step, *branches = schema.ModelT.InitFromPackedBuf(to_tflite(graph), 0).subgraphs
    assert len(branches) == 2 * (7 - 1) and len(step.operators) < 0.7 * len(graph.nodes)


def test_integer_products_are_exact_where_signed_bytes_would_saturate():
    """Full-scale inputs on full-scale weights, at sizes far apart in one batch."""
    builder, window = Builder(), Value((64,))
    weight = RandomGraph(0, "int8").weight(2, 64)
    levels = np.array([[127] * 64, [-127] * 64], np.int8)
    weight = Value((2, 64), levels * weight.int8.scale[:, None], replace(weight.int8, integers=levels))
    graph = as_detector(builder, window, [builder.dense(window, weight, constant([0, 0]))])
    windows = np.outer([0, 1e-6, -1, 1e9], np.ones(64)).astype(np.float32)
    np.testing.assert_allclose(in_onnx(graph)(windows)[3], windows @ weight.data.T, rtol=1e-5)


def products(path):
    return {
        node.op_type for node in onnx.load(path).graph.node if node.op_type.startswith(("Conv", "MatMul"))
    }


def test_int8_onnx_computes_in_integers(tmp_path, capsys):
    detector = edgezoo.fit(signal(600), "scvae", trainer={"max_epochs": 1})
    result = export(detector, tmp_path / "d.onnx", precision="int8")
    assert result["verified"]["arithmetic"] == "integer"
    assert products(tmp_path / "d.onnx") == {"ConvInteger", "MatMulInteger"}
    describe(result)
    assert re.search(r"arithmetic +integers.*slower on a processor", capsys.readouterr().out, re.DOTALL)


def test_int8_onnx_falls_back_to_float_where_integers_lose_too_much(pump_run, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(integers, "PEAK", 0.6)  # Activations of three levels.
    with pytest.warns(edgezoo.EdgezooWarning, match="computes in float32. In integers it failed a check"):
        result = export(pump_run.folder, tmp_path / "d.onnx", precision="int8")
    assert result["verified"]["arithmetic"] == "float32"
    assert products(tmp_path / "d.onnx") == {"MatMul"}
    describe(result)
    assert re.search(r"arithmetic +float32", capsys.readouterr().out)
