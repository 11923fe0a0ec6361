"""Teaching a stream of spectra, and following a score that holds from frame to frame."""

import numpy as np
import pytest

import edgezoo
from edgezoo.core.errors import InputError
from edgezoo.demo.bearing import vibration
from edgezoo.runtime.alarms import AlarmRule, AlarmState

pytestmark = pytest.mark.filterwarnings("ignore:The detector is blind")
FRAME = 256


@pytest.fixture(scope="module")
def detector():
    return edgezoo.fit(vibration(6), "spectral", model={"frame": FRAME, "average": 4})


def other(seconds, damage=0.0, seed=1):
    """The machine beside a hissing valve."""
    rows = vibration(seconds, damage=damage, seed=seed)
    return rows + np.random.default_rng(seed + 100).normal(0, 0.2, rows.shape).astype(np.float32)


def alarms(stream):
    """For the trained state, the other one, and the other one with a damaged bearing."""
    runs = [vibration(2, seed=5), other(2, seed=5), other(2, 1.0, seed=5)]
    return [bool(stream.push(rows, breaks=(0,)).alarm[-1]) for rows in runs]


def test_a_lesson_replaces_the_machine_and_outlives_a_power_cut_and_a_short_lesson(detector, tmp_path):
    rows, stream = other(7)[: (64 + 256) * FRAME], detector.stream()
    assert not stream.learn(rows[:5000])
    stream.save(tmp_path / "state")
    stream = detector.stream(tmp_path / "state")
    assert not stream.learn(rows[5000:-1]) and stream.learn(rows[-1])
    assert alarms(stream) == [True, False, True] and not stream.mark_harmless()
    stream.learn(vibration(3))
    stream.save(tmp_path / "state")
    stream = detector.stream(tmp_path / "state")
    assert alarms(stream) == [True, False, True]
    stream.forget()
    assert alarms(stream) == [False, True, True]
    with pytest.raises(InputError, match="one for each row"):
        stream.learn(rows[:4], np.arange(3))


def test_what_is_called_harmless_while_it_lasts_becomes_one_more_state(detector):
    stream, rows = detector.stream(), other(3)
    stream.push(vibration(1, seed=1))
    assert not stream.mark_harmless()
    assert stream.push(rows[:4000]).alarm[-1] and stream.mark_harmless()
    verdicts = stream.push(rows[4000:])
    assert not verdicts.alarm.any() and np.isnan(verdicts.score).sum() == 65 * FRAME - 1
    assert alarms(stream) == [False, False, True]


def test_a_harmless_state_goes_on_settling_after_a_lesson_that_is_dropped(detector):
    stream, rows = detector.stream(), other(3)
    assert stream.push(rows[:4000]).alarm[-1] and stream.mark_harmless()
    stream.push(rows[4000 : 4000 + 2 * FRAME])
    stream.learn(vibration(1)[: 4 * FRAME])
    verdicts = stream.push(rows[5000:])
    assert not verdicts.alarm.any() and np.isnan(verdicts.score).sum() > 60 * FRAME
    assert alarms(stream) == [False, False, True]


@pytest.mark.parametrize("hold", [0, 300, 1000])
def test_runs_of_one_score_are_followed_as_their_rows_would_be(hold):
    rng, rule = np.random.default_rng(hold), AlarmRule(1.0, 0.5, 0.25, memory=256, hold=hold)
    score = rng.choice([1.0, 1.2, 1.7, 2.4, 2.9, 9.0], 200, p=[0.3, 0.2, 0.1, 0.2, 0.15, 0.05])
    score = score.repeat(rng.integers(100, 500, 200)).astype(np.float32)
    score[9000:9003] = np.nan
    whole, pieces = AlarmState(), AlarmState()
    found = np.concatenate([whole.advance(rule, 3.0, part) for part in np.array_split(score, 7)])
    expected = np.concatenate([pieces.advance(rule, 3.0, part) for part in np.array_split(score, 1000)])
    assert (found == expected).all() and np.diff(found).sum() > 10
    assert (whole.evidence, whole.on, whole.calm) == (pytest.approx(pieces.evidence), pieces.on, pieces.calm)
