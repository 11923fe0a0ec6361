"""Writes files.tar.xz: what release 47cda95 added to the stored formats, and what it made of each file.

It runs on that commit only, with the dev extra and a C compiler:

    git worktree add ../release 47cda95
    PYTHONPATH=../release:tests/released python tests/released/47cda95/make.py

The archive is made once. A test that fails on it is mended in edgezoo, not by making it again.
"""

import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
from making import cli, run_firmware, scored, streamed, train, write_archive
from scipy.io import wavfile

import edgezoo
from edgezoo.loading import describe_source

HERE = Path(__file__).resolve().parent
DAY, RATE, BLOCK = 288, 2000, 250


class Saved(NamedTuple):
    """A state: the detector learns from the first `lesson` rows, and steps through the others."""

    data: str
    stop: int
    """The row before which it is saved."""
    end: int
    lesson: int = 0
    harmless_at: int | None = None
    sensitivity: float | None = None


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


def write_plant(path, days, seed, gain=1.0, faults=(), idle_day=None):
    """A reading every five minutes of a motor that runs from 8 to 18, with its meter and a door."""
    rng, row = np.random.default_rng(seed), np.arange(days * DAY)
    runs = (row % DAY >= 96) & (row % DAY < 216) & (row // DAY != idle_day)
    current = gain * (0.5 + 9.5 * runs + rng.normal(0, 0.1, len(row)))
    for start in faults:
        current[start : start + 40] += 2 * gain
    energy = 5000 + np.cumsum(gain * (2 + rng.normal(0, 0.2, len(row))))
    door = np.repeat(rng.random(len(row) // 4) < 0.1, 4)
    times = np.datetime64("2025-03-03T00:00:00") + np.timedelta64(5, "m") * row
    rows = [
        f"{time},{amperes:.2f},{total:.2f},{is_open:d}"
        for time, amperes, total, is_open in zip(times, current, energy, door.tolist(), strict=True)
    ]
    Path(path).write_text("\n".join(["time,current,energy,door", *rows, ""]))


def write_sound(path, samples, seed, hum=50, whine=slice(0)):
    rng, phase = np.random.default_rng(seed), 2 * np.pi * np.arange(samples) / RATE
    counts = 12 * np.sin(hum * phase) + 5 * np.sin(3 * hum * phase) + rng.normal(0, 3, samples)
    counts[whine] += 8 * np.sin(620 * phase[whine])
    wavfile.write(path, RATE, counts.round().astype(np.int16))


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


def stream_state(name, run, saved):
    recording, stream = edgezoo.read(saved.data), edgezoo.load(run).stream()
    values, time = recording.values[: saved.end], recording.time[: saved.end]
    if saved.sensitivity:
        stream.sensitivity = saved.sensitivity
    verdicts = []
    for at, row in enumerate(zip(values, time, strict=True)):
        if at == saved.harmless_at:
            assert stream.mark_harmless()
        if at == saved.stop:
            stream.save(f"states/{name}.state")
            verdicts.clear()
        if at < saved.lesson:
            enough = stream.learn(*row)
        else:
            verdicts.append(stream.step(*row))
    assert not saved.lesson or enough
    rows = f"states/{name}.npz"
    np.savez(rows, values=values[saved.stop :], time=time[saved.stop :], stop=0)
    return {"run": run, "rows": rows, "lesson": max(0, saved.lesson - saved.stop), **streamed(verdicts)}


def calls(saved, start, stop):
    """Those that firmware.c makes for these rows. Sound goes in blocks."""
    recording, in_blocks = edgezoo.read(saved.data), saved.data.endswith(".wav")
    for at in range(start, stop, BLOCK if in_blocks else 1):
        if at == 0 and saved.sensitivity:
            yield f"sensitivity {saved.sensitivity}"
        if at == saved.harmless_at:
            yield "harmless"
        if in_blocks:
            counts = (recording.values[at : at + BLOCK, 0] * 32768).astype(int)
            yield " ".join(map(str, ["learn_block" if at < saved.lesson else "push", BLOCK, *counts]))
        else:
            yield f"time {recording.time[at].astype('datetime64[us]').astype(int)}"
            yield " ".join(map(str, ["learn" if at < saved.lesson else "step", *recording.values[at]]))


def firmware(run, precision, states):
    """One program restores each state in turn."""
    name, before, after = f"{Path(run).name}-{precision}", [], []
    edgezoo.export.export(run, "pump", "c", precision=precision)
    subprocess.run(["cc", "-Ipump", HERE / "firmware.c", "pump/pump.c", "-ofirmware"], check=True)
    for title, saved in states.items():
        state = f"states/{name}-{title}.bin"
        before += ["init", *calls(saved, 0, saved.stop), f"save {state}"]
        after += ["init", f"restore {state}", *calls(saved, saved.stop, saved.end)]
    run_firmware("\n".join(before))
    Path(f"states/{name}.txt").write_text(text := "\n".join(after))
    found = {"run": run, "precision": precision, "calls": f"states/{name}.txt", **run_firmware(text)}
    shutil.rmtree("pump")
    Path("firmware").unlink()
    return {name: found}


def write_files():
    write_recordings()
    expected = {"detectors": detectors(), "streams": {}, "firmware": {}}
    for model, states in STATES.items():
        for title, saved in states.items():
            expected["streams"][f"{model}-{title}"] = stream_state(f"{model}-{title}", f"runs/{model}", saved)
        for precision in ("float32", "q20"):
            expected["firmware"] |= firmware(f"runs/{model}", precision, states)
    excused = {"excused": Saved("today.csv", 430, 500)}  # Within an event that has a signature.
    expected["streams"]["excused"] = stream_state("excused", "taught/multiscale-adapted", excused["excused"])
    expected["firmware"] |= firmware("taught/multiscale-adapted", "float32", excused)
    for unused in ("clip.csv", "clip.wav", "other.csv", "other.wav", "whine.wav", "second.wav"):
        Path(unused).unlink()
    return expected


if __name__ == "__main__":
    write_archive(HERE, write_files)
