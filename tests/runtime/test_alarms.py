import copy
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import edgezoo
from edgezoo.runtime.alarms import AlarmRule, running_mean
from edgezoo.runtime.engine import Steps
from edgezoo.runtime.spec import Spec

RULE = AlarmRule(typical=1.0, faint=0.5, clear=0.25, memory=4, hold=3, silence=4)  # Levels 9, 5, 3 and 1.
N = np.nan


class Echo:
    """An engine whose score is the newest reading."""

    def __init__(self, rule=RULE, **fields):
        self.spec = replace(Spec("echo", ["a"], 1, 1, 0, 9.0, [0.0], 2, "none", alarm=rule), **fields)

    def run(self, windows, state):
        score = windows[:, -1, 0]
        return Steps(score, score > 9, np.ones(len(score), bool), np.abs(windows), state)


def scored(readings, rule=RULE, **fields):
    return edgezoo.Scorer(Echo(rule, **fields)).score(np.array(readings, np.float32))


def alarms(readings, rule=RULE, **fields):
    return "".join(".#"[int(alarm)] for alarm in scored(readings, rule, **fields).alarm)


def test_a_large_fault_raises_at_once_and_holds_until_the_score_has_stayed_low():
    assert alarms([1, 9, 1, 1, 9.1, 1, 1, 1, 1, 1]) == "....####.."
    assert alarms([10, 1, 1, 3.1, 1, 1, 3, 1, 1]) == "#######.."


def test_a_faint_fault_raises_when_its_evidence_has_added_up():
    assert alarms([7] * 6) == "...###"  # The evidence is 1.5, 2.6, 3.5 and 4.1, where 4 is needed.
    assert alarms([5] * 60) == "." * 60
    assert alarms([7, 1] * 30) == "." * 60


def test_evidence_raises_nothing_while_the_score_is_low():
    assert alarms([9] * 8 + [1, 4, 6], replace(RULE, hold=0)) == "..######..#"


def test_only_a_rule_that_neither_holds_nor_hears_silence_is_plain():
    assert AlarmRule(typical=1, sensitivity=2).is_plain
    assert not any(AlarmRule(**one).is_plain for one in ({"silence": 0}, {"hold": 1}, {"clear": 0.5}))


def test_a_huge_fault_leaves_no_evidence_that_outlasts_it():
    assert alarms([1e30, 1, 1, 1, 1, 1, 6, 1]) == "####...."


def test_an_alarm_holds_through_a_gap_and_its_warm_up():
    assert alarms([1, 1, 10, N, N, N, 1, 1, 1, 1, 1, 1], window=2) == "..########.."


def test_readings_that_stop_raise_an_alarm_that_says_so():
    result = scored([1, 1, *[N] * 7, 1, 1])
    assert result.silent.tolist() == result.alarm.tolist() == [False] * 6 + [True] * 3 + [False] * 2
    assert result.events == [edgezoo.Event(2, 8, 0.0, ["a"], 6, True)]
    stream = edgezoo.Scorer(Echo()).stream()
    *waiting, verdict = (stream.step([N]) for _ in range(5))
    assert waiting == [None] * 4 and verdict.alarm and verdict.silent and verdict.channel == "(no readings)"
    assert not stream.step([10]).silent


def test_silence_says_so_while_the_last_good_readings_are_still_scored():
    stream = edgezoo.Scorer(Echo(max_gap=9)).stream()
    *_, quiet, silent = (stream.step([reading]) for reading in [1, *[N] * 5])
    assert (quiet, silent) == ((1, False, "a"), (1, True, "(no readings)"))


def test_without_a_rule_an_alarm_is_a_score_above_the_threshold():
    assert alarms([9, 10, 8, 10, N, N, N, N, N, N, 1], None) == ".#.###....."


def test_an_event_lies_where_the_score_rose_and_fell():
    (faint,) = scored([1] * 10 + [7] * 10 + [1] * 10).events
    assert (faint.start, faint.raised, faint.end) == (10, 13, 19)
    (large,) = scored([1] * 9 + [4, 20, 20] + [1] * 10).events
    assert (large.start, large.raised, large.end) == (10, 10, 11)


def test_sensitivity_divides_the_way_from_the_typical_score_to_every_level(tmp_path):
    detector = edgezoo.Scorer(Echo())
    keen = detector.with_sensitivity(2)
    assert keen.spec.alarm_rule.levels(keen.threshold) == (5, 3, 2, 1)
    assert detector.threshold == keen.with_sensitivity(1).threshold == 9
    assert Spec.from_json(keen.spec.to_json(), "it") == keen.spec

    stream = detector.stream()
    assert not stream.step([6]).alarm
    twin, stream.sensitivity = copy.copy(stream), 2
    stream.save(tmp_path / "state")
    assert stream.step([6]).alarm and not twin.step([6]).alarm
    stream.reset()
    assert stream.sensitivity == detector.stream(tmp_path / "state").sensitivity == 2
    stream.save(tmp_path / "state")
    assert detector.stream(tmp_path / "state").sensitivity == 2


@pytest.mark.parametrize("value", [0, -1, N, np.inf, "2", None])
def test_a_sensitivity_without_meaning_is_refused(value):
    with pytest.raises(edgezoo.InputError, match="1 is as trained"):
        edgezoo.Scorer(Echo()).with_sensitivity(value)


@pytest.mark.parametrize(
    "wrong", [{"memory": 3}, {"hold": -1}, {"clear": 0.6}, {"faint": 2}, {"typical": N}, {"sensitivity": 0}]
)
def test_a_rule_that_makes_no_sense_is_damaged_metadata(wrong):
    with pytest.raises(edgezoo.InputError, match="damaged"):
        Spec.from_json(Echo(replace(RULE, **wrong)).spec.to_json(), "it")


def test_no_alarm_holds_from_one_example_into_the_next():
    result = edgezoo.Scorer(Echo()).score(np.array([[1, 10], [1, 1]]), examples=True)
    assert result.alarm.tolist() == [False, True, False, False]


def test_the_running_mean_of_a_long_series_is_the_recurrence():
    values, mean, wanted = np.random.default_rng(0).exponential(size=3000), 0.5, []
    for value in values:
        wanted.append(mean := mean + (value - mean) / 2)
    np.testing.assert_allclose(running_mean(values, 2, 0.5), wanted)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(st.sampled_from([N, N, 1, 1, 2, 4, 6.1, 8.3, 50]), min_size=1, max_size=60), st.integers(1, 9)
)
def test_whole_in_chunks_and_through_a_saved_state_agree_with_the_rule_in_plain_words(
    tmp_path_factory, readings, size
):
    whole = scored(readings)
    on, evidence, calm, empty, wanted = False, 0, 0, 0, []
    for reading, score in zip(readings, whole.score.tolist(), strict=True):
        empty = empty + 1 if np.isnan(reading) else 0
        if not np.isnan(score):
            evidence += (min(score, 9) - 1 - evidence) / 4
            calm = 0 if score > 3 else calm + 1
            on = score > 9 or (score > 5 and evidence > 4) or (on and calm <= 3)
        wanted.append(on or empty > 4)
    assert whole.alarm.tolist() == wanted

    detector, path, found = edgezoo.Scorer(Echo()), tmp_path_factory.getbasetemp() / "alarm.state", []
    stream, rows = detector.stream(), np.array(readings, np.float32)[:, None]
    for at in range(0, len(rows), size):
        found += stream.push(rows[at : at + size]).alarm.tolist()
        stream.save(path)
        stream = detector.stream(path)
    assert found == wanted


def eventful(runs):
    rng = np.random.default_rng(0)
    return np.repeat(rng.choice([N, N, 1, 1, 2, 3, 4, 6.1, 8.3, 9, 50], runs), rng.integers(1, 8, runs))


@pytest.mark.parametrize("size", [1, 2, 3, 7])
def test_no_verdict_depends_on_where_a_chunk_ends(monkeypatch, size):
    rows, breaks = eventful(200).astype(np.float32)[:, None], (10, 101, 500)
    whole = edgezoo.Stream(Echo(window=2)).push(rows, breaks=breaks)
    monkeypatch.setattr("edgezoo.runtime.feeder.CHUNK_ROWS", size)
    np.testing.assert_equal(edgezoo.Stream(Echo(window=2)).push(rows, breaks=breaks), whole)


@pytest.mark.parametrize("rule", [RULE, None])
def test_samples_averaged_onto_a_grid_give_the_verdicts_of_its_rows(rule):
    rows = edgezoo.Stream(Echo(rule))
    samples = edgezoo.Stream(Echo(rule, reading={"resample": 2.0, "missing": [-1]}))
    for at, reading in enumerate(eventful(100)):
        samples.step([-1], 2 * at - 1.5)
        samples.step([reading - 1.5], 2 * at - 1)
        assert samples.step([reading + 1.5], 2 * at) == pytest.approx(rows.step([reading]), nan_ok=True)


@pytest.mark.parametrize("rule", [RULE, None, AlarmRule(silence=4), AlarmRule(hold=2)])
def test_the_lines_in_the_docs_for_a_bare_file_give_the_alarms_of_a_stream(rule):
    page, names = (Path(__file__).parents[2] / "docs/guides/export.md").read_text(), {}
    exec(re.search(r"```python\n(def alarm_rule.*?)```", page, re.DOTALL)[1], names)
    readings = eventful(400)
    result, alarm = scored(readings, rule), names["alarm_rule"](json.loads(Echo(rule).spec.to_json()))
    rows = zip(result.score.tolist(), np.isfinite(readings), strict=True)
    assert [alarm(None if np.isnan(score) else score, read) for score, read in rows] == result.alarm.tolist()
