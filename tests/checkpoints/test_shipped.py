"""The shipped checkpoints are fixtures. If one fails here, users' files break too: mend the code."""

import hashlib
import json

import numpy as np
import pytest

import edgezoo
from benchmarks.detection import checkpoints
from benchmarks.detection.checkpoints import RECIPES, REFERENCES, SHIPPED, probe_scores
from edgezoo.core.shipped import loadable_checkpoints, shipped_checkpoints
from edgezoo.demo.pump import FAULTS, faulty_running, normal_running
from edgezoo.zoo.registry import registered

EVER_SHIPPED = sorted(path.stem for path in REFERENCES.iterdir())


@pytest.mark.parametrize("name", EVER_SHIPPED)
def test_a_checkpoint_loads_by_name_and_scores_as_it_did_when_built(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reference = json.loads((REFERENCES / f"{name}.json").read_text())
    assert hashlib.sha256((SHIPPED / f"{name}.safetensors").read_bytes()).hexdigest() == reference["sha256"]
    detector = edgezoo.load(name)
    assert (detector.model.name, detector.threshold) == (name.rpartition("-")[0], reference["threshold"])
    found = np.array(probe_scores(name, reference["centre"], reference["spread"]), float)
    expected = np.array(reference["scores"], float)
    assert np.nanmax(expected) > detector.threshold
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=2e-4 * detector.threshold)


def test_every_model_has_a_checkpoint_with_a_recipe_a_reference_and_a_row():
    ours = {name for name, model in registered().items() if model.__module__.startswith("edgezoo.")}
    assert {name.rpartition("-")[0] for name in RECIPES} == ours
    assert set(RECIPES) == set(shipped_checkpoints())
    assert loadable_checkpoints() == EVER_SHIPPED
    assert all(f"| `{name}` |" in (SHIPPED / "README.md").read_text() for name in RECIPES)
    assert sum(path.stat().st_size for path in SHIPPED.iterdir()) < 6_000_000


def test_the_listing_and_inspect_say_what_a_checkpoint_expects(cli):
    listing, facts = cli("models").out, cli("inspect", "os-elm-soil", "--json").json
    assert {name for name in EVER_SHIPPED if name in listing.replace(",", " ").split()} == set(RECIPES)
    assert "deg C" in facts["expects"] and "an hour" in facts["expects"] and facts["interval"] == 3600
    assert facts["expects"] in " ".join(listing.split())


def test_an_unlisted_name_is_inspected_but_not_suggested(cli):
    assert cli("inspect", "os-elm-issnip", "--json").json["kind"] == "checkpoint"
    with pytest.raises(edgezoo.InputError, match="no shipped checkpoint") as refusal:
        edgezoo.load("os-elm-isnip")
    assert "issnip" not in str(refusal.value)


@pytest.mark.parametrize("name", [name for name in RECIPES if name.endswith("-pump")])
def test_a_pump_checkpoint_finds_the_demos_faults_and_keeps_quiet_without_them(name):
    detector = edgezoo.load(name)
    alarm = detector.score(faulty_running()).alarm
    assert all(alarm[start:stop].any() and not alarm[start - 1] for start, stop in FAULTS.values())
    assert detector.score(normal_running(2000, seed=7)).alarm.mean() < 0.05


@pytest.mark.parametrize("suffix", [".json", ".safetensors"])
def test_a_rebuild_does_not_replace_half_of_a_fixture(tmp_path, suffix):
    (kept := tmp_path / f"{next(iter(RECIPES))}{suffix}").write_text("released")
    with pytest.raises(SystemExit, match="Restore"):
        checkpoints.complete(tmp_path, tmp_path)
    assert list(tmp_path.iterdir()) == [kept] and kept.read_text() == "released"


def test_a_rebuild_leaves_whole_fixtures_alone(monkeypatch):
    monkeypatch.setattr(checkpoints, "build", lambda name, *_: pytest.fail(f"{name} is built again"))
    assert checkpoints.complete(SHIPPED, REFERENCES) in (SHIPPED / "README.md").read_text()
