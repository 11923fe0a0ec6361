"""What a release stored gives the scores, alarms and events that it gave then."""

import json
import subprocess
from pathlib import Path

import numpy as np
import onnxruntime
import pytest

import edgezoo
from manual.pages import blocks
from tests.released.conftest import assert_verdicts, for_each, for_releases_with
from tests.select.conftest import short_finals  # noqa: F401

pytestmark = pytest.mark.usefixtures("stored")


def assert_scores_as_released(detector, wanted, tolerance=2e-3):
    result = detector.score(wanted["data"])
    assert result.threshold == pytest.approx(wanted["threshold"], rel=tolerance)
    assert_verdicts(result.score, result.alarm, wanted, tolerance)
    assert [[event.start, event.end, event.channels[0]] for event in result.events] == wanted["events"]


def rows_after_the_state(wanted):
    with np.load(wanted.get("rows", "rows.npz")) as rows:
        return rows["values"][rows["stop"] :], rows["time"][rows["stop"] :]


@for_each("detectors")
def test_a_run_or_an_artifact_scores_as_it_did(name, wanted):
    # Processors' int8 kernels round differently, by a whole step.
    assert_scores_as_released(edgezoo.load(name), wanted, 0.05 if "int8" in name else 2e-3)


@for_each("detectors", ("runs/", "taught/"))
def test_a_checkpoint_alone_is_saved_again_without_change(name, wanted):
    edgezoo.load(Path(name, "detector.safetensors").rename("old.safetensors")).save("new.safetensors")
    assert_scores_as_released(edgezoo.load("new.safetensors"), wanted)


@for_each("detectors", "runs/")
def test_a_config_repeats_its_run(name, wanted):
    assert_scores_as_released(edgezoo.fit(config=f"{name}/config.yaml"), wanted)


def test_the_config_on_the_upgrading_page_gives_the_default_detector_of_its_release(release, stored):
    """A release has no config there only while the default is still its own."""
    page = (Path(__file__).parents[2] / "docs" / "upgrading.md").read_text()
    configs = {block.title: block.code for block in blocks(page)}
    Path("old.yaml").write_text(configs.get(f"{release.name}.yaml", "model: multiscale"))
    assert_scores_as_released(edgezoo.fit("normal.csv", "old.yaml"), stored["detectors"]["runs/multiscale"])


def test_a_config_repeats_its_run_on_the_command_line_and_so_does_the_one_that_this_writes(stored, cli):
    for config, out in (("runs/multiscale", "second"), ("second", "third")):
        assert cli("train", f"{config}/config.yaml", "--out", out).code == 0
        assert_scores_as_released(edgezoo.load(out), stored["detectors"]["runs/multiscale"])


@for_releases_with("unfinished")
def test_an_unfinished_run_resumes(stored, cli):
    assert cli("train", "--resume", "--out", "unfinished", "--json").json["epochs"] == 4
    assert_scores_as_released(edgezoo.load("unfinished"), stored["unfinished"])


@for_each("streams")
def test_a_stream_carries_on_from_its_state(name, wanted):
    run, lesson = wanted.get("run", f"runs/{name}"), wanted.get("lesson", 0)
    rows = list(zip(*rows_after_the_state(wanted), strict=True))
    for source in (run, *Path("artifacts").glob(f"{Path(run).name}.*")):
        stream = edgezoo.load(source).stream(f"states/{name}.state")
        for row in rows[:lesson]:
            stream.learn(*row)
        verdicts = [stream.step(*row) for row in rows[lesson:]]
        scores = [each.score if each else np.nan for each in verdicts]
        assert_verdicts(scores, [bool(each and each.alarm) for each in verdicts], wanted)


@for_each("firmware")
def test_firmware_builds_with_a_new_export_and_restores_its_state(release, program, name, wanted):
    edgezoo.export.export(wanted["run"], "pump", "c", precision=wanted["precision"])
    learns, words = (["-DLEARNS"], ["restore", wanted["state"]]) if wanted.get("state") else ([], [])
    sources = [release / "firmware.c", "pump/pump.c"]
    subprocess.run([program("cc"), "-std=c99", "-Werror", *learns, "-Ipump", *sources], check=True)
    if "calls" in wanted:
        text = Path(wanted["calls"]).read_text()
    else:
        text = "".join(f"{flow} {current}\n" for flow, current in rows_after_the_state(wanted)[0])
    out = np.loadtxt(subprocess.check_output(["./a.out", *words], input=text, text=True).splitlines())
    assert_verdicts(out[:, 0], out[:, 1], wanted)


@for_each("detectors", tuple(f"artifacts/{run}.onnx" for run in ("multiscale", "rls-esn", "spectral")))
def test_a_new_onnx_file_has_the_tensors_and_metadata_that_its_callers_use(name, wanted):
    def interface(path):
        session = onnxruntime.InferenceSession(path)
        ends = (session.get_inputs(), session.get_outputs())
        tensors = [[(each.name, each.type, each.shape) for each in end] for end in ends]
        return tensors, json.loads(session.get_modelmeta().custom_metadata_map["edgezoo"])

    edgezoo.export.export(f"runs/{Path(name).stem}", "new.onnx")
    (tensors, facts), (new_tensors, new_facts) = interface(name), interface("new.onnx")
    assert new_tensors == tensors and facts.keys() <= new_facts.keys()


@for_releases_with("search")
@pytest.mark.usefixtures("short_finals")
def test_a_search_resumes_and_keeps_its_trials(cli):
    def trials():
        return [json.loads(path.read_text()) for path in sorted(Path("search/trials").glob("*.json"))]

    before = trials()
    done = cli("select", "normal.csv", "--trials", len(before) + 1, "--workers", 1, "--out", "search")
    assert done.code == 0 and f"after {len(before)} trials" in done.err, done.err
    *kept, _ = trials()
    assert all(old.items() <= new.items() for old, new in zip(before, kept, strict=True))
