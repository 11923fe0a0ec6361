"""A threshold that is set for calls, and what training says of it."""

import numpy as np
import pytest

import edgezoo
from edgezoo.runtime.alarms import AlarmState
from edgezoo.runtime.gaps import true_runs
from edgezoo.scoring.limits import detection_limits
from edgezoo.train.calibration.thresholds import alarm_for
from edgezoo.train.config import resolve
from tests.train.machines import added, blower, calls, fit_and_warnings

QUICK = {"name": "vanilla-esn-ae", "window": 8}


@pytest.fixture(scope="module")
def detector():
    return edgezoo.fit(blower(10_000, 0))


def test_a_healthy_machine_is_quiet(detector):
    assert not detector.score(blower(60_000, 1)).alarm.any()


def test_a_clear_fault_is_one_prompt_event_placed_where_it_began(detector):
    (event,) = detector.score(added(blower(3000, 1), "power", 1000, 1800, 0.8)).events
    assert detector.delay == 0 and 1000 <= event.start <= event.raised <= 1004
    assert 1800 <= event.end < 2060 + detector.config["model"]["turns"] and event.channels[0] == "power"


def test_a_faint_fault_that_seldom_passes_the_threshold_does_not_flap(detector):
    result = detector.score(added(blower(6000, 1), "bearing", 1000, 5000, 0.6))
    (event,) = result.events
    assert (result.score[1000:5000] > result.threshold).mean() < 0.1
    assert 1000 <= event.start < event.raised - 32 < 1500
    assert result.alarm[event.raised : 5000].all()


def test_a_huge_fault_hides_no_later_one(detector):
    today = added(added(blower(3000, 1), "speed", 800, 820, 1e6), "bearing", 1400, 1600, 2)
    assert [row // 100 for row in calls(detector.score(today))] == [8, 14]


def test_a_changed_sensitivity_is_saved_exported_and_taken_on_the_command_line(detector, cli):
    today = added(blower(1500, 1), "bearing", 600, 1200, 1)
    np.savetxt(
        "today.csv", np.column_stack(list(today.values())), "%.4f", ",", header=",".join(today), comments=""
    )
    detector.save("trained.safetensors")
    (quiet := detector.with_sensitivity(0.05)).save("quiet.safetensors")
    edgezoo.export.export(quiet, "quiet.onnx")

    def events(*words):
        return len(cli("score", *words, "today.csv", "--json").json["events"])

    assert (events("trained.safetensors"), events("quiet.safetensors"), events("quiet.onnx")) == (1, 0, 0)
    assert events("--sensitivity", 0.05, "trained.safetensors") == 0
    assert events("--sensitivity", 1, "quiet.onnx") == 1


def test_the_limits_that_it_reports_are_true_on_fresh_rows(detector):
    limits = detection_limits(detector, detector.held_out)
    assert "no alarm in 9,738 rows" in limits["false_alarms"] and "every 3,2" in limits["false_alarms"]
    for found in limits["channels"]:
        name, rows = found["channel"], limits["step_rows"]
        for share, is_seen in ((1.5, True), (0.3, False)):
            noise = np.random.default_rng(5).normal(0, share * found["noise"], rows)
            for by in (share * found["step"], noise):
                assert (
                    detector.score(added(blower(600 + rows, 7), name, 600, None, by)).alarm.any() == is_seen
                )
        ramp = found["drift"] * np.arange(2 * found["drift_rows"]) / found["drift_rows"]
        assert detector.score(added(blower(600 + len(ramp), 7), name, 600, None, ramp)).alarm.any()
        stuck = blower(600 + 3 * found["stuck_rows"], 7)
        stuck[name][600:] = stuck[name][600]
        assert detector.score(stuck).alarm.any()


def test_train_ends_with_what_the_detector_can_see(cli, pumps):
    pumps(1, rows=1500)
    out = cli("train", "os-elm", "--data", "pumps/0.csv").out
    assert "stuck for" in out and "false alarm" in out and out.count("temperature_c") == 2


def test_a_blind_channel_is_a_warning():
    _, said = fit_and_warnings(blower(2000, 0), model=QUICK, threshold={"name": "fixed", "value": 1e6})
    assert "blind to 'speed'" in said and "'bearing'" in said


@pytest.mark.parametrize("value", [5, 0.1, 1e-9])
@pytest.mark.filterwarnings("ignore:Constant", "ignore:The detector is blind")
def test_a_fixed_threshold_is_never_replaced(value):
    assert edgezoo.fit(np.ones(500), threshold={"name": "fixed", "value": value}).threshold == value


def test_false_alarms_come_about_as_often_as_is_asked():
    def count(every):
        detector, said = fit_and_warnings(blower(40_000, 0), model=QUICK, threshold={"every": every})
        assert "promise" not in said
        return len(calls(detector.score(blower(200_000, 1))))

    assert 100 / 3 < count("2000 rows") < 100 * 3
    assert 20 / 4 < count("10,000 rows") < 20 * 3


def test_too_little_data_for_a_promise_is_said_and_never_makes_it_keener():
    data = {"time": 60.0 * np.arange(2880), **blower(2880, 0)}
    detector, said = fit_and_warnings(data, model=QUICK, threshold={"every": "month"})
    assert "too short to promise one false alarm in 30 days: it covers 48 hours" in said
    assert detector.threshold >= edgezoo.fit(data, model=QUICK).threshold


@pytest.mark.parametrize(
    ("every", "message"), [("month", "has no times"), ("often", "like month"), ("0h", "like")]
)
def test_a_period_that_cannot_be_used_is_refused(every, message):
    with pytest.raises(edgezoo.InputError, match=message):
        edgezoo.fit(blower(500, 0), threshold={"every": every})


def test_a_link_that_keeps_dropping_out_in_training_is_given_longer():
    data = blower(4000, 0)
    assert edgezoo.fit(data, model=QUICK).spec.alarm.silence == 10
    for readings in data.values():
        readings[np.arange(4000) % 500 >= 470] = np.nan
    assert edgezoo.fit(data, model=QUICK).spec.alarm.silence == 60


def test_the_alarm_section_sets_the_rule_also_around_a_threshold_for_rows():
    def rule(**settings):
        return edgezoo.fit(blower(6000, 0), model=QUICK, **settings).spec.alarm

    asked = rule(alarm={"hold": 5, "memory": 30, "faint": 0.5, "clear": 0.5, "silence": False})
    assert (asked.hold, asked.memory, asked.faint, asked.clear, asked.silence) == (5, 32, 0.5, 0.25, None)
    assert rule(alarm=False).is_plain and rule(threshold="sigma").is_plain
    assert rule(threshold="sigma", alarm=True).hold == 64


@pytest.mark.parametrize("config", [None, "multiscale", "rls-esn", "dada"])
def test_a_setting_of_a_rule_for_rows_keeps_its_meaning(config):
    given, wanted = {
        "rls-esn": ({"q": 0.9}, {"name": "hotelling", "clip": 4}),
        "dada": ({"k": 5}, {"name": "sigma"}),
    }.get(config, ({"q": 0.9}, {"name": "quantile", "caution": 56}))
    for source in (config, resolve(config).as_dict()):
        resolved = resolve(source, {"threshold": given})
        assert (
            given | wanted
        ).items() <= resolved.threshold.model_dump().items() and not resolved.alarm.enabled


def test_another_kind_of_threshold_keeps_the_users_alarm_section_but_not_a_stored_default():
    own = resolve({"threshold": "calls", "alarm": {"hold": 500}}, {"threshold": "max"}).alarm
    assert own.enabled and own.hold == 500
    assert resolve(resolve({"threshold": "max"}).as_dict(), {"threshold": "calls"}).alarm.enabled


def test_another_model_takes_its_own_margin_and_a_nameless_rule_stays_the_configs():
    assert resolve("cnn-vae", {"model": "multiscale"}).threshold.leeway == 1
    assert resolve("multiscale", {"model": "cnn-vae"}).threshold.leeway < 1
    assert resolve("dada", {"model": "cnn-vae", "threshold": {"k": 2}}).threshold.name == "sigma"


def test_a_stored_config_takes_no_shipped_default():
    stored = resolve().as_dict()
    del stored["model"]["weighting"], stored["data"]["screen"]
    assert (resolve(stored).model.weighting, resolve(stored).data.screen) == ("even", "none")
    assert resolve(stored, {"model": "lstm-ae"}).model.units == 16


def test_a_channel_that_wandered_may_wander_on_but_its_spikes_are_seen(tmp_path):
    def warming(offset, rows, seed):
        return added(blower(rows, seed), "bearing", 0, None, offset + 5 * np.sin(np.arange(rows) / 400))

    later = warming(8, 1200, 1)
    assert edgezoo.fit(warming(0, 3000, 0), model=QUICK, data={"scale": "standard"}).score(later).alarm.any()
    edgezoo.fit(warming(0, 3000, 0), model=QUICK).save(tmp_path / "d.safetensors")
    detector = edgezoo.load(tmp_path / "d.safetensors")
    assert not detector.score(later).alarm.any()
    assert calls(detector.score(added(later, "bearing", 800, 802, 40))) == [800]
    for out, format, precision in (("d.onnx", None, None), ("d.tflite", None, "int8"), ("d", "c", "q20")):
        edgezoo.export.export(detector, tmp_path / out, format, precision=precision, data=warming(8, 1200, 1))
        assert calls(edgezoo.load(tmp_path / out).score(later)) == [800]


def test_an_alarm_ends_although_normal_scores_ripple():
    rng, config = np.random.default_rng(0), resolve({"model": "multiscale"})
    normal, later = (1 + 0.05 * rng.random(4000) + 3 * (np.arange(4000) % 24 == 0) for _ in range(2))
    threshold, rule = alarm_for(
        normal, config, [edgezoo.Recording(np.zeros((4000, 1), np.float32), ["a"])], 1, None
    )
    later[1000:1100] += 20
    (event,) = true_runs(AlarmState().advance(rule, threshold, later))
    assert event[0] == 1000 and event[1] < 1200
