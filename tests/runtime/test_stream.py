import datetime
import functools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edgezoo
from edgezoo.checks.subject import CHANNELS, DEVIATIONS, signal
from edgezoo.runtime.engine import Steps
from edgezoo.runtime.spec import Spec
from edgezoo.runtime.stream import Stream


class Summing:
    """An engine whose score is the sum of its window, so that every expected value can be read off."""

    def __init__(self, **fields):
        self.spec = replace(Spec("sum", ["a"], 3, 1, 1, 10.0, [0.5], 2, "none", interval=1.0), **fields)

    def run(self, windows, state):
        score = windows.sum(axis=(1, 2))
        return Steps(score, score > 10, np.ones(len(score), bool), windows, state)


def scores(rows, time=None, **fields):
    return Stream(Summing(**fields)).push(np.array(rows, np.float32).reshape(len(rows), -1), time).score


N = np.nan


def test_a_short_gap_is_filled_and_a_long_one_restarts_the_window():
    found = scores([N, 1, 2, 3, N, np.inf, 4, N, N, N, 5, 6, 7])
    np.testing.assert_array_equal(found, [N, N, N, 6, 8, 9, 10, 11, 12, N, N, N, 18])


def test_a_channel_without_a_reading_yet_stands_at_its_training_mean():
    found = scores([[1, N], [1, 7], [1, N]], channels=["a", "b"], fill=[0, 100], window=1)
    np.testing.assert_array_equal(found, [101, 8, 8])


def test_periods_follow_the_clock_where_there_is_one():
    rows, fields = np.arange(8), {"stride": 3, "aligned": True}
    np.testing.assert_array_equal(scores(rows, rows + 1.0, **fields), [N, N, N, N, 9, 9, 9, 18])
    np.testing.assert_array_equal(scores(rows, **fields), [N, N, 3, 3, 3, 12, 12, 12])


@pytest.mark.parametrize(
    "as_time", [float, lambda at: np.datetime64(at, "s"), lambda at: datetime.datetime(2025, 1, 1, 0, 0, at)]
)
def test_a_long_gap_in_time_restarts_a_live_window(as_time):
    stream = Stream(Summing())
    verdicts = [stream.step([1], as_time(at)) for at in (0, 1, 4, 8, 9, 10)]
    assert [verdict and verdict.score for verdict in verdicts] == [None, None, 3, None, None, 3]


def test_a_row_whose_time_is_missing_does_not_hide_a_long_gap():
    stream = Stream(Summing())
    verdicts = [stream.step([1], at) for at in (0, 1, N, 50)]
    assert [verdict and verdict.score for verdict in verdicts] == [None, None, 3, None]


@functools.cache
def trained(name):
    model = {"windowed": {"name": "vanilla-esn-ae", "window": 6, "stride": 4}, "online": "rls-esn"}[name]
    return edgezoo.fit(edgezoo.Recording(signal(600), CHANNELS), model=model, data={"max_gap": 2})


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    name=st.sampled_from(["windowed", "online"]),
    cuts=st.sets(st.integers(0, 200), max_size=12),
    holes=st.lists(st.tuples(st.integers(0, 199), st.integers(1, 6), st.integers(1, 3)), max_size=5),
)
def test_any_chunking_with_any_holes_scores_as_the_whole(tmp_path_factory, name, cuts, holes):
    detector, rows = trained(name), signal(200, seed=1)
    for start, length, channels in holes:
        rows[start : start + length, :channels] = np.nan
    path, found = tmp_path_factory.getbasetemp() / "chunked.state", []
    detector.stream().save(path)
    for chunk in np.split(rows, sorted(cuts)):
        stream = detector.stream(path)
        found.append(stream.push(chunk).score)
        stream.save(path)
    np.testing.assert_allclose(
        np.concatenate(found), detector.score(rows).score, rtol=2e-4, atol=1e-4 * detector.threshold
    )


def test_what_was_learned_outlives_a_gap_but_not_a_reset():
    detector, shifted = trained("online"), (signal(1500, seed=1) + 3 * DEVIATIONS).astype(np.float32)
    stream = detector.stream()
    fresh = stream.push(shifted)
    after_gap = stream.push(shifted, breaks=(0,))
    assert np.nanmean(after_gap.channel_error[:40]) < np.nanmean(fresh.channel_error[:40]) / 3
    stream.reset()
    np.testing.assert_array_equal(stream.push(shifted).score, fresh.score)


def test_learning_pauses_and_resumes():
    stream = trained("online").stream()
    for on in (False, True):
        stream.learning = on
        assert stream.learning == on


def test_a_row_may_come_by_name_and_the_verdict_names_the_channel():
    stream, rows = trained("windowed").stream(), signal(6)
    rows[5, 1] += 100 * DEVIATIONS[1]
    *_, verdict = (stream.step(dict(zip(CHANNELS[::-1], row[::-1], strict=True))) for row in rows)
    assert (verdict.alarm, verdict.channel) == (True, "pressure")


@pytest.mark.parametrize(
    ("row", "message"), [([1, 2], "3 numbers"), (["a", 1, 2], "3 numbers"), ({"strain": 1}, "'pressure'")]
)
def test_a_bad_row_is_refused(row, message):
    with pytest.raises(edgezoo.InputError, match=message):
        trained("online").stream().step(row)


def test_a_state_that_is_damaged_or_anothers_is_refused(tmp_path):
    path = tmp_path / "a.state"
    trained("windowed").stream().save(path)
    with pytest.raises(edgezoo.InputError, match="another detector"):
        trained("online").stream(path)
    path.write_text(path.read_text().replace('"seen": 0', '"seen": 1'))
    with pytest.raises(edgezoo.InputError, match="damaged"):
        trained("windowed").stream(path)


def test_push_takes_lists_and_refuses_bad_rows_or_times_before_it_takes_any():
    stream = Stream(Summing())
    for rows, time, message in [([1, 2], [0], "2 rows and 1 times"), (["a"], None, "of numbers")]:
        with pytest.raises(edgezoo.InputError, match=message):
            stream.push(rows, time)
    np.testing.assert_array_equal(stream.push([1, 2, 3], [0, 1, 2]).score, [N, N, 6])
