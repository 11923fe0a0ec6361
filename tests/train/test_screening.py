"""Training withstands what real recordings hold, and says what it left out."""

import numpy as np
import pytest

import edgezoo
from edgezoo.train.screening import describe, find_oddities
from tests.train.machines import added, blower, calls, fit_and_warnings

ROWS = 8000


@pytest.fixture(scope="module")
def clean():
    detector, said = fit_and_warnings(blower(ROWS, 0))
    assert not said
    return detector


def glitches(data):
    data["bearing"][300::700] = 850


def stop_at_the_end(data):
    for name in data:
        data[name][-1200:] = 20 if name == "bearing" else 0


def three_faults(data):
    for start in (1000, 4000, 6500):
        added(data, "bearing", start, start + 150, 5)


def stuck_sensor(data):
    data["bearing"][3000:3400] = 61


def wrong_rhythm(data):
    """Within the usual range in every statistic, so that only the model's scores show it."""
    data["speed"][3000:3300] = blower(ROWS, 3)["speed"][3000:3900:3]


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (glitches, "'bearing' in row 300, which reads 850"),
        (stop_at_the_end, "to 7,999"),
        (three_faults, "'bearing' in rows 6,"),
        (stuck_sensor, "'bearing' in rows 2,"),
        (wrong_rhythm, "'speed' in rows"),
    ],
)
def test_odd_rows_are_named_and_move_neither_scale_nor_threshold(clean, spoil, named):
    spoil(data := blower(ROWS, 0))
    detector, said = fit_and_warnings(data)
    assert named in said and "data.screen" in said
    np.testing.assert_allclose(detector.network.scaler.gain, clean.network.scaler.gain, rtol=0.05)
    assert detector.threshold == pytest.approx(clean.threshold, rel=0.15)
    assert len(calls(detector.score(added(blower(2500, 1), "bearing", 1000, 1300, 2.5)))) == 1
    spoil(again := blower(ROWS, 2))
    assert detector.score(again).alarm.any()


def test_a_model_that_descends_is_screened_too():
    data = added(blower(3000, 0), "power", 2900, 2901, 1e4)
    data["time"] = np.datetime64("2026-03-01T00:00") + np.arange(3000) * np.timedelta64(1, "m")
    detector, said = fit_and_warnings(data, "esn-ae", trainer={"max_epochs": 3})
    assert "'power' in row 2,900" in said and "2026-03-03T00:20" in said
    assert detector.score(added(blower(600, 1), "power", 300, 400, 1)).alarm[310:400].all()


def test_the_user_can_overrule_it():
    stop_at_the_end(data := added(blower(ROWS, 0), "power", 500, 501, 900))
    _, said = fit_and_warnings(data, data={"screen": "readings"})
    assert "row 500" in said and "7,999" not in said
    assert "far from" not in fit_and_warnings(data, data={"screen": "none"})[1]


def test_recordings_of_one_name_are_told_apart():
    recordings = [edgezoo.Recording(np.zeros((9, 1), np.float32), ["flow"])] * 2
    assert describe(recordings, [(1, 0, 2, 5)]) == ["'flow' in rows 2 to 4 of data[1]"]


def test_what_recurs_is_normal():
    def with_rinses(seed):
        data = blower(ROWS, seed)
        for start in range(600, ROWS, 1000):
            added(data, "speed", start, start + 60, -500)
        return data

    detector, said = fit_and_warnings(with_rinses(0))
    assert "far from" not in said and not detector.score(with_rinses(1)).alarm.any()


def test_a_rare_switch_position_a_file_of_its_own_and_a_recovery_from_a_labelled_fault_are_kept():
    door = {**blower(ROWS, 0), "door": 1.0 * (np.arange(ROWS) // 40 == 100)}
    other_speed = [blower(ROWS, 0), added(blower(700, 1), "speed", 0, 700, 900)]
    cooling = added(blower(ROWS, 0), "bearing", 4000, 4400, np.linspace(20, 0, 400))
    cooling["fault"] = 1 * (np.arange(ROWS) // 100 == 40)
    for data, settings in ((door, {}), (other_speed, {}), (cooling, {"label": "fault"})):
        assert "far from" not in fit_and_warnings(data, "os-elm", data=settings, threshold="max")[1]


def test_the_callers_data_is_left_as_it_was():
    recording = edgezoo.read(added(blower(2000, 0), "power", 500, 501, 900))
    fit_and_warnings(recording, "os-elm")
    assert recording.values[500, 1] > 900 and recording.labels is None


def spoilt(rows, seed, channel, where, reading):
    data = blower(rows, seed)
    data[channel][where] = reading
    return data


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(
            lambda: added(added(blower(2000, 0), "power", 300, 380, 0.8), "power", 1500, 1580, 0.8),
            id="two faults in little data",
        ),
        pytest.param(
            lambda: spoilt(6000, 0, "power", slice(300, None, 900), 9.9), id="one wild value six times"
        ),
        pytest.param(
            lambda: spoilt(6000, 0, "power", np.arange(6000) % 250 > 245, 655.35),
            id="an error code in bursts",
        ),
        pytest.param(
            lambda: [spoilt(800, seed, "power", slice(-40, None), 0) for seed in range(6)],
            id="a stop ends every file",
        ),
    ],
)
def test_flaws_that_come_several_times_blind_nothing(data):
    detector, said = fit_and_warnings(data())
    assert "far from all the rest: 'power'" in said
    assert detector.score(added(blower(1500, 9), "power", 800, 1100, 0.3)).alarm[850:1100].all()


def test_a_channel_that_wild_readings_have_blinded_is_a_warning():
    _, said = fit_and_warnings(
        spoilt(3000, 0, "power", slice(300, None, 200), 655.35), data={"screen": "none"}
    )
    assert "blind to 'power'" in said


def test_a_sensor_that_was_dead_for_much_of_the_training_is_a_warning():
    _, said = fit_and_warnings(spoilt(2000, 0, "power", slice(1000, None), np.nan), "os-elm")
    assert "'power' has no reading in rows 1,000 to 1,999" in said


def test_a_glitch_hides_no_error_code_and_nor_does_another_code():
    data = spoilt(4000, 0, "power", np.arange(4000) % 400 > 394, -999)
    data["power"][100::500], data["power"][50] = 9999, 65535
    with pytest.warns(edgezoo.EdgezooWarning):
        recording = edgezoo.read(data)
    found = sorted(each.start for each in find_oddities([recording], "all"))
    assert found == np.flatnonzero(np.abs(data["power"]) > 900).tolist()


def test_a_cycle_that_happens_to_end_one_file_is_no_stop():
    files = [spoilt(1000, at, "power", slice(100 * at + 240, 100 * at + 300), 9) for at in range(8)]
    assert not find_oddities([edgezoo.read(each) for each in files], "all")
