import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import onnx
import pytest

import edgezoo
from edgezoo.checks.subject import signal
from edgezoo.export import export, exporter
from edgezoo.export.backends.formats import FORMATS
from edgezoo.export.backends.tflite.flatbuffer import schema
from edgezoo.export.verify.comparison import replay


def test_an_onnx_file_needs_nothing_but_onnxruntime(pump_run, tmp_path):
    onnx.checker.check_model(shutil.copy(pump_run.onnx, tmp_path), full_check=True)
    rows = edgezoo.read(pump_run.faulty).values[490:512]
    code = (
        "import sys, json; sys.modules['edgezoo'] = None; import onnxruntime as ort\n"
        "session = ort.InferenceSession('pump.onnx'); rows = json.load(sys.stdin)\n"
        "outputs = session.run(None, {'window': [rows[i : i + 16] for i in range(7)]})[:3]\n"
        "facts = session.get_modelmeta().custom_metadata_map['edgezoo']\n"
        "print(json.dumps([facts, *(x.tolist() for x in outputs)]))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, input=json.dumps(rows.tolist()).encode()
    )
    metadata, score, alarm, valid = json.loads(printed)
    detector = edgezoo.load(pump_run.folder)
    expected = detector.score(rows)
    np.testing.assert_allclose(score, expected.score[15:], rtol=1e-4)
    assert (alarm, valid) == (expected.alarm[15:].tolist(), [True] * 7)
    facts = ("channels", "window", "stride", "delay", "threshold")
    assert [json.loads(metadata)[fact] for fact in facts] == [getattr(detector, fact) for fact in facts]


def test_a_stateful_tflite_file_has_the_documented_signature(tmp_path):
    from ai_edge_litert.interpreter import Interpreter

    export(edgezoo.fit(signal(300), "rls-esn"), tmp_path / "d.tflite")
    runner = Interpreter(str(tmp_path / "d.tflite")).get_signature_runner()
    (size,) = runner.get_input_details()["state"]["shape"]
    outputs = runner(window=signal(1)[None], state=np.zeros(size, np.float32))
    assert {name: (value.shape, value.dtype.name) for name, value in outputs.items()} == {
        "score": ((1,), "float32"),
        "alarm": ((1,), "bool"),
        "valid": ((1,), "bool"),
        "error": ((1, 1, 3), "float32"),
        "next_state": ((size,), "float32"),
    }
    assert not outputs["valid"][0]


def test_the_textbook_lstm_runs_in_tflite_micro(tmp_path):
    pytest.importorskip("tflite_micro", reason="tflite-micro has no wheel for this platform")
    detector = edgezoo.fit(
        signal(400), "lstm-ae", model={"window": 70, "frame": 1}, trainer={"max_epochs": 1}
    )
    export(detector, tmp_path / "d.tflite")
    found = replay(tmp_path / "d.tflite", {"rows": signal(70)[None]}, "--micro")["rows"]
    assert found.score[0] == pytest.approx(detector.score(signal(70)).score[-1], rel=1e-4)


def nudge_weights(graph):
    weight = next(node for node in graph.nodes[::-1] if node.op == "dense").inputs[1]
    weight.data[:] *= 1.001
    return graph


def move_threshold(graph):
    return replace(graph, spec=replace(graph.spec, threshold=3 * graph.spec.threshold))


@pytest.mark.parametrize(
    ("spoil", "message"), [(nudge_weights, "scores are off"), (move_threshold, "alarms differ")]
)
@pytest.mark.parametrize("name", ["earlier.onnx", "new.tflite"])
def test_a_failed_check_exits_1_and_changes_no_file(
    cli, pump_run, tmp_path, monkeypatch, spoil, message, name
):
    capture = exporter.capture
    monkeypatch.setattr(exporter, "capture", lambda detector: spoil(capture(detector)))
    (tmp_path / "earlier.onnx").write_text("earlier")
    done = cli("export", pump_run.folder, "--out", name)
    assert (done.code, done.out) == (1, "")
    assert message in done.err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("earlier.onnx", "earlier")]


def test_a_file_that_does_not_run_fails_the_check(pump_run, tmp_path, monkeypatch):
    monkeypatch.setitem(
        FORMATS, "onnx", replace(FORMATS["onnx"], write=lambda job, path: path.write_text("x"))
    )
    with pytest.raises(edgezoo.CheckError, match="does not run"):
        export(pump_run.folder, tmp_path / "d.onnx")


def test_a_bare_checkpoint_verifies_on_synthetic_input_and_cannot_be_quantized(pump_run, tmp_path):
    bare = shutil.copy(pump_run.folder / "detector.safetensors", tmp_path)
    with pytest.warns(edgezoo.EdgezooWarning, match="synthetic input"):
        verified = export(bare, tmp_path / "d.onnx")["verified"]
    assert verified["on"] == "synthetic input"
    assert 0 < verified["alarms"] < verified["steps"]
    with pytest.raises(edgezoo.InputError, match="Pass --data"):
        export(bare, tmp_path / "d.onnx", precision="int8")
    assert (
        export(bare, tmp_path / "d.onnx", precision="int8", data=pump_run.normal)["verified"]["on"]
        == "the given rows"
    )


def bytes_by_type(path):
    if path.suffix == ".onnx":
        arrays = map(onnx.numpy_helper.to_array, onnx.load(path).graph.initializer)
        sizes = [(array.dtype.name.removeprefix("u"), array.nbytes) for array in arrays]
    else:
        model = schema.ModelT.InitFromPackedBuf(path.read_bytes(), 0)
        names = {schema.TensorType.INT8: "int8", schema.TensorType.FLOAT32: "float32"}
        sizes = [
            (names.get(each.type), len(model.buffers[each.buffer].data))
            for each in model.subgraphs[0].tensors
            if each.buffer
        ]
    return {kind: sum(size for name, size in sizes if name == kind) for kind in ("int8", "float32")}


@pytest.mark.parametrize("format", ["onnx", "tflite"])
@pytest.mark.parametrize("model", ["lstm-ae", "gru-ae", "cnn-vae"])
def test_recurrent_and_transposed_weights_really_are_int8(tmp_path, model, format):
    detector = edgezoo.fit(signal(600), model, trainer={"max_epochs": 1})
    result = export(detector, tmp_path / f"d.{format}", precision="int8", max_loss=1)
    stored = bytes_by_type(tmp_path / f"d.{format}")
    assert stored["int8"] >= result["float32_weight_bytes"] / 4
    assert stored["float32"] / 4 < 0.2 * stored["int8"]
    assert result["int8_share"] > 0.9


def test_int8_reports_its_loss_and_obeys_the_limit(cli, pump_run, tmp_path):
    arguments = (
        "export",
        pump_run.folder,
        "--precision",
        "int8",
        "--data",
        pump_run.faulty,
        "--label",
        "anomaly",
    )
    result = cli(*arguments, "--out", "d.tflite", "--json").json
    verified, artifact = result["verified"], edgezoo.load(tmp_path / "d.tflite")
    assert verified["on"] == "held-out rows"
    assert verified["roc_auc"]["quantized"] == edgezoo.train.evaluate(artifact, pump_run.faulty)["roc_auc"]
    assert abs(verified["roc_auc"]["change"]) < 0.002
    assert artifact.threshold == result["threshold"] != edgezoo.load(pump_run.folder).threshold
    strict = cli(*arguments, "--out", "strict.tflite", "--max-loss", verified["loss"] / 2)
    assert strict.code == 1 and "loses too much" in strict.err
    assert not (tmp_path / "strict.tflite").exists()


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*")}


@pytest.mark.parametrize(("first", "second"), [("c", "c"), ("c", "verilog"), ("verilog", "verilog")])
def test_a_new_export_leaves_the_users_files_and_none_of_the_old_one(tmp_path, program, first, second):
    program("iverilog")
    detector, folder = edgezoo.fit(signal(200), "os-elm", model={"units": 4}), tmp_path / "library"
    export(detector, folder, first, name="old")
    fresh = export(detector, tmp_path / "fresh", second, name="new")
    mine = {"notes.txt", "old_board.c", "old_pins.v", "app/main.c"}
    for name in ("app", "empty"):
        (folder / name).mkdir()
    for name in mine:
        (folder / name).write_text("mine")
    assert export(detector, folder, second, name="new")["bytes"] == fresh["bytes"]
    assert files_in(folder) == files_in(tmp_path / "fresh") | mine | {"app", "empty"}
    assert {(folder / name).read_text() for name in mine} == {"mine"}


def test_an_export_replaces_no_file_of_the_users(pump_run, tmp_path):
    folder = tmp_path / "pump"
    export(pump_run.folder, folder, "c")
    (folder / "motor.c").write_text("mine")
    with pytest.raises(edgezoo.InputError, match=r"motor\.c is no part of the earlier export"):
        export(pump_run.folder, folder, "c", name="motor")
    assert (folder / "pump.c").exists()
    (folder / "edgezoo.json").write_text("cut sho")
    with pytest.warns(edgezoo.EdgezooWarning, match="files of the earlier export may be left"):
        export(pump_run.folder, folder, "c")
    assert (folder / "motor.c").read_text() == "mine"
    with pytest.raises(edgezoo.InputError, match="holds other files"):
        export(pump_run.folder, tmp_path, "c")
