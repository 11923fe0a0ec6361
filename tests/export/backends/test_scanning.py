"""A stateful ONNX file takes a recording in one call, or else step by step, with the same results."""

import numpy as np
import onnx
import onnxruntime
import pytest

from edgezoo.export.backends.onnx import to_onnx
from edgezoo.export.graph.capture import capture
from edgezoo.runtime.engines.onnx import LEAST_SCANNED, OnnxEngine
from edgezoo.runtime.engines.stepwise import run_stepwise
from tests.export.backends.c.exports import detector

pytestmark = pytest.mark.xdist_group("c")


def as_exported(model, folder):
    return model.SerializeToString()


def with_outputs_reversed(model, folder):
    model.graph.output.reverse()
    return model.SerializeToString()


def with_another_output(model, folder):
    model.graph.node.append(onnx.helper.make_node("Abs", ["window"], ["size"]))
    model.graph.output.append(onnx.helper.make_tensor_value_info("size", onnx.TensorProto.FLOAT, None))
    return model.SerializeToString()


def with_a_named_batch(model, folder):
    model.graph.input[0].type.tensor_type.shape.dim[0].dim_param = "batch"
    return model.SerializeToString()


def with_a_name_of_the_wrappers(model, folder):
    model.graph.node.append(onnx.helper.make_node("Abs", ["window"], ["windows"]))
    return model.SerializeToString()


def in_the_format_of_onnxruntime(model, folder):
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.optimized_model_filepath = str(folder / "d.ort")
    onnxruntime.InferenceSession(model.SerializeToString(), options)
    return (folder / "d.ort").read_bytes()


SCANNED = [as_exported, with_outputs_reversed, with_another_output, with_a_named_batch]


@pytest.mark.parametrize("rewritten", [*SCANNED, with_a_name_of_the_wrappers, in_the_format_of_onnxruntime])
def test_a_long_run_is_its_steps_whatever_tool_rewrote_the_file(tmp_path, rewritten):
    model = onnx.load_from_string(to_onnx(capture(detector("learner"))))
    engine = OnnxEngine(tmp_path / "d.onnx", rewritten(model, tmp_path))
    windows = np.random.default_rng(0).normal(size=(LEAST_SCANNED, engine.spec.window, 3)).astype(np.float32)
    state = np.zeros(engine.spec.state_size, np.float32)
    for found, expected in zip(
        engine.run(windows, state), run_stepwise(engine.call, windows, state), strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)
    assert engine._scan is not None or rewritten not in SCANNED
