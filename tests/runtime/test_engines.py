import copy
import functools
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import onnx
import pytest

import edgezoo
from edgezoo.checks.subject import Subject, signal
from edgezoo.export.backends.tflite.flatbuffer import TfliteModel
from edgezoo.runtime.engines.stepwise import run_stepwise
from edgezoo.runtime.spec import METADATA_KEY

pytestmark = pytest.mark.xdist_group("engines")
every_export = pytest.mark.parametrize(
    ("model", "format"),
    [(model, format) for model in ("dada", "rls-esn") for format in ("onnx", "tflite", "c")],
)


@pytest.fixture(scope="module")
def subjects(tmp_path_factory):
    return functools.cache(lambda model: Subject(model, tmp_path_factory.mktemp(model)))


@every_export
def test_threads_share_one_loaded_export(subjects, model, format):
    loaded = edgezoo.load(subjects(model).artifact(format))
    days = [signal(3000, seed) for seed in range(4)]

    def scores(day):
        windows = np.lib.stride_tricks.sliding_window_view(day, loaded.window, axis=0).transpose(0, 2, 1)
        singly = run_stepwise(loaded.engine.call, windows, np.zeros(loaded.spec.state_size, np.float32))
        return loaded.score(day).score, singly.score

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_equal(list(pool.map(scores, days)), list(map(scores, days)))


@every_export
def test_a_loaded_export_is_pickled_and_copied_without_its_file(subjects, model, format, tmp_path):
    source, rows = subjects(model).artifact(format), signal(300)
    (tmp_path / "gone").mkdir()
    path = (shutil.copytree if source.is_dir() else shutil.copy)(source, tmp_path / "gone" / source.name)
    loaded = edgezoo.load(path)
    shutil.rmtree(tmp_path / "gone")
    twice = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(loaded))))
    for other in (twice, copy.deepcopy(loaded), copy.copy(loaded)):
        np.testing.assert_array_equal(other.score(rows).score, loaded.score(rows).score)


def test_onnxruntimes_own_reason_is_passed_on(pump_run, tmp_path):
    model = onnx.load(pump_run.onnx)
    model.ir_version = 99
    onnx.save(model, tmp_path / "d.onnx")
    with pytest.raises(edgezoo.InputError, match=r"onnxruntime \d.* cannot load .*IR version: 99"):
        edgezoo.load(tmp_path / "d.onnx")


@pytest.mark.parametrize(("target", "reason"), [("host", "NumInputs"), ("tflite-micro", "SIGN")])
def test_a_tflite_interpreters_own_reason_is_passed_on(cli, pump_run, tmp_path, target, reason):
    pytest.importorskip("tflite_micro", reason="tflite-micro has no wheel for this platform")
    spec, model = edgezoo.load(pump_run.onnx).spec, TfliteModel()
    shape = (1, spec.window, len(spec.channels))
    x, y = model.tensor(shape), model.tensor(shape)
    model.operator("SIGN", [x, x], y)  # LiteRT wants one input, and TFLite Micro lacks the operator.
    (tmp_path / "d.tflite").write_bytes(
        model.finish({"window": x}, {"score": y}, {METADATA_KEY: spec.to_json()})
    )
    outcome = cli("bench", "d.tflite", "--target", target)
    assert outcome.code and reason in outcome.err


@pytest.mark.parametrize("format", ["onnx", "tflite"])
@pytest.mark.parametrize("model", ["dada", "rls-esn", "multiscale"])
def test_many_steps_at_once_give_the_bits_of_single_steps(subjects, model, format):
    engine = edgezoo.load(subjects(model).artifact(format)).engine
    spec, rows = engine.spec, signal(700)
    windows = np.lib.stride_tricks.sliding_window_view(rows, spec.window, axis=0).transpose(0, 2, 1)
    state = engine.run(windows[:3].copy(), np.zeros(spec.state_size, np.float32)).state
    before = state.copy()
    together, singly = engine.run(windows, state), run_stepwise(engine.call, windows, state)
    np.testing.assert_array_equal(state, before)
    if spec.state_size or format == "tflite":
        np.testing.assert_equal(tuple(together), tuple(singly))
    else:  # A batch has kernels of its own.
        np.testing.assert_allclose(together.score, singly.score, rtol=1e-5)
