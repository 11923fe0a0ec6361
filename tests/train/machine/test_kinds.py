import numpy as np
import pytest

import edgezoo
from edgezoo.data.recording import Recording
from edgezoo.data.settings import ReadSettings
from edgezoo.runtime.machine.kinds import Switch
from edgezoo.runtime.rows import as_times
from edgezoo.train.machine.kinds import find_kinds
from tests.train.machines import added, blower, calls, fit_and_warnings

MODELS = {"multiscale": {}, "lstm-forecaster": {"trainer": {"max_epochs": 3, "enable_progress_bar": False}}}
pytestmark = pytest.mark.filterwarnings("ignore:Recognised")


def plant(rows, seed, total=500.0):
    """With a meter, a vane that points north, and a hatch that seldom opens."""
    rng, data, hatch = np.random.default_rng(seed + 50), blower(rows, seed), np.full(rows, "closed")
    for start in rng.integers(300, rows - 50, 2):
        hatch[start : start + 30] = "open"
    wander = np.convolve(rng.normal(0, 3, rows), 0.8 ** np.arange(40))[:rows]
    meter = total + np.cumsum(data["power"]) / 60
    return {**data, "meter": meter, "vane": (355 + wander) % 360, "hatch": hatch.tolist()}


@pytest.fixture(scope="module", params=MODELS)
def trained(request):
    return fit_and_warnings(
        plant(6000, 0), request.param, data={"kinds": {"vane": "angle"}}, **MODELS[request.param]
    )


def kind_of(readings, **settings):
    recording = Recording(np.asarray(readings, np.float32)[:, None], ["x"])
    return find_kinds([recording], ReadSettings(recognise=True, **settings)).names.get(0, "level")


def test_what_is_recognised_is_announced(trained):
    assert "'meter' as a counter" in trained[1]
    assert "'hatch' as a state" in trained[1]


@pytest.mark.parametrize("total", [0, 900, 20_000, 80_000])
def test_it_stays_quiet_for_years(trained, total):
    assert not calls(trained[0].score(plant(3000, 1, total)))


@pytest.mark.filterwarnings("ignore:The new detector sees less")
def test_a_much_older_meter_is_named_and_can_be_adapted_to(trained):
    with pytest.warns(match="the total 'meter' reaches"):
        moved = trained[0].adapt(plant(1500, 1, 600_000), rebase=True, screen="none")
    assert not calls(moved.score(plant(2000, 2, 900_000)))


def test_a_lesson_takes_on_an_angle_that_points_the_opposite_way(trained):
    today, stream = plant(2400, 1), trained[0].stream()
    today["vane"] = (added(today, "vane", 2200, 2400, 60)["vane"] + 180) % 360
    rows = np.column_stack([*(today[name] for name in trained[0].channels[:-1]), np.zeros(2400)])
    assert stream.learn(rows[:1200])
    alarm = stream.push(rows[1200:]).alarm
    assert not alarm[:1000].any() and alarm[1000:1020].any()


def test_a_rounded_total_is_named(trained):
    today = plant(400, 1)
    with pytest.warns(match="rounded more coarsely.*'meter'"):
        trained[0].score({**today, "meter": today["meter"].round(1)})


def test_a_reset_a_misread_total_and_lost_readings_are_no_fault(trained):
    today = plant(3000, 1)
    today["meter"][1000:] -= today["meter"][1000]
    today["meter"][[600, 1500, 1501, 1502, 2000]] = 0, np.nan, np.nan, np.nan, 0
    assert not calls(trained[0].score(today))


@pytest.mark.parametrize("channel", ["meter", "vane", "hatch", "bearing"])
def test_each_kind_shows_its_fault(trained, channel):
    today = plant(2000, 2)
    fault = {
        "meter": today["meter"][1000],
        "vane": (today["vane"][1000:] + 60) % 360,
        "hatch": ["jammed"] * 1000,
        "bearing": today["bearing"][1000:] + 3,
    }
    today[channel][1000:] = fault[channel]
    with pytest.warns(match="jammed") if channel == "hatch" else np.errstate():
        first = trained[0].score(today).events[0]
    assert (first.channels[0], 1000 <= first.raised < 1040) == (channel, True)


def test_a_saved_stream_with_words_goes_on_as_the_file_does(trained, tmp_path):
    detector, today = trained[0], plant(420, 3)
    detector.save(tmp_path / "a.safetensors")
    stream, scores = detector.stream(), []
    for at in range(420):
        if at == 350:
            stream.save(tmp_path / "state")
            stream = edgezoo.load(tmp_path / "a.safetensors").stream(tmp_path / "state")
        verdict = stream.step({name: column[at] for name, column in today.items()})
        scores.append(verdict.score if verdict else np.nan)
    np.testing.assert_allclose(scores, detector.score(today).score, rtol=1e-3)


def test_a_row_that_the_logger_skipped_does_not_double_the_rate():
    def timed(seed):
        data = blower(4000, seed)
        time = np.datetime64("2025-03-01") + np.arange(4000) * np.timedelta64(1, "m")
        return {"time": time, "bearing": data["bearing"], "meter": np.cumsum(data["power"])}

    today = {name: np.delete(column, [1000, 2000, 2001]) for name, column in timed(1).items()}
    assert not calls(edgezoo.fit(timed(0)).score(today))


def test_totals_are_told_from_levels():
    rng, row = np.random.default_rng(0), np.arange(5000)
    total = np.cumsum(rng.integers(200, 400, 5000))
    assert kind_of(total) == kind_of(total % 65536) == kind_of(total // 10_000) == "counter"
    assert kind_of(total - np.repeat(total[::1000], 1000)) == "counter"
    assert kind_of(np.abs(row % 1000 - 500)) == kind_of(row % 50) == "level"
    assert kind_of(80 - 60 * np.exp(-row / 1500)) == kind_of(row + rng.normal(0, 2, 5000)) == "level"
    assert kind_of(total, kinds={"x": "level"}) == "level"
    assert (kind_of(row % 900 < 3), kind_of(row % 3), kind_of(0 * row)) == ("state", "level", "level")


@pytest.mark.parametrize("turn", [360, 2 * np.pi, 3600, 4096])
def test_a_shaft_may_go_round_and_round(turn):
    def shaft(rows, seed):
        return {
            "shaft": (np.arange(rows) * 0.021 + np.random.default_rng(seed).normal(0, 0.002, rows)) % 1 * turn
        }

    detector, today = fit_and_warnings(shaft(3000, 0), data={"kinds": {"shaft": "angle"}})[0], shaft(2000, 1)
    assert detector.spec.known.kinds.angles[0].turn == pytest.approx(turn)
    today["shaft"][1500:] = today["shaft"][1500]
    assert calls(detector.score(today)) == [pytest.approx(1502, abs=2)]


def test_noise_past_north_leaves_an_angle_in_degrees():
    recording = Recording(np.float32([[359.7], [0.2], [360.4]]), ["x"])
    assert find_kinds([recording], ReadSettings(kinds={"x": "angle"})).angles[0].turn == 360


def test_the_next_code_of_a_wide_state_is_unknown():
    state = Switch(0, 0, 100)
    assert state.checked(np.array([100, 101])).tolist() == [100, state.unknown]


def test_a_labelled_word_that_would_pass_is_named():
    codes, words = np.float32([[0], [1], [2]]), {"x": ["cooling", "jammed", "running"]}
    with pytest.warns(match="'jammed' in 'x' is in no normal row"):
        find_kinds([Recording(codes, ["x"], labels=codes[:, 0] == 1, words=words)], ReadSettings())


def test_seconds_written_as_text_are_no_year():
    for text in ("0", "12.5", "2025", "1.7e9", "1700000000.5"):
        assert as_times(text).tolist() == [float(text)]
    assert as_times("1970-01-02").tolist() == [86400]


def test_an_angle_cannot_be_averaged():
    with pytest.raises(edgezoo.InputError, match="across north"):
        edgezoo.fit(blower(900, 0), data={"kinds": {"bearing": "angle"}, "interval": 1, "resample": 2})


@pytest.fixture(scope="module")
def gauge():
    def readings(rows, seed):
        return {**blower(rows, seed), "depth": 7.445 + 0.007 * np.sin(np.arange(rows) / 17)}

    return edgezoo.fit(readings(6000, 0)), readings


def test_coarser_rounding_is_no_fault_and_hides_no_large_one(gauge):
    detector, readings = gauge
    today = {name: column.round(2) for name, column in readings(3000, 1).items()}
    with pytest.warns(match="rounded more coarsely.*'depth'"):
        result = detector.score(added(today, "depth", 2500, 3000, 0.05))
    assert calls(result) == [pytest.approx(2502, abs=2)]


@pytest.mark.filterwarnings("error")
def test_a_sensor_that_sticks_is_not_taken_for_a_rounded_one(gauge):
    detector, readings = gauge
    today = readings(3000, 1)
    today["depth"][1000:] = 7.44
    assert detector.score(today).alarm[1100:].all()
