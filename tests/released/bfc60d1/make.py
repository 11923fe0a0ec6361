"""Writes files.tar.xz: what release bfc60d1 added to the stored formats, and what it made of each file.

It runs on that commit only, with the dev extra and a C compiler:

    git worktree add ../release bfc60d1
    PYTHONPATH=../release:tests/released python tests/released/bfc60d1/make.py

The archive is made once. A test that fails on it is mended in edgezoo, not by making it again.
"""

from pathlib import Path

import numpy as np
import polars as pl
from making import cli, scored, train, write_archive
from making_states import DAY, Saved, stored_states, write_plant, write_sound

import edgezoo

HERE = Path(__file__).resolve().parent

STATES = {
    "multiscale": {
        "alarm": Saved("today.csv", 433, 800),  # Between two turns of its long windows.
        "harmless": Saved("today.csv", 670, 850, harmless_at=490),
        "rounded": Saved("rounded.csv", 350, 600),
    },
    "spectral": {"harmless": Saved("whine.wav", 50_000, 53_000, harmless_at=6000)},
}


def write_recordings():
    write_plant("normal.csv", 8, seed=0)
    write_plant("today.csv", 3, seed=1, faults=[DAY + 120, 2 * DAY + 120])
    write_plant("clip.csv", 2, seed=2, faults=[DAY + 120])
    pl.read_csv("today.csv").with_columns(pl.col("current").round()).write_csv("rounded.csv")
    write_sound("normal.wav", 24_000, seed=0)
    write_sound("whine.wav", 53_000, seed=3, whine=slice(4000, None))
    write_sound("today.wav", 10_000, seed=1, whine=slice(4000, 7000))


def detectors():
    train("runs/multiscale", "multiscale")
    train("runs/spectral", "spectral", data="normal.wav")
    train("runs/draws", "scvae", "model.draws=4", "trainer.max_epochs=1")
    write_examples("beats.tsv")
    by_position = ("data.scale=minmax-by-position", "data.examples=true", "model.window=16")
    train("runs/by-position", "vanilla-esn-ae", *by_position, data="beats.tsv")
    cli("adapt", "runs/multiscale", "clip.csv", "--out", "taught/multiscale-adapted")
    data = {
        "runs/multiscale": "rounded.csv",
        "runs/spectral": "today.wav",
        "runs/draws": "rounded.csv",
        "runs/by-position": "beats.tsv",
        "taught/multiscale-adapted": "today.csv",
    }
    for artifact in ("multiscale.onnx", "multiscale.tflite", "int8.onnx"):
        precision = "int8" if "int8" in artifact else "float32"
        edgezoo.export.export("runs/multiscale", f"artifacts/{artifact}", precision=precision)
        data[f"artifacts/{artifact}"] = "rounded.csv"
    known = edgezoo.load("taught/multiscale-adapted").spec.known
    assert known.rounding and known.jumps and known.signatures, known
    return {name: scored(name, each) for name, each in data.items()}


def write_examples(path):
    """Forty beats of 16 readings, each after its class."""
    beats = np.sin(np.arange(16) / 2) + np.random.default_rng(0).normal(0, 0.1, (40, 16))
    np.savetxt(path, np.c_[np.ones(40), beats], fmt="%.3g", delimiter="\t")


def write_files():
    write_recordings()
    expected = {"detectors": detectors(), **stored_states(HERE, STATES)}
    for unused in ("clip.csv", "whine.wav"):
        Path(unused).unlink()
    return expected


if __name__ == "__main__":
    write_archive(HERE, write_files)
