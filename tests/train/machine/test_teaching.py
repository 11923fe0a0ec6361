import copy
import json

import numpy as np
import pytest

import edgezoo
from tests.train.machines import added, blower, calls

QUICK = {"max_epochs": 3, "enable_progress_bar": False}
pytestmark = pytest.mark.filterwarnings("ignore:The new detector sees less")


def purge(rows, seed, at, size=1, length=120):
    data = added(blower(rows, seed), "speed", at, at + length, 250 * size)
    return added(data, "power", at, at + length, 1.5 * size)


def twin(rows, seed):
    data = blower(rows, seed)
    return {"speed": data["speed"] - 70, "power": 1.5 * data["power"], "bearing": data["bearing"] + 4}


def rows_of(data):
    return np.column_stack([*data.values()]).astype(np.float32)


@pytest.fixture(scope="module")
def default():
    return edgezoo.fit(blower(6000, 0))


@pytest.fixture(scope="module", params=["multiscale", "esn-ae", "rls-esn"])
def detector(request, default):
    return (
        default
        if request.param == "multiscale"
        else edgezoo.fit(blower(6000, 0), request.param, trainer=QUICK)
    )


@pytest.fixture(scope="module")
def taught(detector):
    return detector.adapt(purge(700, 1, 350))


def test_a_taught_event_is_quiet_and_the_old_detector_is_unchanged(detector, taught, tmp_path):
    taught.save(tmp_path / "a.safetensors")
    for seed in (2, 3, 4):
        today = purge(1500, seed, 700 + 11 * seed)
        assert len(calls(detector.score(today))) > 0
        after = edgezoo.load(tmp_path / "a.safetensors").score(today)
        assert set(calls(after)) <= set(calls(detector.score(blower(1500, seed))))


@pytest.mark.parametrize(
    "fault",
    [
        purge(2000, 2, 700, size=2.5),
        purge(2000, 2, 700, size=-1),
        added(blower(2000, 2), "speed", 700, 820, 250),
        added(purge(2000, 2, 650), "bearing", 700, 760, 5),
    ],
    ids=["larger", "opposite", "one of its channels", "during it"],
)
def test_what_differs_from_a_taught_event_calls_at_once(taught, fault):
    assert 700 <= calls(taught.score(fault))[0] < 720


def test_a_small_fault_in_the_channels_of_a_taught_event_calls(default):
    assert 700 <= calls(default.adapt(purge(700, 1, 350)).score(purge(2000, 2, 700, size=0.15)))[0] < 720


def test_a_taught_event_that_does_not_end_calls(default):
    (call,) = calls(default.adapt(purge(700, 1, 350)).score(purge(2000, 2, 700, length=1300)))
    assert 820 < call < 1000


def test_an_event_within_the_warm_up_is_taught_too(default):
    assert not calls(default.adapt(purge(240, 1, 60)).score(purge(1500, 2, 700)))


def test_it_says_when_it_sees_less_or_had_nothing_to_learn(default):
    clip = blower(900, 1)
    clip["bearing"][400:480] += np.random.default_rng(0).normal(0, 5, 80)
    with pytest.warns(match="sees less.*added noise on 'bearing'"):
        default.adapt(clip)
    with pytest.warns(match="nothing to teach"):
        default.adapt(blower(900, 1))


def test_too_short_a_recording_is_refused(default):
    with pytest.raises(edgezoo.InputError, match=f"takes {default.spec.first_verdict_rows + 31}"):
        default.adapt(twin(200, 1), rebase=True)


def test_a_detector_moves_to_a_twin(detector):
    moved, today = detector.with_sensitivity(1.1).adapt(twin(1200, 1), rebase=True), twin(3000, 2)
    assert calls(moved.score(added(today, "bearing", 2500, 3000, 3))) == [pytest.approx(2505, abs=5)]
    assert moved.stream().sensitivity == 1.1


def test_what_was_taught_moves_with_it(default):
    moved = default.adapt(purge(700, 1, 350)).adapt(twin(1200, 1), rebase=True)
    today = added(added(twin(1500, 2), "speed", 700, 820, 250), "power", 700, 820, 2.25)
    assert not calls(moved.score(today))


def test_a_stream_learns_a_twin_keeps_that_through_a_restart_and_forgets_it(detector, tmp_path):
    stream, enough = detector.stream(), []
    for at, row in enumerate(rows_of(twin(700, 1))):
        enough.append(stream.learn(row))
        if at == 400:
            stream.save(tmp_path / "state")
            stream = detector.stream(tmp_path / "state")
    assert (enough[200], enough[-1]) == (False, True)
    today = rows_of(added(twin(2000, 2), "bearing", 1500, 2000, 3))
    stream.push(today[:10], breaks=(0,))
    stream.save(tmp_path / "state")
    stream = detector.stream(tmp_path / "state")
    assert calls(stream.push(today[10:])) == [pytest.approx(1495, abs=5)]
    stream.forget()
    assert stream.push(today[:400]).alarm.any() or detector.spec.learns


def test_too_short_a_lesson_is_dropped(default):
    stream = default.stream()
    for row in rows_of(twin(20, 1)):
        assert not stream.learn(row)
    today = blower(600, 2)
    np.testing.assert_array_equal(stream.push(rows_of(today)).score, default.score(today).score)


@pytest.mark.parametrize("chunk", [7, 5000])
def test_a_stream_is_told_that_an_alarm_was_harmless(default, chunk):
    def run(stream, data):
        rows = rows_of(data)
        return np.concatenate([stream.push(rows[at : at + chunk]).alarm for at in range(0, len(rows), chunk)])

    stream = default.stream()
    assert not stream.mark_harmless()
    assert run(stream, purge(1021, 1, 400)).any()  # A whole number of waves, so that the next rows follow on.
    untaught = copy.copy(stream)
    assert stream.mark_harmless()
    assert not run(stream, purge(1021, 2, 300)).any()
    assert run(untaught, purge(1021, 2, 300)).any()


def test_a_checkpoint_of_format_version_1_can_be_moved():
    old = edgezoo.load("multiscale-issnip")
    rows = np.array(old.spec.fill) + 20 + np.random.default_rng(0).normal(0, 0.02, (3000, len(old.channels)))
    assert old.score(rows[1500:]).alarm.any()
    assert not old.adapt(rows[:1500], rebase=True).score(rows[1500:]).alarm.any()


def test_the_command_shows_both_tables_and_replaces_nothing(default, cli, tmp_path):
    default.save("old.safetensors")
    np.savetxt(
        "clip.csv", rows_of(purge(1500, 1, 900)), "%.6f", ",", header="speed,power,bearing", comments=""
    )
    done = cli("adapt", "old.safetensors", "clip.csv", "--out", "new")
    assert (done.code, done.out.count("added noise")) == (0, 2)
    assert json.loads(cli("inspect", "new", "--json").out)["machine"]["harmless_events"] == 1
    for taken in ("new", "old.safetensors", "clip.csv"):
        assert "never replaces" in cli("adapt", "old.safetensors", "clip.csv", "--out", taken).err


def test_a_lesson_takes_a_block_of_rows_and_names_a_wrong_shape(default):
    stream = default.stream()
    with pytest.raises(edgezoo.InputError, match=r"\[rows, 3\].*got \[700\]"):
        stream.learn(twin(700, 1)["speed"])
    assert stream.learn(rows_of(twin(700, 1)))
