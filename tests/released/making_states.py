"""What the make.py files share since 47cda95: recordings, and the states of taught streams and firmware."""

import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
from making import run_firmware, streamed
from scipy.io import wavfile

import edgezoo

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


def firmware(release, run, precision, states):
    """One program, the release's firmware.c, restores each state in turn."""
    name, before, after = f"{Path(run).name}-{precision}", [], []
    edgezoo.export.export(run, "pump", "c", precision=precision)
    subprocess.run(["cc", "-Ipump", release / "firmware.c", "pump/pump.c", "-ofirmware"], check=True)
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


def stored_states(release, states_by_model):
    """The sections "streams" and "firmware" of expected.json."""
    streams, programs = {}, {}
    for model, states in states_by_model.items():
        for title, saved in states.items():
            streams[f"{model}-{title}"] = stream_state(f"{model}-{title}", f"runs/{model}", saved)
        for precision in ("float32", "q20"):
            programs |= firmware(release, f"runs/{model}", precision, states)
    excused = Saved("today.csv", 430, 500)  # Within an event that has a signature.
    streams["excused"] = stream_state("excused", "taught/multiscale-adapted", excused)
    programs |= firmware(release, "taught/multiscale-adapted", "float32", {"excused": excused})
    return {"streams": streams, "firmware": programs}
