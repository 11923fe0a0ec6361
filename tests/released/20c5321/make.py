"""Writes files.tar.xz: a file of every format that release 20c5321 stores, and what it made of each.

It runs on that commit only, with the dev extra and a C compiler:

    git worktree add ../release 20c5321
    PYTHONPATH=../release:tests/released python tests/released/20c5321/make.py

The archive is made once. A test that fails on it is mended in edgezoo, not by making it again.
"""

import csv
import json
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from making import cli, edit, run_firmware, scored, short, streamed, train, write_archive
from paho.mqtt.client import CallbackAPIVersion, Client

import edgezoo
from edgezoo.fleet.cloud import Cloud
from edgezoo.fleet.embedded import embedded_broker, free_port
from edgezoo.train.progress import Progress

HERE = Path(__file__).resolve().parent
STOP = 300  # The row at which states are saved.
BRIEF = ["trainer.max_epochs=4", "trainer.epoch_windows=256"]
RUNS = {
    "multiscale": ["multiscale"],
    "rls-esn": ["rls-esn"],
    "os-elm": ["os-elm"],
    "sodesn": ["sodesn"],
    "vanilla-esn-ae": ["vanilla-esn-ae", "model.units=8"],
    "dada": ["dada", *BRIEF],
    "esn-ae": ["esn-ae", "model.window=8", "model.units=8", *BRIEF],
    "lstm-forecaster": ["lstm-forecaster", "model.window=4", "model.units=4", *BRIEF],
    "coded": ["os-elm", "data.missing=[-9999]", "data.max_gap=2", "threshold.name=sigma"],
    "resampled": ["rls-esn", "data.resample=2min", "data.scale=minmax"],
}
ARTIFACTS = {
    "multiscale.onnx": ("multiscale", "onnx", None),
    "multiscale.tflite": ("multiscale", "tflite", None),
    "multiscale-c": ("multiscale", "c", None),
    "rls-esn.onnx": ("rls-esn", "onnx", None),
    "rls-esn.tflite": ("rls-esn", "tflite", None),
    "rls-esn-float32": ("rls-esn", "c", "float32"),
    "rls-esn-q20": ("rls-esn", "c", "q20"),
    "int8.onnx": ("vanilla-esn-ae", "onnx", "int8"),
    "int8.tflite": ("vanilla-esn-ae", "tflite", "int8"),
}


def write_recording(path, count, seed, faulty=False, missing=""):
    """A reading a minute, with single readings missing, empty rows, a short gap and a long one."""
    rng, phase = np.random.default_rng(seed), 2 * np.pi * np.arange(count) / 40
    values = np.c_[20 + 3 * np.sin(phase), 5 + np.sin(phase + 0.6)] + rng.normal(0, [0.2, 0.07], (count, 2))
    if faulty:
        values[340:370, 0] -= 6
        values[[420, 424, 425], 1] += 3
    values[[90, 91, 333], 0] = values[[150, 450], 1] = values[260:264] = np.nan
    times = np.datetime64("2025-03-01T00:00:00") + np.timedelta64(1, "m") * np.arange(count)
    rows = [
        ",".join([str(time), *(missing if np.isnan(value) else f"{value:.2f}" for value in row)])
        for at, (time, row) in enumerate(zip(times, values, strict=True))
        if not (120 <= at < 123 or 500 <= at < 530)
    ]
    Path(path).write_text("\n".join(["time,flow,current", *rows, ""]))


def detectors():
    found = {}
    for name, arguments in RUNS.items():
        train(f"runs/{name}", *arguments)
        found[f"runs/{name}"] = scored(f"runs/{name}", "coded.csv" if name == "coded" else "today.csv")
    for name, (run, format, precision) in ARTIFACTS.items():
        named = {"name": "pump"} if format == "c" else {}
        edgezoo.export.export(f"runs/{run}", f"artifacts/{name}", format, precision=precision, **named)
        found[f"artifacts/{name}"] = scored(f"artifacts/{name}")
    return found


def unfinished_run():
    """It goes on at another learning rate than it began with, so starting again gives another detector."""
    save = Progress.save

    def save_and_stop(progress, *arguments):
        save(progress, *arguments)
        raise MemoryError  # After the first epoch.

    with patch.object(Progress, "save", save_and_stop), suppress(MemoryError):
        train("unfinished", *RUNS["lstm-forecaster"], "trainer.lr=0.03")
    edit("unfinished/config.yaml", "lr: 0.03", "lr: 0.003")
    shutil.copytree("unfinished", "finished")
    assert Path("unfinished/resume.state").exists()
    cli("train", "--resume", "--out", "finished")
    found = scored("finished")
    shutil.rmtree("finished")
    return found


def stream_states():
    today, found = edgezoo.read("today.csv"), {}
    rows = list(zip(today.values, today.time, strict=True))
    for name in ("rls-esn", "multiscale", "dada"):
        stream = edgezoo.load(f"runs/{name}").stream()
        for row in rows[:STOP]:
            stream.step(*row)
        stream.save(f"states/{name}.state")
        found[name] = streamed([stream.step(*row) for row in rows[STOP:]])
    np.savez("rows.npz", values=today.values, time=today.time, stop=STOP)
    return found


def firmware():
    values, found = edgezoo.read("today.csv").values, {}

    def run(rows, *words):
        return run_firmware("".join(f"{flow} {current}\n" for flow, current in rows), *words)

    for name in ("multiscale-c", "rls-esn-float32", "rls-esn-q20"):
        folder, (source, _, precision) = f"artifacts/{name}", ARTIFACTS[name]
        state = f"states/{name}.bin" if source == "rls-esn" else None
        sources = [HERE / "firmware.c", f"{folder}/pump.c"]
        subprocess.run(["cc", *["-DLEARNS"] * bool(state), "-I", folder, *sources, "-ofirmware"], check=True)
        if state:
            run(values[:STOP], "save", state)
        verdicts = run(values[STOP:], "restore", state) if state else run(values[STOP:])
        found[name] = {"run": f"runs/{source}", "precision": precision, "state": state, **verdicts}
    Path("firmware").unlink()
    return found


def search():
    """As a kill after its last trial leaves it."""
    cli("select", "normal.csv", "--trials", 2, "--workers", 1, "--out", "whole")
    shutil.copytree("whole/trials", "search/trials")
    shutil.copy("whole/search.json", "search")
    shutil.rmtree("whole")


@contextmanager
def overheard(broker, messages):
    client, ready = Client(CallbackAPIVersion.VERSION2), threading.Event()
    client.on_connect = lambda *_: client.subscribe("edgezoo/#")
    client.on_subscribe = lambda *_: ready.set()
    client.on_message = lambda _, __, message: messages.append([message.topic, message.payload.hex()])
    client.connect(broker.host, broker.port)
    client.loop_start()
    ready.wait()
    yield
    client.disconnect()


def verdicts_in(path):
    with Path(path).open() as lines:
        rows = list(csv.DictReader(lines))
    Path(path).unlink()
    return {
        "score": short(float(row["score"] or "nan") for row in rows),
        "alarm": [at for at, row in enumerate(rows) if row["alarm"] == "1"],
    }


def fleet():
    """The sensor `online` sent all its rows. `offline` took a model, lost the broker and stopped midway."""
    lines, messages = Path("today.csv").read_text().splitlines(True), []
    closed = f"mqtt://127.0.0.1:{free_port()}"

    def sensor(name, url, rows, *words):
        Path("log.csv").write_text("".join(lines[:rows]))
        places = ["--dir", name, "--key", "cloud/cloud.pub", "--broker", url]
        cli("fleet", "sensor", "log.csv", "--name", name, "--period", 80, "--json", *places, *words)

    # The key's bytes are zeros, so that the archive holds no secret and a test can make it again.
    key = Ed25519PrivateKey.from_private_bytes(bytes(32))
    train("second", "rls-esn", "seed=1")
    cli("fleet", "split", "runs/sodesn", "--out", "shares")
    with (
        patch.object(Ed25519PrivateKey, "generate", lambda: key),
        embedded_broker() as broker,
        overheard(broker, messages),
    ):
        url = f"mqtt://127.0.0.1:{broker.port}"
        with Cloud(Path("cloud"), broker, edgezoo.load("runs/rls-esn")):
            sensor("online", url, None)
        with Cloud(Path("cloud"), broker, edgezoo.load("second")):
            sensor("offline", url, 100)
        alone = ["--join", 1, "--wait", 0, "--out", "node.csv"]
        cli("fleet", "node", "shares/node-0.safetensors", "today.csv", "--broker", url, *alone)
    sensor("offline", closed, 380, "--linger", 0)
    shutil.copytree("offline", "continued")
    sensor("continued", closed, None, "--linger", 0, "--out", "sensor.csv")
    for folder in ("second", "online", "continued"):
        shutil.rmtree(folder)
    for file in ("log.csv", "cloud/cloud.key"):
        Path(file).unlink()
    Path("messages.json").write_text(json.dumps(messages))
    status = [sys.executable, "-m", "edgezoo", "fleet", "status", "cloud", "--json"]
    return {
        "status": json.loads(subprocess.check_output(status)),
        "sensor": verdicts_in("sensor.csv"),
        "node": verdicts_in("node.csv"),
    }


def write_files():
    write_recording("normal.csv", 2400, seed=0)
    write_recording("today.csv", 700, seed=1, faulty=True)
    write_recording("coded.csv", 700, seed=1, faulty=True, missing="-9999")
    expected = {"detectors": detectors(), "unfinished": unfinished_run(), "streams": stream_states()}
    expected |= {"firmware": firmware(), **fleet()}
    search()
    return expected


if __name__ == "__main__":
    write_archive(HERE, write_files)
