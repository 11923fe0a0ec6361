"""What the releases' make.py files share. It runs on each of them, so it keeps to what the first one had."""

import json
import subprocess
import tarfile
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import edgezoo
from edgezoo.cli import main


def cli(*words):
    try:
        main(list(map(str, words)))
    except SystemExit as stop:
        assert not stop.code, words


def short(numbers):
    return [float(f"{number:.6g}") for number in numbers]


def scored(detector, data="today.csv"):
    result = edgezoo.load(detector).score(data)
    return {
        "data": data,
        "threshold": result.threshold,
        "score": short(result.score),
        "alarm": np.flatnonzero(result.alarm).tolist(),
        "events": [[event.start, event.end, event.channels[0]] for event in result.events],
    }


def train(folder, model, *settings, data="normal.csv"):
    cli("train", model, "--data", data, "--out", folder, *(f"--set={each}" for each in settings))


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def streamed(verdicts):
    return {
        "score": short(each.score if each else np.nan for each in verdicts),
        "alarm": [at for at, each in enumerate(verdicts) if each and each.alarm],
    }


def run_firmware(text, *words):
    printed = subprocess.check_output(["./firmware", *words], input=text, text=True)
    out = np.loadtxt(printed.splitlines())
    return {"score": short(out[:, 0]), "alarm": np.flatnonzero(out[:, 1]).tolist()}


def write_archive(release, write_files):
    """`write_files` fills the working folder, and returns what goes into expected.json."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("expected.json").write_text(json.dumps(write_files()))
        for config in Path().rglob("config.yaml"):  # It names its data by an absolute path.
            edit(config, str(Path.cwd()), "$FOLDER")
        with tarfile.open(release / "files.tar.xz", "w:xz") as archive:
            archive.add(".", filter=anonymous)
