import io
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import edgezoo
from edgezoo.checks.subject import signal


def test_score_writes_a_line_for_each_row(cli, pump_run):
    table = pd.read_csv(io.StringIO(cli("score", pump_run.folder, pump_run.faulty).out))
    expected = edgezoo.load(pump_run.folder).score(pump_run.faulty)
    assert list(table) == ["time", "score", "alarm", "channel"]
    assert table["time"][0] == "2025-01-07T08:00:00"
    np.testing.assert_array_equal(table["score"].astype(np.float32), expected.score)
    np.testing.assert_array_equal(table["alarm"], expected.alarm)
    assert table["channel"][:15].isna().all() and table["channel"][1340] == "current_a"


def test_events_are_moved_back_onto_their_faults(cli, pump_run, tmp_path):
    summary = cli("score", pump_run.onnx, pump_run.faulty, "--out", "scores.csv", "--json").json
    spikes = next(event for event in summary["events"] if event["start"] < 1330 < event["end"])
    assert (spikes["start"], spikes["end"], spikes["channels"]) == (1300 - 7, 1354 + 8, ["current_a"])
    assert pd.read_csv(tmp_path / "scores.csv")["alarm"].sum() == summary["alarms"]


def test_several_files_are_told_apart(cli, pump_run):
    table = pd.read_csv(io.StringIO(cli("score", pump_run.onnx, pump_run.normal.parent / "*.csv").out))
    assert table.groupby("series")["score"].count().tolist() == [4200 - 15, 3000 - 15]


def test_another_sampling_interval_is_warned_of(cli, pump_run):
    pd.read_csv(pump_run.normal)[::5].to_csv("slow.csv", index=False)
    assert (
        "a row every 5 s, but the detector was trained on a row every 1 s"
        in cli("score", pump_run.onnx, "slow.csv").err
    )


def test_inspect_knows_recordings_checkpoints_and_artifacts(cli, pump_run):
    recording, checkpoint, artifact = (
        cli("inspect", path, "--json").json for path in (pump_run.faulty, pump_run.folder, pump_run.onnx)
    )
    assert (recording["kind"], recording["rows"], list(recording["left_out"])) == (
        "recording",
        4200,
        ["anomaly"],
    )
    assert (checkpoint["kind"], checkpoint["config"]["model"]["window"]) == ("checkpoint", 16)
    assert (artifact["format"], artifact["threshold"]) == ("onnx", checkpoint["threshold"])
    for path in (pump_run.faulty, pump_run.folder, pump_run.onnx):
        assert "pressure_bar" in cli("inspect", path).out


def test_models_lists_the_zoo(cli):
    assert {"lstm-ae", "esn-ae", "scvae", "rls-esn"} <= {
        model["name"] for model in cli("models", "--json").json
    }


def test_set_reaches_training_and_the_saved_config_repeats_the_run(cli, pump_run, tmp_path):
    settings = ("--set", "data.label=anomaly", "--set", "model.window=8", "--set", "trainer.max_epochs=2")
    run = cli("train", "lstm-ae", "--data", pump_run.faulty, *settings, "--json").json
    assert (run["folder"], run["epochs"]) == ("runs/faulty-lstm-ae", 2)
    assert run["train_rows"] + run["held_out_rows"] == 4200 - 1060
    again = cli("train", "runs/faulty-lstm-ae/config.yaml", "--json").json
    assert again["folder"] == "runs/faulty-lstm-ae-2"
    assert (
        len({(tmp_path / each["folder"] / "detector.safetensors").read_bytes() for each in (run, again)}) == 1
    )


BAD_INPUT = [
    ("train --data absent.csv", "absent.csv"),
    ("train --data words.csv", "numeric"),
    ("train esn-ae --data short.csv", "model.window"),
    ("train esn-ae", "--data"),
    ("train esn-ae --data normal.csv --out run", "already holds a run"),
    ("train esn-ae --data normal.csv --out new --set model.window=-1", "model.window cannot be -1"),
    ("train esn-ae --data normal.csv --out new --set trainer.accelerator=abacus", "abacus"),
    ("train esn-ae --data normal.csv --set window", "key=value"),
    ("train normal.csv", "--data"),
    ("score absent.safetensors normal.csv", "does not exist"),
    ("score cut.safetensors normal.csv", "damaged"),
    ("score cut.onnx normal.csv", "damaged"),
    ("score cut.tflite normal.csv", "not a TFLite file"),
    ("score run short.csv", "needs 16"),
    ("score run normal.csv --out normal.csv", "overwrite"),
    ("score run normal.csv --out run/detector.safetensors", "overwrite"),
    ("score run normal.csv --state normal.csv", "state"),
    ("score run normal.csv --set model.window=3", "no effect"),
    ("evaluate run normal.csv", "--label"),
    ("evaluate run normal.csv --label fault", "fault"),
    ("evaluate run normal.csv --label flow_lpm", "flow_lpm"),
    ("export run --out a.bin", "no format 'bin'"),
    ("export run --out a.onnx --format tflite", "must end in .tflite"),
    ("export run --out a.onnx --precision q20", "no precision 'q20'"),
    ("export run --out a --format c --name 1st", "--name"),
    ("export cut.onnx --out a.tflite", "already exported"),
    ("bench run", "edgezoo export"),
    ("inspect cut.safetensors", "damaged"),
]


@pytest.mark.parametrize(("line", "message"), BAD_INPUT)
def test_bad_input_gets_one_message_and_changes_no_file(cli, pump_run, tmp_path, line, message):
    shutil.copytree(pump_run.folder, "run")
    shutil.copy(pump_run.normal, "normal.csv")
    (tmp_path / "short.csv").write_text("".join(pump_run.normal.read_text().splitlines(True)[:11]))
    (tmp_path / "words.csv").write_text("name,colour\nvalve,red\npump,blue\nfan,green\n")
    (tmp_path / "cut.safetensors").write_bytes((pump_run.folder / "detector.safetensors").read_bytes()[:-9])
    for name in ("cut.onnx", "cut.tflite"):
        (tmp_path / name).write_bytes(pump_run.onnx.read_bytes()[:999])

    def files():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    before, done = files(), cli(*line.split())
    assert (done.code, done.out) == (2, "")
    assert done.err.startswith("error: ") and done.err.count("\n") == 1
    assert message in done.err
    assert files() == before


def test_names_stay_text_in_csv_and_on_the_terminal(cli, tmp_path):
    names = ["=1+1", "\x1b[2Jclear", 'a,"b']
    edgezoo.fit(edgezoo.Recording(signal(300), names), "vanilla-esn-ae").save("d.safetensors")
    rows = signal(300, seed=1)
    rows[[50, 150, 250], [0, 1, 2]] += 30 * rows.std(axis=0)
    np.save("rows.npy", rows)
    blamed = set(pd.read_csv(io.StringIO(cli("score", "d.safetensors", "rows.npy").out))["channel"].dropna())
    assert blamed == {"'=1+1", r"\x1b[2Jclear", 'a,"b'}
    assert "\x1b" not in cli("inspect", "d.safetensors").out


def test_help_and_artifacts_never_import_torch(pump_run):
    code = (
        "import sys, contextlib; from edgezoo.cli import main\n"
        "def run(*line):\n"
        "    try: main(line)\n"
        "    except SystemExit as stop: assert not stop.code\n"
        "run('--help'); assert 'numpy' not in sys.modules\n"
        "a, data = sys.argv[1:]\n"
        "run('inspect', a); run('inspect', data); run('score', a, data); run('bench', a)\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run(
        [sys.executable, "-c", code, pump_run.onnx, pump_run.normal], check=True, stdout=subprocess.DEVNULL
    )


@pytest.mark.parametrize("model", ["lstm-ae", "esn-ae", "scvae", "rls-esn"])
def test_the_main_job_on_a_real_pump(cli, public_data, model):
    data = public_data / "skab" / "valve1" / "0.csv"
    run = cli("train", model, "--data", data, "--set", "data.rows=0:400", "--out", "run", "--json").json
    assert len(run["channels"]) == 8
    rest = (data, "--set", "data.rows=400:", "--json")
    expected = cli("evaluate", "run", *rest).json
    assert expected["scored"] + expected["unscored"] == 747
    for name in ("d.onnx", "d.tflite"):
        assert cli("export", "run", "--out", name).code == 0
        assert cli("evaluate", name, *rest).json["roc_auc"] == pytest.approx(expected["roc_auc"], abs=1e-3)
