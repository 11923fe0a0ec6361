"""Any graph compiles to what it means, with each family of kernels."""

import re

import numpy as np
import pytest

from edgezoo.export.backends.c.function import write_function
from edgezoo.export.graph.builder import Builder
from edgezoo.export.graph.ir import Graph, Int8, Value, Variable, constant
from edgezoo.export.quantize.q20.arithmetic import ONE, WIDE_ONE
from edgezoo.export.quantize.q20.lowering import Wide, lower
from tests.export.backends.c.graphs import (
    SANITIZED,
    RandomGraph,
    in_c,
    in_float,
    in_q20,
    run,
    spec_for,
    tools_for,
)

BUILDS = {
    "portable": ("gcc", ["-O0", "-DEZ_PORTABLE", *SANITIZED]),
    "native": ("gcc", ["-O2", "-march=native", "-ffp-contract=fast"]),
    "clang": ("clang", ["-O1", "-march=native"]),
    "neon": ("aarch64-linux-gnu-gcc", ["-O1", "-static"]),
}


def check_random_graph(seed, precision, folder, compiler, runner=()):
    graph = RandomGraph(seed, precision).graph
    rows = np.random.default_rng(seed).normal(size=(6, 6, 12)).astype(np.float32)
    expected = in_float(graph, rows)
    if precision == "q20":
        rows = np.rint(rows * ONE).astype(np.int32)
        rows[-1] = np.where(rows[-1] < 0, -(2**31), 2**31 - 1)
    found = in_c(graph, rows, folder, compiler, runner)
    if precision == "q20":
        np.testing.assert_equal(found, in_q20(graph, rows.astype(np.int64)))
        ones = {name: WIDE_ONE if isinstance(y, Wide) else ONE for name, y in lower(graph).outputs.items()}
        found = {name: found[name][:-1] / one for name, one in ones.items()}
    for name, got in found.items():
        want = expected[name][: len(got)]
        tolerance = 2e-5 if precision == "float32" else 2e-3
        np.testing.assert_allclose(got, want, atol=tolerance * max(1, np.abs(want).max()), err_msg=name)


@pytest.mark.parametrize("precision", ["float32", "int8", "q20"])
@pytest.mark.parametrize("build", BUILDS)
def test_a_graph_of_every_operation_matches_the_interpreter(tmp_path, program, build, precision):
    compiler, flags = BUILDS[build]
    runner = [program("qemu-aarch64")] if build == "neon" else []
    seed = 10 * list(BUILDS).index(build) + len(precision)
    check_random_graph(seed, precision, tmp_path, [program(compiler), *flags], runner)


@pytest.mark.parametrize(
    ("core", "precision", "level"),
    [
        ("cortex-m0", "q20", "-O2"),
        ("cortex-m0", "q20", "-O0"),
        ("cortex-m4", "float32", "-O2"),
        ("cortex-m4", "int8", "-O2"),
        ("cortex-m4", "int8", "-Os"),
    ],
)
def test_the_kernels_of_a_cortex_m_match_the_interpreter(tmp_path, program, core, precision, level):
    check_random_graph(
        50 + len(precision) + (level == "-O2"), precision, tmp_path, *tools_for(core, program, level)
    )


def test_a_wide_layer_on_a_cortex_m4_matches_the_interpreter(tmp_path, program):
    builder, x, rng = Builder(), Value((12,)), np.random.default_rng(0)
    y = builder.dense(x, constant(rng.normal(size=(48, 12))), constant(rng.normal(size=48)))
    graph, rows = (
        Graph(spec_for("float32"), {"x": x}, builder.nodes, {"y": y}),
        rng.normal(size=(3, 12)).astype("f4"),
    )
    found = in_c(graph, rows, tmp_path, *tools_for("cortex-m4", program))
    assert "ez_dense_wide_f32" in (tmp_path / "net.c").read_text()
    np.testing.assert_allclose(found["y"], in_float(graph, rows)["y"], atol=2e-5)


@pytest.mark.parametrize("heaviest", [7.93, 7.95, 100])
def test_sums_from_halves_are_exact_up_to_the_heaviest_weights(tmp_path, program, heaviest):
    builder, x, rng = Builder(), Value((35,)), np.random.default_rng(0)
    sizes = rng.uniform(0.999, 1, (8, 35)) * heaviest
    signs = np.concatenate([np.ones((1, 35)), -np.ones((1, 35)), rng.choice([-1, 1], (6, 35))])
    graph = Graph(spec_for("q20"), {"x": x}, builder.nodes, {"y": builder.dense(x, constant(sizes * signs))})
    rows = rng.integers(-(2**31), 2**31, (300, 35)) >> rng.integers(0, 20, (300, 1))
    rows[:4] = [[-1], [0xFFFF], [2**31 - 1], [-(2**31)]]
    found = in_c(graph, rows.astype(np.int32), tmp_path, *tools_for("cortex-m0", program))
    np.testing.assert_equal(found, in_q20(graph, rows))
    assert ("ez_short_dot" in (tmp_path / "net.c").read_text()) == (heaviest < 127 / 16)


def test_float_functions_are_accurate_over_their_whole_range(tmp_path, program):
    builder, x = Builder(), Value((2001,))
    outputs = {f"y_{op}": builder.unary(op, x) for op in ("tanh", "sigmoid", "exp", "log", "sqrt")}
    rows = np.stack([np.linspace(-80, 80, 2001), np.linspace(-4, 4, 2001), np.geomspace(1e-30, 1e30, 2001)])
    rows = rows.astype(np.float32)
    found = in_c(
        Graph(spec_for("float32"), {"x": x}, builder.nodes, outputs), rows, tmp_path, [program("gcc")]
    )
    wide = rows.astype(float)
    np.testing.assert_allclose(found["y_tanh"], np.tanh(wide), rtol=5e-7)
    np.testing.assert_allclose(found["y_sigmoid"], 0.5 + 0.5 * np.tanh(wide / 2), atol=3e-7)
    np.testing.assert_allclose(found["y_exp"][:2], np.exp(wide[:2]), rtol=5e-7)
    np.testing.assert_allclose(found["y_log"][2], np.log(wide[2]), rtol=5e-7, atol=1e-9)
    np.testing.assert_allclose(found["y_sqrt"], np.sqrt(np.maximum(wide, 0)), rtol=5e-7)
    assert all(np.isfinite(values).all() for values in found.values())


@pytest.mark.parametrize("build", ["host", "cortex-m4"])
def test_the_coarse_functions_of_int8_keep_their_bounds_over_the_whole_range(tmp_path, program, build):
    builder, x = Builder(), Value((4001,))
    outputs = {f"y_{op}": builder.unary(op, x) for op in ("tanh", "sigmoid", "exp")}
    far = np.geomspace(1e-30, 1e38, 4001)
    rows = np.stack([np.linspace(-80, 80, 4001), np.linspace(-9, 9, 4001), far, -far]).astype(np.float32)
    tools = [[program("gcc"), *SANITIZED]] if build == "host" else tools_for(build, program)
    found = in_c(Graph(spec_for("int8"), {"x": x}, builder.nodes, outputs), rows, tmp_path, *tools)
    wide = rows.astype(float)
    assert "ez_tanh_coarse" in (tmp_path / "net.c").read_text()
    np.testing.assert_allclose(found["y_tanh"], np.tanh(wide), rtol=0, atol=4e-4)
    np.testing.assert_allclose(found["y_sigmoid"], 0.5 + 0.5 * np.tanh(wide / 2), rtol=0, atol=2e-4)
    np.testing.assert_allclose(found["y_exp"][:2], np.exp(wide[:2]), rtol=2e-4)


def test_the_heaviest_int8_sums_do_not_overflow(tmp_path, program):
    builder, x, integers = Builder(), Value((3000,)), np.full((1, 3000), 127, np.int8)
    weight = Value(integers.shape, integers.astype(np.float32), Int8(integers, np.ones(1, np.float32), 1, 1))
    graph = Graph(spec_for("int8"), {"x": x}, builder.nodes, {"y": builder.dense(x, weight)})
    rows = np.outer([1e5, -1e-5, 0], np.ones(3000)).astype(np.float32)
    found = in_c(graph, rows, tmp_path, [program("gcc"), *SANITIZED])
    np.testing.assert_allclose(found["y"][:, 0], 127 * 3000 * rows[:, 0], rtol=1e-4)


def test_an_int8_layer_after_a_logarithm_takes_all_that_a_float_can_hold(tmp_path, program):
    builder, x = Builder(), Value((4,))
    level = builder.binary("mul", builder.unary("log", x), 0.5)
    y = builder.dense(level, RandomGraph(0, "int8").weight(3, 4))
    graph = Graph(spec_for("int8"), {"x": x}, builder.nodes, {"y": y})
    rows = np.outer([1e-30, 1, 1e30], [1, 2, 3, 4]).astype(np.float32)
    found = in_c(graph, rows, tmp_path, [program("gcc")])
    np.testing.assert_allclose(found["y"], in_float(graph, rows)["y"], atol=0.01)


def test_the_weights_of_the_smallest_int8_layer_start_at_a_word_on_a_cortex_m4(tmp_path, program):
    builder, x = Builder(), Value((4,))
    y = builder.dense(x, RandomGraph(0, "int8").weight(3, 4))
    write_function(Graph(spec_for("int8"), {"x": x}, builder.nodes, {"y": y}), "net", tmp_path)
    flags = ["-Os", "-mthumb", "-mcpu=cortex-m4", "-fdata-sections"]
    run([program("arm-none-eabi-gcc"), *flags, "-c", "net.c"], tmp_path)
    sections = run([program("arm-none-eabi-objdump"), "-h", "net.o"], tmp_path).decode()
    assert re.findall(r"ez_weights.* 2\*\*(\d)", sections) == ["2"]


def source_of(folder, builder, x, y, variables=()):
    write_function(Graph(spec_for("float32"), {"x": x}, builder.nodes, {"y": y}, variables), "net", folder)
    return (folder / "net.h").read_text(), (folder / "net.c").read_text()


def test_a_shift_register_and_a_chain_into_a_mean_need_no_scratch(tmp_path):
    builder, x, history = Builder(), Value((1, 4)), Value((256, 4))
    latest = builder.concat([builder.slice(history, 0, 1, 256), x], 0)
    change = builder.binary("sub", builder.slice(latest, 0, 1, 256), builder.slice(latest, 0, 0, 255))
    y = builder.reduce("mean", builder.unary("abs", change), [0])
    header, source = source_of(
        tmp_path, builder, x, y, [Variable(history, latest, np.zeros((256, 4)), False)]
    )
    assert "scratch" not in header
    assert "ez_abs" in source and "ez_tanh" not in source and "ez_dense" not in source


def test_a_long_recurrence_keeps_only_the_steps_that_are_read(tmp_path):
    builder, x, rng = Builder(), Value((128, 3)), np.random.default_rng(0)
    weights = [constant(rng.normal(size=shape)) for shape in ((112, 3), (112, 28), 112, 112)]
    states = builder.emit("recurrent", [x, *weights], (128, 28), cell="lstm")
    header, source = source_of(tmp_path, builder, x, builder.slice(states, 0, 127, 128))
    assert int(re.search(r"real\[(\d+)\]", header)[1]) <= 12 * 28
    assert source.count("_f32(t") == 2


def test_a_reservoir_is_stored_dense_for_its_inputs_and_sparse_for_its_feedback(tmp_path):
    builder, x, rng = Builder(), Value((108,)), np.random.default_rng(0)
    kept = (rng.random((100, 108)) < 0.1) | (np.arange(108) < 8)
    _, source = source_of(
        tmp_path, builder, x, builder.dense(x, constant(rng.normal(size=kept.shape) * kept))
    )
    assert sum(map(int, re.findall(r"float ez_weights\d+\[(\d+)\]", source))) in range(
        kept.sum(), kept.sum() + 40
    )
