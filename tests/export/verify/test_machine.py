"""Kinds, rhythm, signatures and teaching are in every export, and export fails where they are wrong."""

import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import onnxruntime
import pytest

import edgezoo
from edgezoo.export import export
from edgezoo.export.backends import raw_input
from edgezoo.export.backends.c.folder import write
from edgezoo.export.backends.verilog.structure import carried_by_core
from edgezoo.export.quantize.q20.readings import Readings
from edgezoo.export.verify.firmware import build_driver, drive, hold_to_stream, in_counts
from edgezoo.export.verify.grids import grid_scenes
from edgezoo.export.verify.probes import normal_and_unit
from edgezoo.export.verify.scenes import Scene, scenes_for
from edgezoo.export.verify.teaching import teaching_scenes
from edgezoo.runtime.engines import compiler
from edgezoo.runtime.engines.c import CEngine
from edgezoo.runtime.machine.kinds import Kinds
from tests.export.backends.c.exports import job_for
from tests.export.backends.c.graphs import SANITIZED, STRICT, run
from tests.export.verify.machines import machine, plant

pytestmark = pytest.mark.xdist_group("machine")


@pytest.fixture(autouse=True)
def _quick_builds(monkeypatch):
    monkeypatch.setattr(compiler, "FLAGS", ("-O0",))


def lives(engine, trained):
    rows = normal_and_unit(trained, trained.held_out)
    return scenes_for(engine, *rows), teaching_scenes(engine.spec, *rows), grid_scenes(engine.spec, *rows)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write(job_for(machine("learner"), "float32"), path := tmp_path_factory.mktemp("machine"))
    return path


@pytest.mark.parametrize(
    ("kind", "precision", "resample"),
    [("learner", "q20", None), ("learner", "q20", 60.0), ("strided", "float32", 60.0)],
)
def test_the_c_follows_a_stream_under_sanitizers(tmp_path, program, monkeypatch, kind, precision, resample):
    monkeypatch.setenv("CC", program("gcc"))
    trained = machine(kind)
    write(job := job_for(trained, precision, reading={"resample": resample}), tmp_path)
    engine = CEngine(tmp_path)
    driver = build_driver(tmp_path, "det", engine.spec, tmp_path, [*STRICT, *SANITIZED, "-O0"])
    for scenes in lives(engine, trained):
        hold_to_stream("step", drive(driver, scenes), engine, scenes, 2e-3)
        if precision == "q20":
            counts, scenes, _ = in_counts(Readings.split_from(job.graph, {})[0], engine.spec, scenes)
            hold_to_stream("step_i32", drive(driver, scenes, counts), engine, scenes, 2e-3)
    for macros in (["-DDET_NO_TEACHING"], ["-DDET_NO_TEACHING", "-DDET_NO_FLOAT"]):
        run([program("gcc"), *STRICT, *macros, "extras/self_test.c", "det.c", "-o", "test"], tmp_path)
        run(["./test"], tmp_path)


@pytest.mark.parametrize(
    ("right", "wrong", "scene"),
    [
        ("known[counter] = !fell", "known[counter] = true", "differs|self-test"),
        ("/ (float)since", "", "missing readings|a short gap"),
        ("clock.intervals : 1", "clock.intervals * 0 + 1 : 1", "a short pause"),
        ("(float)whole * turn", "0", "its self-test fails"),
        ("*x = 1001.0f", "*x += 0", "an unknown state"),
        ("departed < 3", "departed < 4", "a departure from the rhythm"),
        (
            "ez_excuses(d, &ez_signatures",
            "0 && ez_excuses(d, &ez_signatures",
            "a faint fault|known to be harmless",
        ),
        ("scores < 256) return", "scores < 255) return", "a lesson after a power cut"),
        ("found->gain = gain", "found->gain = 1", "after a lesson"),
        ("det_restart(d); /* The window", "/* The window", "after a short lesson"),
        ("d->levels.way = d->taught.way", "d->levels.way = 0", "after a lesson"),
        (
            "offsetof(det_t, levels))) return",
            "offsetof(det_t, levels))) return 0; d->taught.in_lesson = 0; if (0) return",
            "power cut",
        ),
        ("d->taught.signature_count++", ";", "called harmless"),
        ("ez_zero(&d->taught, sizeof d->taught)", "d->taught.has_learned = false", "forgotten"),
        ("ez_zero(&d->taught, sizeof d->taught)", "d->taught.signature_count = 0", "after forgetting"),
        ("    ez_discount(d);", "    if (0) ez_discount(d);", "round"),
        ("is_counter) grid->rate =", "is_counter && 0) grid->rate =", "round"),
        ("grid->repeats++", ";", "round"),
        ("change = finer;", "change = coarser;", "round"),
    ],
)
def test_a_fault_in_the_c_is_found(folder, tmp_path, right, wrong, scene):
    engine = CEngine(folder)
    source = shutil.copytree(folder, tmp_path / "det") / "det.c"
    assert right in source.read_text()
    source.write_text(source.read_text().replace(right, wrong))
    driver = build_driver(source.parent, "det", engine.spec, tmp_path, ["-O0"])
    with pytest.raises(edgezoo.CheckError, match=scene):
        for scenes in lives(engine, machine("learner")):
            hold_to_stream("step", drive(driver, scenes), engine, scenes, 1e-2)


@pytest.mark.parametrize("precision", ["float32", "q20"])
def test_rounded_data_and_coarse_counts_pass_the_self_test(tmp_path, precision):
    rounded = plant(300, seed=1)
    rounded.values[:, :3] = rounded.values[:, :3].round()
    coarse = {"counts": {"current": 0.5, "energy": 1}} if precision == "q20" else {"data": rounded}
    assert export(machine("learner"), tmp_path / "det", "c", precision=precision, **coarse)["verified"]


def test_a_lesson_makes_a_second_machine_quiet_and_leaves_its_faults(folder, tmp_path):
    def teach_and_watch(lesson, rows):
        answers = drive(
            driver, [Scene("lesson", lesson, lesson=True), Scene("watch", rows, power_cycle=True)]
        )
        return SimpleNamespace(
            enough=answers["returned"][: len(lesson)], alarm=answers["alarm"][len(lesson) :]
        )

    driver = build_driver(folder, "det", CEngine(folder).spec, tmp_path)
    rows = plant(2400, seed=1).values * np.float32([1.5, 2, 1, 1]) + np.float32([3, 0, 0, 0])
    rows[2300:2320, 0] -= 8
    untaught, taught = (teach_and_watch(lesson, rows[1200:]) for lesson in (rows[:0], rows[:1200]))
    assert untaught.alarm[:100].any() and not taught.enough[0] and taught.enough[-1]
    assert taught.alarm[:1100].mean() < 0.02 and taught.alarm[1100:1120].any()


def test_a_state_of_the_same_network_with_other_signatures_is_refused(folder, tmp_path, program):
    trained = machine("learner")
    write(job_for(trained, "float32", "other", machine=replace(trained.spec.known, signatures=())), tmp_path)
    (tmp_path / "main.c").write_text("""
        #include "det.h"
        #include "other.h"
        int main(void) {
            static det_t d;
            static other_t o;
            static unsigned char saved[DET_STATE_BYTES];
            det_init(&d);
            other_init(&o);
            det_save(&d, saved, sizeof saved);
            return other_restore(&o, saved, sizeof saved) || !det_restore(&d, saved, sizeof saved);
        }
    """)
    run([program("gcc"), *STRICT, f"-I{folder}", "main.c", "other.c", folder / "det.c", "-o", "m"], tmp_path)
    run(["./m"], tmp_path)


@pytest.mark.parametrize(("kind", "name"), [("learner", "d.onnx"), ("strided", "d.tflite")])
def test_a_loaded_file_agrees_with_its_checkpoint(tmp_path, kind, name):
    trained, rows = machine(kind), plant(400, seed=1).values
    rows[200:, 1] -= rows[200, 1]
    rows[np.random.default_rng(0).random(rows.shape) < 0.05] = np.nan
    assert export(trained, tmp_path / name)["verified"]["raw_rows"]
    scores = []
    for stream in (trained.stream(), edgezoo.load(tmp_path / name).stream()):
        for row in rows[:300] + np.float32([1, 0, 170, 0]):
            stream.learn(row)
        scores.append(stream.push(rows[300:]).score)
    np.testing.assert_allclose(scores[1], scores[0], rtol=2e-3)


def test_a_bare_caller_passes_raw_readings(tmp_path):
    trained, rows = machine("learner"), plant(200, seed=1).values
    export(trained, tmp_path / "d.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "d.onnx")
    state, scores = np.zeros(session.get_inputs()[1].shape, np.float32), []
    for row in rows:
        score, state = session.run(["score", "next_state"], {"window": row[None, None], "state": state})
        scores.append(score[0])
    np.testing.assert_allclose(scores[50:], trained.stream().push(rows).score[50:], rtol=2e-3)


def test_a_file_that_misreads_raw_readings_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(raw_input, "ROUNDER", 1e30)
    with pytest.raises(edgezoo.CheckError, match="does not turn raw readings"):
        export(machine("learner"), tmp_path / "d.onnx")


def test_verilog_refuses_what_its_core_would_run_wrongly(tmp_path):
    with pytest.raises(edgezoo.InputError, match=r"'energy' is counter\. Use --format c"):
        export(machine("learner"), tmp_path / "core", "verilog")
    spec = machine("learner").spec
    known = replace(spec.known, kinds=Kinds(states=spec.known.kinds.states))
    with pytest.raises(edgezoo.InputError, match="adapted to"):
        carried_by_core(replace(spec, machine=known))
    with pytest.warns(UserWarning, match="leaves out this detector's rhythm"):
        carried = carried_by_core(replace(spec, machine=replace(known, signatures=()))).known
    assert carried.rhythm is None and known.rounding and not carried.rounding
