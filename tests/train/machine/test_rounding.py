"""Readings that are rounded more coarsely than in training."""

import json
from dataclasses import replace

import numpy as np
import pytest

import edgezoo
from edgezoo.demo.bearing import vibration
from edgezoo.runtime.machine.rounding import GridSearch, Rounding, discount
from edgezoo.runtime.spec import Spec
from edgezoo.runtime.stream import Stream
from edgezoo.train.config import resolve
from tests.train.machines import blower

pytestmark = pytest.mark.filterwarnings("ignore::edgezoo.EdgezooWarning")
SPEED, POWER, BEARING, DEPTH, METER = range(5)
GRIDS = {
    "one decimal": [0.1, 0.1, 0.1, 0.1, 0.1],
    "a staircase": [0, 0, 0, 0.01, 0],
    "one value": [0, 0, 0, 1, 0],
    "no round step": [0, 0.3, 0, 0.007, 0],
    "a total": [0, 0, 0, 0, 1],
}


def tank(rows, seed):
    data = blower(rows, seed)
    depth = 7.045 + 0.007 * np.sin(np.arange(rows) / 17) + np.random.default_rng(seed).normal(0, 2e-4, rows)
    return np.column_stack([*data.values(), depth, 40 + np.cumsum(data["power"]) / 60])


def rounded(rows, grid):
    steps = np.array(grid, float)
    return np.where(steps > 0, np.rint(rows / np.where(steps > 0, steps, 1)) * steps, rows)


def without_allowance(detector):
    return Stream(
        detector.engine, spec=replace(detector.spec, machine=replace(detector.spec.known, rounding=()))
    )


@pytest.fixture(scope="module", params=["dada", "sodesn"])
def detector(request):
    return edgezoo.fit(tank(3000, 0), request.param, trainer={"max_epochs": 10, "enable_progress_bar": False})


@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_rounding_raises_no_alarm_and_a_step_in_any_channel_does(detector, grid):
    today = tank(900, 1)
    if grid[POWER] == 0.3:  # A grid that is not round is known only from its first change on.
        today = today[np.flatnonzero(np.diff(rounded(today, grid)[:, DEPTH]))[0] :]
    assert without_allowance(detector).push(rounded(today, grid)).alarm.any()
    assert not detector.score(rounded(today, grid)).alarm.any()
    for channel, size in ((BEARING, 8), (DEPTH, 0.04)):
        faulty = today.copy()
        faulty[700:, channel] += max(size, 2 * grid[channel])
        alarm = detector.score(rounded(faulty, grid)).alarm
        assert 700 <= alarm.argmax() < 720


def test_a_rounded_total_that_stops_raises_an_alarm(detector):
    today = tank(900, 1)
    today[500:, METER] = today[500, METER]
    assert detector.score(rounded(today, GRIDS["a total"])).alarm.argmax() > 500


@pytest.mark.parametrize(
    "fault", ["none", "sticks at a round value", "stuck from the start", "dead from the start"]
)
def test_readings_as_fine_as_in_training_are_scored_as_without_it(detector, fault):
    today = tank(600, 1)
    start, value = {
        "sticks at a round value": (20, 7.0),
        "stuck from the start": (0, 7.03137),
        "dead from the start": (0, 0),
    }.get(fault, (600, 0))
    today[start:, DEPTH] = value
    np.testing.assert_array_equal(detector.score(today).score, without_allowance(detector).push(today).score)


def test_a_detector_that_was_trained_on_rounded_readings_makes_no_allowance_for_the_like():
    first, second = (rounded(tank(2000, seed), [1, 0.1, 0.5, 0.005, 0.01]) for seed in (0, 1))
    trained = edgezoo.fit(first, "vanilla-esn-ae")
    assert trained.spec.known.rounding
    for start in range(0, 1800, 90):
        rows = second[start : start + 100]
        np.testing.assert_array_equal(trained.score(rows).score, without_allowance(trained).push(rows).score)


def test_a_stream_that_is_saved_or_fed_row_by_row_allows_alike(detector, tmp_path):
    today, stream = rounded(tank(200, 1), [0, 0.3, 0, 0.01, 1]), detector.stream()
    today[50:55, [POWER, METER]] = np.nan
    stream.push(today[:120])
    stream.save(tmp_path / "state")
    detector.save(tmp_path / "d.safetensors")
    stream = edgezoo.load(tmp_path / "d.safetensors").stream(tmp_path / "state")
    scores = [stream.step(row).score for row in today[120:]]
    np.testing.assert_allclose(scores, detector.score(today).score[120:], rtol=1e-3)


def test_a_second_machine_gets_grids_of_its_own(detector):
    def twin(rows, seed):
        return tank(rows, seed) + np.array([50, 0, 4, 1.2, 0])

    moved = detector.adapt(twin(1500, 2), rebase=True)
    assert not moved.score(rounded(twin(900, 3), GRIDS["one decimal"])).alarm.any()


def test_a_spectrum_allows_for_rounding_and_still_shows_damage():
    trained = edgezoo.fit(vibration(4), "spectral")
    healthy, damaged = (vibration(2, damage=damage, seed=4).round(1) for damage in (0, 1))
    assert without_allowance(trained).push(healthy).alarm.any()
    assert not trained.score(healthy).alarm.any() and trained.score(damaged).alarm.any()


def test_damaged_figures_are_refused(detector):
    fields = json.loads(detector.spec.to_json())
    fields["machine"]["rounding"][0]["own"].pop()
    with pytest.raises(edgezoo.InputError, match="damaged"):
        Spec.from_json(json.dumps(fields), "file")


def test_a_config_from_before_the_allowance_repeats_its_run(detector):
    stored = detector.config
    assert stored["data"].pop("rounding")
    assert not resolve(stored).data.rounding
    assert not edgezoo.fit(tank(600, 0), "vanilla-esn-ae", data={"rounding": False}).spec.known.rounding


def climate(rows, seed):
    """A temperature, a humidity, and the current of a motor that starts and stops."""
    noise, time = np.random.default_rng(seed).standard_normal((3, rows)), np.arange(rows)
    current = time // 500 % 2 * (10 + 0.1 * noise[2])
    return np.column_stack(
        [24.7 + 0.3 * np.sin(time / 40) + 0.05 * noise[0], 90 + 5 * np.sin(time / 25) + noise[1] / 2, current]
    )


@pytest.fixture(scope="module")
def default():
    return edgezoo.fit(climate(3000, 0))


@pytest.mark.parametrize(("channel", "value"), [(0, 20), (0, 26), (0, -1), (1, 100), (1, 50), (2, 20)])
def test_a_sensor_that_is_stuck_from_the_start_at_an_unusual_round_value_alarms(default, channel, value):
    today = climate(500, 1)
    today[:, channel] = value
    assert default.stream().push(today).alarm[-1]


def test_a_sensor_that_reads_zero_at_power_up_and_then_sticks_alarms(default):
    today = climate(700, 1)
    today[:, 0] = np.where(np.arange(700) < 3, 0, 24.73)
    assert default.stream().push(today).alarm[-1]


def test_a_channel_that_may_be_rounded_or_stuck_is_named(default):
    today = rounded(climate(500, 1), [1, 0, 0])
    today[:, 0] = 25
    with pytest.warns(edgezoo.EdgezooWarning, match=f"one round value throughout in '{default.channels[0]}'"):
        assert not default.score(today).alarm.any()
    stream = default.stream()
    with pytest.warns(edgezoo.EdgezooWarning, match="has held one round value") as said:
        for row in today[:80]:
            stream.step(row)
    assert len(said) == 1


def test_an_overload_shows_in_a_current_of_whole_amperes(default):
    today = climate(2000, 1)
    today[1600:, 2] += 3
    assert 1600 <= default.stream().push(rounded(today, [0, 0, 1])).alarm.argmax() < 1650


def test_a_rounded_channel_that_is_quiet_does_not_dull_the_others():
    rounding = Rounding(0, False, False, 0, 1, 1e-6, [1], [0], 0, 0, [1], own=[3], leak=[2], group=0)
    error = np.float32([[0, 4], [3, 4]])
    score, grids = error.sum(axis=1), [(rounding, GridSearch(0), np.ones(2))]
    discount(score, error, grids, np.arange(2), np.zeros((2, 2), np.float32), typical=0.5)
    assert score.tolist() == [4, 2]


def test_rebasing_on_rounded_readings_blinds_nothing(default):
    def twin(rows, seed, rise=0):
        values = climate(rows, seed) + np.array([3, -20, 0])
        values[1200:, 0] += rise
        return rounded(values, [0.5, 2, 1])

    moved = default.adapt(twin(2000, 2), rebase=True)
    assert 1200 <= moved.stream().push(twin(1400, 3, rise=1.5)).alarm.argmax() < 1250


@pytest.mark.parametrize("start", [0, 550])
def test_an_event_in_a_rounded_clip_is_taught_and_nothing_else(default, start):
    def with_event(rows):
        values = climate(rows, 2)
        values[700:760, 1] += 14
        values[1300:, 0] += 1.5
        return rounded(values, [0.5, 2, 1])

    taught = default.adapt(with_event(1100)[start:])
    today = with_event(1400)
    assert default.stream().push(today).alarm[:1300].any()
    assert 1300 <= taught.stream().push(today).alarm.argmax() < 1350
