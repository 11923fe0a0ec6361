"""Writes files.tar.xz: what release 47cda95 added to the stored formats, and what it made of each file.

It runs on that commit only, with the dev extra and a C compiler:

    git worktree add ../release 47cda95
    PYTHONPATH=../release:tests/released python tests/released/47cda95/make.py

The archive is made once. A test that fails on it is mended in edgezoo, not by making it again.
"""

from pathlib import Path

from making import cli, scored, train, write_archive
from making_states import DAY, Saved, stored_states, write_plant, write_sound

import edgezoo
from edgezoo.loading import describe_source

HERE = Path(__file__).resolve().parent


STATES = {
    "multiscale": {
        "alarm": Saved("today.csv", 430, 800),
        "harmless": Saved("today.csv", 670, 850, harmless_at=490, sensitivity=1.5),
        "off-rhythm": Saved("today.csv", 1266, 1330),
        "learning": Saved("second.csv", 760, 1040, lesson=800),
        "learned": Saved("second.csv", 960, 1060, lesson=800),
    },
    "spectral": {
        "alarm": Saved("today.wav", 6250, 9250),
        "harmless": Saved("whine.wav", 50_000, 53_000, harmless_at=6000),
        "learned": Saved("second.wav", 201_250, 204_250, lesson=200_000),
    },
}


def write_recordings():
    write_plant("normal.csv", 8, seed=0)
    write_plant("today.csv", 5, seed=1, faults=[DAY + 120, 2 * DAY + 120], idle_day=4)
    write_plant("clip.csv", 2, seed=2, faults=[DAY + 120])
    write_plant("other.csv", 4, seed=3, gain=1.6)
    write_plant("second.csv", 4, seed=4, gain=1.6, faults=[3 * DAY + 130])
    write_sound("normal.wav", 24_000, seed=0)
    write_sound("today.wav", 10_000, seed=1, whine=slice(4000, 7000))
    write_sound("clip.wav", 24_000, seed=2, whine=slice(None))
    write_sound("whine.wav", 53_000, seed=3, whine=slice(4000, None))
    write_sound("other.wav", 24_000, seed=4, hum=70)
    write_sound("second.wav", 204_250, seed=5, hum=70, whine=slice(202_500, None))
    write_sound("moved.wav", 6000, seed=6, hum=70, whine=slice(4000, None))


def detectors():
    found = {}
    for model, suffix, moved in (("multiscale", "csv", "second.csv"), ("spectral", "wav", "moved.wav")):
        run, today = f"runs/{model}", f"today.{suffix}"
        train(run, model, data=f"normal.{suffix}")
        cli("adapt", run, f"clip.{suffix}", "--out", f"taught/{model}-adapted")
        cli("adapt", run, f"other.{suffix}", "--rebase", "--out", f"taught/{model}-rebased")
        found[run] = scored(run, today)
        found[f"taught/{model}-adapted"] = scored(f"taught/{model}-adapted", today)
        found[f"taught/{model}-rebased"] = scored(f"taught/{model}-rebased", moved)
        for format in ("onnx", "tflite"):
            edgezoo.export.export(run, f"artifacts/{model}.{format}")
            found[f"artifacts/{model}.{format}"] = scored(f"artifacts/{model}.{format}", today)
    machine = describe_source("taught/multiscale-adapted", {})["machine"]
    assert all(machine.values()) and {*machine["kinds"].values()} == {"counter", "state"}, machine
    return found


def write_files():
    write_recordings()
    expected = {"detectors": detectors(), **stored_states(HERE, STATES)}
    for unused in ("clip.csv", "clip.wav", "other.csv", "other.wav", "whine.wav", "second.wav"):
        Path(unused).unlink()
    return expected


if __name__ == "__main__":
    write_archive(HERE, write_files)
