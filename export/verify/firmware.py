"""Holds a C folder to `Stream`, through the functions that firmware calls.

The network's outputs are verified elsewhere. Here both sides run the folder's own network, so what can differ
is all that surrounds it.
"""

import itertools
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgezoo.core.arrays import Array, Flags, Floats
from edgezoo.core.errors import CheckError
from edgezoo.export.backends.c.rendering import render
from edgezoo.export.backends.c.wrapper import FULL_SCALE, BlockConstants
from edgezoo.export.job import Job
from edgezoo.export.quantize.q20.arithmetic import MAX, MIN
from edgezoo.export.quantize.q20.readings import Readings
from edgezoo.export.runtime_app import run_patiently
from edgezoo.export.verify.grids import grid_scenes
from edgezoo.export.verify.rounding import rounding_tolerance
from edgezoo.export.verify.scenes import Scene, scenes_for
from edgezoo.export.verify.teaching import teaching_scenes
from edgezoo.runtime.engine import Engine, Steps
from edgezoo.runtime.engines.c import CEngine
from edgezoo.runtime.engines.compiler import host_compiler
from edgezoo.runtime.feeder import Verdicts
from edgezoo.runtime.gaps import without_codes
from edgezoo.runtime.spec import Spec
from edgezoo.runtime.stream import Stream, spec_of_stream

TOLERANCE = 1e-2  # The two sides are compiled differently, and a count is not quite its reading.
UNBOUNDED = 1e9
LONGEST_BLOCK = 3  # Windows.
LARGEST_COUNT_SLIP = 32  # In the last place of Q20.
ANSWER = np.dtype(
    [("score", "f4"), ("channel", "i4"), ("returned", "?"), ("alarm", "?"), ("silent", "?"), ("marked", "?")],
    align=True,
)


def check_firmware_calls(job: Job, folder: Path, normal: Floats, unit: Floats) -> int:
    """Run the self-test and the scenes through each entry point. Returns the rows that they took."""
    engine = CEngine(folder)
    spec, rounding = engine.spec, rounding_tolerance(engine, normal, unit, TOLERANCE)
    lives = [(scenes_for(engine, normal, unit), rounding if spec.known.kinds else TOLERANCE)]
    if spec.known.profile:
        lives.append((teaching_scenes(spec, normal, unit), rounding))
    if spec.known.rounding:
        lives.append((grid_scenes(spec, normal, unit), rounding))
    with tempfile.TemporaryDirectory() as scratch:
        blocks = BlockConstants.of(job)
        driver = build_driver(folder, job.name, spec, Path(scratch), pushes=bool(blocks))
        for scenes, tolerance in lives:
            if blocks:
                counts, counted, ends = in_blocks(blocks, spec, scenes)
                entries = ["push", "push_i32"] if spec.precision == "q20" else ["push"]
                for entry in entries:
                    found = drive(driver, counted, counts, entry, ends)
                    hold_to_stream(f"{job.name}_{entry}", found, engine, counted, tolerance, ends)
            hold_to_stream(f"{job.name}_step", drive(driver, scenes), engine, scenes, tolerance)
            if spec.precision == "q20":
                readings = Readings.split_from(job.graph, job.counts)[0]
                counts, counted, faithful = in_counts(readings, spec, scenes)
                # Where no float32 is near a count, Stream cannot be given it. Scores are for the self-test.
                found, allowed = drive(driver, counted, counts), tolerance if faithful else UNBOUNDED
                hold_to_stream(f"{job.name}_step_i32", found, engine, counted, allowed)
    return sum(len(scene.rows) for scenes, _ in lives for scene in scenes)


def build_driver(
    folder: Path, name: str, spec: Spec, scratch: Path, flags: Sequence[str] = (), pushes: bool = False
) -> Path:
    source, driver = scratch / "driver.c", scratch / "driver.exe"
    facts = {"fixed": spec.precision == "q20", "teaches": bool(spec.known.profile)}
    source.write_text(render("driver.c", name=name, blocks=pushes * LONGEST_BLOCK * spec.window, **facts))
    sources = [source, folder.resolve() / f"{name}.c"]
    done = run_patiently([*host_compiler(), "-std=c99", "-O1", *flags, "-I", folder, *sources, "-o", driver])
    if done.returncode:
        lines = done.stderr.decode(errors="replace").splitlines() or [f"exit code {done.returncode}"]
        cause = next((line for line in lines if "error" in line or "undefined" in line), lines[-1])
        raise CheckError(f"Firmware does not build with the export: {cause}.")
    return driver


def drive(
    driver: Path,
    scenes: Sequence[Scene],
    counts: Array | None = None,
    entry: str = "step_i32",
    ends: Flags | None = None,
) -> Array:
    """The answer to each row. With `counts` for the rows it is `entry`'s, whose blocks end at `ends`."""
    rows = np.concatenate([scene.rows for scene in scenes]) if counts is None else counts.astype(np.int32)
    names = ("timed", "restart", "power_cycle", "learning", "lesson", "mark_harmless", "forget", "ends_block")
    flags = [(flag, "?") for flag in names]
    layout = [("microseconds", "i8"), ("thousandths", "i4"), *flags, ("sample", rows.dtype, rows.shape[1:])]
    calls, at = np.zeros(len(rows), np.dtype(layout, align=True)), 0
    calls["sample"], calls["ends_block"] = rows, True if ends is None else ends
    for scene in scenes:
        part, at = calls[at : at + len(scene.rows)], at + len(scene.rows)
        for once in ("thousandths", "restart", "power_cycle", "mark_harmless", "forget"):
            part[once][:1] = getattr(scene, once)
        part["learning"], part["lesson"] = scene.learning, scene.lesson
        if scene.seconds is not None:
            part["timed"], part["microseconds"] = True, np.rint(scene.seconds * 1e6)
    source, target = driver.with_name("calls.bin"), driver.with_name("answers.bin")
    source.write_bytes(calls.tobytes())
    try:
        done = run_patiently([driver, source, target, *([] if counts is None else [entry])])
    except OSError as error:
        raise CheckError(
            f"The check cannot run: {error.strerror}. TMPDIR must be a folder where programs may run."
        ) from error
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip() or f"it stops with exit code {done.returncode}"
        raise CheckError(f"The export fails when firmware calls it: {cause}.")
    return np.frombuffer(target.read_bytes(), ANSWER)


def in_counts(readings: Readings, spec: Spec, scenes: Sequence[Scene]) -> tuple[Array, list[Scene], bool]:
    """All rows as counts, the scenes with the readings of those counts, and whether float32 holds them."""
    rows = np.concatenate([scene.rows for scene in scenes])
    missing = np.isnan(without_codes(rows, spec.missing))
    counts = readings.to_counts(np.where(np.isfinite(rows), rows, 0))
    scale, offset = np.array(readings.counts).T
    rounded = (counts * scale + offset).astype(np.float32)
    for code in readings.to_counts(np.array(spec.missing, np.float32)[:, None]):
        missing |= (counts == code) & (np.abs(code) < MAX)
    counts[missing & (~np.isfinite(rows) | (np.abs(counts) == MAX))] = MIN
    scaled = ~missing & ~np.isin(np.arange(len(scale)), list(readings.unscaled))
    slip = np.abs(readings.scaled_counts(counts) - readings.from_floats(rounded))[scaled].max(initial=0)
    if spec.resample:  # Stream rounds each mean to float32.
        slip = max(slip, (np.spacing(np.abs(readings.centre)) * readings.gain).max() / 2)
    ends = np.cumsum([len(scene.rows) for scene in scenes])
    parts = np.split(np.where(missing, np.float32("nan"), rounded), ends[:-1])
    changed = [replace(scene, rows=part) for scene, part in zip(scenes, parts, strict=True)]
    return counts, changed, bool(slip <= LARGEST_COUNT_SLIP)


def in_blocks(
    blocks: BlockConstants, spec: Spec, scenes: Sequence[Scene]
) -> tuple[Array, list[Scene], Flags]:
    """Untimed rows as int16 counts, the scenes with their readings, and where blocks of many lengths end."""
    (scale, offset), counts, changed, ends = np.array(blocks.counts).T, [], [], []
    lengths = np.array(
        [1, 2, spec.stride, spec.stride // 3 + 1, LONGEST_BLOCK * spec.window, spec.window - 1]
    )
    for turn, scene in enumerate(each for each in scenes if each.seconds is None):
        rows = np.where(np.isfinite(scene.rows), scene.rows, spec.fill)
        part = np.clip(np.rint((rows - offset) / scale), -FULL_SCALE, FULL_SCALE - 1)
        while (is_code := np.isin((part * scale + offset).astype(np.float32), spec.missing)).any():
            part = (part + is_code + FULL_SCALE) % (2 * FULL_SCALE) - FULL_SCALE  # A stream would skip it.
        stops = np.cumsum(np.resize(np.roll(lengths, turn), len(lengths) * (len(rows) // lengths.sum() + 1)))
        ends.append(np.zeros(len(rows), bool))
        ends[-1][np.minimum(stops, len(rows)) - 1] = True
        counts.append(part)
        changed.append(replace(scene, rows=(part * scale + offset).astype(np.float32)))
    return np.concatenate(counts), changed, np.concatenate(ends)


def hold_to_stream(
    entry: str,
    found: Array,
    engine: Engine,
    scenes: Sequence[Scene],
    tolerance: float,
    ends: Flags | None = None,
) -> None:
    """Two streams, with scores a little lower and a little higher, bound what rounding can do, however long
    its effect lasts. That fails only where a signature takes a higher score away, so a third, with the scores
    as they are, has the last word. With `ends`, only the last row of each block has an answer."""
    asked = _asked(engine.spec, scenes) if ends is None else ends
    marked, found = np.logical_or.reduceat(found["marked"], _firsts(asked)), found[asked]
    found["marked"] = marked
    plays = [_play(engine, scenes, share, asked) for share in (-tolerance, tolerance)]
    if any(rows.any() for rows in _differences(found, plays, 0).values()):
        plays.append(_play(engine, scenes, 0, asked))
    wrong = _differences(found, plays, tolerance if len(plays) > 2 else 0)
    titles = np.repeat(
        np.array([scene.title for scene in scenes], object), [len(scene.rows) for scene in scenes]
    )[asked]
    for row, column in np.argwhere(np.transpose([*wrong.values()]))[:1]:
        raise CheckError(f"The {[*wrong][column]} of {entry} differs from a stream's at {titles[row]}.")


def _asked(spec: Spec, scenes: Sequence[Scene]) -> Flags:
    """Every row, but in a lesson only one a stride, since a stream is slow to learn a row at a time."""
    rows_left = [np.arange(len(scene.rows))[::-1] * scene.lesson for scene in scenes]
    return np.asarray(np.concatenate(rows_left) % spec.stride == 0)


class _Play(NamedTuple):
    """What a stream answers, with one entry for each row that is asked."""

    score: Floats
    alarm: Flags
    channel_error: Floats
    silent: Flags
    threshold: Array
    enough: Flags
    marked: Flags


def _differences(found: Array, plays: Sequence[_Play], tolerance: float) -> dict[str, Flags]:
    """`tolerance` is around the last play's scores."""
    first, last = plays[0], plays[-1]
    scored, channels = ~np.isnan(first.score), first.channel_error.shape[1]
    scores = np.nan_to_num([play.score for play in plays])
    in_bounds = (scores.min(axis=0) <= found["score"]) & (found["score"] <= scores.max(axis=0))
    in_bounds |= np.abs(found["score"] - last.score) <= tolerance * np.maximum(last.score, last.threshold)

    def in_all(differs: Callable[[_Play], Array]) -> Flags:
        return np.asarray(np.all([differs(play) for play in plays], axis=0))

    def misplaced(play: _Play) -> Array:
        blamed = play.channel_error[np.arange(len(found)), found["channel"] % channels]
        return np.asarray((play.score > play.threshold) & (blamed < 0.9 * play.channel_error.max(axis=1)))

    return {
        "answer to mark_harmless": in_all(lambda play: found["marked"] != play.marked),
        "return value": found["returned"] != (scored | found["alarm"] | first.enough),
        "`score`": ~in_bounds,
        "`silent`": found["silent"] != first.silent,
        "`alarm`": in_all(lambda play: found["alarm"] != play.alarm),
        "`channel`": in_all(misplaced)
        | (found["channel"] != np.where(scored, found["channel"] % channels, 0)),
    }


class _Shifted:
    """An engine whose scores are moved by a share of themselves, or of the threshold if that is more."""

    def __init__(self, engine: Engine) -> None:
        self.spec, self._engine, self.share = engine.spec, engine, 0.0

    def run(self, windows: Floats, state: Floats) -> Steps:
        steps = self._engine.run(windows, state)
        scale = np.maximum(np.abs(steps.score), self.spec.threshold)
        return steps._replace(score=(steps.score + self.share * scale).astype(np.float32))


def _play(engine: Engine, scenes: Sequence[Scene], share: float, asked: Flags) -> _Play:
    """An alarm or a mark in a row that is not asked counts in the next that is."""
    spec, shifted, parts = engine.spec, _Shifted(engine), []
    stream, starts = Stream(shifted), np.cumsum([len(scene.rows) for scene in scenes])[:-1]
    for scene, wanted in zip(scenes, np.split(asked, starts), strict=True):
        shifted.share = -share if scene.lesson else share  # Lower scores in a lesson make more alarms later.
        enough, marked = np.zeros((2, len(scene.rows)), bool)
        marked[:1] = scene.mark_harmless and stream.mark_harmless()
        if scene.forget:
            stream.forget()
        if scene.thousandths:
            stream.sensitivity = scene.thousandths / 1000
        stream.learning = scene.learning and spec.learns
        part = Verdicts.blank(*scene.rows.shape)
        times = [None] * len(scene.rows) if scene.seconds is None else scene.seconds
        if scene.lesson:
            for start, stop in itertools.pairwise([0, *np.flatnonzero(wanted) + 1]):
                block = start if stop == start + 1 else slice(start, stop)
                enough[stop - 1] = stream.learn(
                    scene.rows[block], None if scene.seconds is None else times[block]
                )
        elif scene.seconds is None or not spec.resample:
            part = stream.push(scene.rows, scene.seconds, (0,) if scene.restart else ())
        else:
            for at, verdict in enumerate(map(stream.step, scene.rows, times)):
                if verdict:
                    part.score[at], part.alarm[at], part.silent[at] = (
                        verdict.score,
                        verdict.alarm,
                        verdict.silent,
                    )
        parts.append((*part, np.full(len(enough), spec_of_stream(stream).threshold), enough, marked))
    whole, firsts = _Play(*map(np.concatenate, zip(*parts, strict=True))), _firsts(asked)
    alarm, marked = (np.logical_or.reduceat(flags, firsts) for flags in (whole.alarm, whole.marked))
    return _Play._make(column[asked] for column in whole)._replace(alarm=alarm, marked=marked)


def _firsts(ends: Flags) -> Array:
    return np.flatnonzero(np.append(True, ends[:-1]))
