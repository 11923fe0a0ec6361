"""A harmless event on a machine whose readings swing further than the event moves them."""

from dataclasses import replace

import numpy as np
import pytest

import edgezoo
from edgezoo.demo.pump import FAULTS, TEMPERATURE, faulty_running, normal_running
from edgezoo.export.verify.firmware import build_driver, drive
from edgezoo.export.verify.scenes import Scene

pytestmark = pytest.mark.filterwarnings("ignore:The new detector sees less")
EVENTS = {"flush": (40, [40, 0, 0, 0, 0]), "knock": (3, [0, 0, 0, 1.5, 0])}


def with_event(event, seed, at, size=1.0):
    (rows, shift), values = EVENTS[event], normal_running(at + 500, seed).values
    values[at : at + rows] += size * np.float32(shift)
    return edgezoo.Recording(values, normal_running(1).channels)


def warmer(seed, start, stop=None):
    recording = normal_running(900, seed)
    recording.values[start:stop, TEMPERATURE] += 8
    return recording


def delays(detector):
    alarm = detector.score(faulty_running()).alarm
    return [int(np.flatnonzero(alarm[start:stop])[0]) for start, stop in FAULTS.values()]


@pytest.fixture(scope="module")
def detector():
    return edgezoo.fit(normal_running(6000))


@pytest.mark.parametrize("event", EVENTS)
def test_it_is_quiet_at_any_point_of_the_swing_and_hides_no_other_fault(detector, event):
    taught = detector.adapt(with_event(event, 2, 400))
    assert delays(taught) == delays(detector)
    for at in range(350, 440, 15):
        assert not taught.score(with_event(event, at, at)).alarm.any()
        assert taught.score(with_event(event, at, at, size=-0.5)).alarm[at : at + 8].any()


def test_a_stream_that_is_told_so_calls_for_the_opposite(detector):
    stream = detector.stream()
    assert stream.push(with_event("flush", 2, 400).values).alarm.any() and stream.mark_harmless()
    assert not stream.push(with_event("flush", 3, 310).values).alarm.any()
    assert stream.push(with_event("flush", 4, 400, size=-0.5).values).alarm[400:408].any()


def test_a_state_that_lasts_is_harmless_to_a_stream_that_begins_in_it(detector):
    with pytest.warns(UserWarning, match="ends during its event"):
        taught = detector.adapt(warmer(2, 400))
    assert detector.score(warmer(3, 0)).alarm.any() and not taught.score(warmer(3, 0)).alarm.any()


def test_a_clip_that_begins_during_its_event_shows_no_jump(detector):
    clip = warmer(2, 0, 300)
    assert detector.score(clip).alarm.any() and not detector.adapt(clip).score(clip).alarm.any()


def test_an_older_detector_that_is_taught_nothing_stays_as_it_was(detector):
    spec = replace(detector.spec, machine=replace(detector.spec.known, jumps=False))
    with pytest.warns(UserWarning, match="nothing to teach"):
        same = edgezoo.Detector(detector.network, spec, detector.config).adapt(normal_running(500, 2))
    assert same.spec == spec


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_jump_may_be_too_large_for_a_float(detector):
    rows = with_event("knock", 2, 300).values
    rows[305:307, 0] = 3e38, -3e38
    assert detector.stream().push(rows).alarm[305]


@pytest.mark.parametrize("precision", ["float32", "q20"])
def test_the_c_is_held_to_the_same(detector, precision, tmp_path):
    taught = detector.adapt(with_event("flush", 2, 400))
    edgezoo.export.export(taught, tmp_path / "pump", "c", precision=precision)
    spec = edgezoo.load(tmp_path / "pump").spec
    driver = build_driver(tmp_path / "pump", "pump", spec, tmp_path)
    scenes = [
        Scene("a flush", with_event("flush", 3, 310).values),
        Scene("a knock", with_event("knock", 3, 400).values),
        Scene("another", with_event("knock", 4, 310).values, mark_harmless=True),
        Scene("a drop", with_event("flush", 4, 400, size=-0.5).values),
        Scene("a dip", with_event("knock", 5, 400, size=-0.5).values),
        Scene("a state that lasts", warmer(6, 400).values),
        Scene("the same, called harmless", warmer(7, 0).values[:20], mark_harmless=True),
        Scene("a lull", normal_running(900, 8).values, restart=True),
        Scene("a restart in that state", warmer(9, 0).values, restart=True),
    ]
    alarms = np.split(drive(driver, scenes)["alarm"], np.cumsum([len(each.rows) for each in scenes[:-1]]))
    assert [bool(each.any()) for each in alarms] == [
        False,
        True,
        False,
        True,
        True,
        True,
        False,
        False,
        False,
    ]
