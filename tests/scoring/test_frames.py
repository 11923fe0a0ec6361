import pickle
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal, assert_index_equal

import edgezoo

pytestmark = pytest.mark.filterwarnings("ignore::edgezoo.EdgezooWarning")
ORDER = np.random.default_rng(0).permutation(600)


def in_polars(frame):
    times = pl.Series("when", frame.index.tz_convert(None).to_numpy().astype("datetime64[ms]"))
    when = times.dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Berlin")
    return pl.DataFrame({"when": when, **{name: frame[name].tolist() for name in frame}})


def test_a_pandas_frame_joins_back_across_the_end_of_summer_time(detector, today):
    result = detector.score(today)
    joined = today.join(result.to_frame(errors=True))
    assert_index_equal(joined.index, today.index)
    assert_array_equal(joined["score"], result.score)
    assert_array_equal(joined["alarm"], result.alarm)
    assert_array_equal(joined["error_current_a"], result.channel_error[:, 2])
    assert joined["channel"].iloc[:3].isna().all()
    assert_array_equal(joined["channel"].iloc[3:], today.columns[result.channel_error[3:].argmax(axis=1)])
    assert_frame_equal(pickle.loads(pickle.dumps(result)).to_frame(), result.to_frame())


@pytest.mark.parametrize(
    "rows", [ORDER, np.arange(600)[::-1], np.r_[0:400, 250:600]], ids=["shuffled", "reversed", "overlapping"]
)
def test_each_row_keeps_its_verdict_in_any_order(detector, today, rows):
    expected = detector.score(today).to_frame().iloc[rows]
    assert_frame_equal(detector.score(today.iloc[rows]).to_frame(), expected)
    assert_frame_equal(detector.score(edgezoo.read(today.iloc[rows])).to_frame(), expected)


def test_rows_that_share_a_time_and_a_clock_that_is_set_back(detector, today):
    for frame in (today.set_axis(today.index[::2].repeat(2)), today.tz_localize(None)):
        result = detector.score(frame)
        assert_array_equal(frame.assign(**result.to_frame())["score"], result.score)


def test_a_row_without_a_time_has_no_verdict(detector, today):
    frame = today.reset_index().set_axis(np.arange(600) * 10).iloc[ORDER]
    frame.loc[3060, "when"] = pd.NaT
    found = detector.score(frame).to_frame()
    assert_index_equal(found.index, frame.index)
    assert np.isnan(found.loc[3060, "score"]) and not found.loc[3060, "alarm"]
    assert_array_equal(found.drop(3060).sort_index()["score"], detector.score(frame.dropna()).score)


def test_resampled_rows_have_the_verdict_of_their_average(detector, today):
    frame = today.drop(today.index[100:108]).iloc[::-1]
    result = detector.score(frame, resample="2s")
    on_grid = pd.Series(result.score, pd.DatetimeIndex(result.time, tz="UTC"))
    assert_array_equal(result.to_frame()["score"], on_grid[frame.index.tz_convert("UTC").ceil("2s")])


def test_a_part_has_only_its_own_rows(detector, today):
    result = detector.score(today.iloc[ORDER], rows="100:400")
    found = result.to_frame().sort_index()
    assert found.index.equals(today.index[100:400])
    assert_array_equal(found["score"], result.score)


def test_a_long_table_has_the_verdict_of_each_rows_time(detector, today):
    long = today.reset_index().melt("when", var_name="sensor").sample(frac=1, random_state=0)
    long.loc[-1] = [today.index[5], "door", 1.0]
    found = detector.score(long).to_frame()
    assert_index_equal(found.index, long.index)
    assert_array_equal(found["score"][:-1], detector.score(today).to_frame()["score"][long["when"][:-1]])
    assert np.isnan(found.loc[-1, "score"])


@pytest.mark.parametrize(("keys", "settings"), [(["a", "b"], {}), ([7, 9], {"name_column": "device"})])
def test_each_machine_of_a_multiindex_has_its_rows(detector, today, keys, settings):
    machines = dict(zip(keys, [today, today + 0.01], strict=True))
    both = pd.concat(machines, names=["device"]).sort_index(level="when")
    joined = both.join(pd.concat(result.to_frame() for result in detector.score(both, **settings)))
    for key, frame in machines.items():
        assert_array_equal(joined.loc[key, "score"], detector.score(frame).score)


def test_polars_keeps_its_own_columns_of_time_and_names(detector, today):
    one = in_polars(today)[ORDER]
    found = detector.score(one).to_frame()
    assert found.columns == ["row", "when", "score", "alarm", "channel"]
    assert found["when"].equals(one["when"], check_dtypes=True) and found["score"].null_count() == 3
    assert_array_equal(found["score"], detector.score(today).score[ORDER])
    both = pl.concat(one.with_columns(device=pl.lit(name, pl.Categorical)) for name in "ab")
    frames = pl.concat(result.to_frame() for result in detector.score(both.lazy()))
    joined = both.join(frames, on=["when", "device"], maintain_order="left")
    assert_array_equal(joined["row"], np.arange(1200))
    assert_array_equal(joined["score"], np.tile(found["score"], 2))


def test_files_and_arrays_are_numbered_in_their_own_order(detector, today, tmp_path):
    today.iloc[ORDER].to_csv(tmp_path / "today.csv")
    result, scores = detector.score(tmp_path / "today.csv"), detector.score(today).score
    assert result.to_frame().columns == ["row", "time", "score", "alarm", "channel"]
    joined = pd.read_csv(tmp_path / "today.csv").join(result.to_frame("pandas"))
    assert_array_equal(joined["time"], today.index[ORDER].tz_convert("UTC"))
    assert_array_equal(joined["score"], scores[ORDER])
    bare = detector.score(today.to_numpy()).to_frame()
    assert bare.columns == ["row", "score", "alarm", "channel"]
    assert_array_equal(bare["score"], scores)


def test_a_recording_that_was_cut_or_joined_is_its_own_source(detector, today):
    whole = edgezoo.read(today)
    cut = replace(whole, values=whole.values[100:], time=whole.time[100:])
    for recording in (cut, edgezoo.read([today[:300], today[300:]])):
        assert_array_equal(detector.score(recording).to_frame()["time"], recording.time)


def test_a_series_gives_a_frame(today):
    series = today["flow_lpm"].tz_convert("+05:30")
    result = edgezoo.fit(series, "vanilla-esn-ae", model={"window": 4, "units": 4}).score(series)
    assert_index_equal(result.to_frame().index, series.index)
    assert result.to_frame("polars")["time"][0] == series.index[0]


@pytest.mark.parametrize("examples", [None, False])
def test_a_buffer_has_its_highest_score(detector, today, examples):
    buffers = pd.DataFrame(today.to_numpy().reshape(30, -1), np.arange(30) + 100)
    result = detector.score(buffers, axes=5, examples=examples)
    found = result.to_frame()
    assert_array_equal(found["score"], np.nanmax(result.score.reshape(30, -1), axis=1))
    assert_array_equal(found["alarm"], result.alarm.reshape(30, -1).any(axis=1))
    highest = 20 * np.arange(30) + np.nanargmax(result.score.reshape(30, -1), axis=1)
    assert_array_equal(found["channel"], today.columns[result.channel_error[highest].argmax(axis=1)])
    assert result.events_frame()["raised"].tolist() == [100 + event.raised // 20 for event in result.events]
    cube = detector.score(today.to_numpy().reshape(30, 20, 5), rows="10:20").to_frame()
    assert cube["row"].to_list() == list(range(10, 20)) and cube["alarm"][5]


def test_events_are_in_the_terms_of_the_input(detector, today):
    result = detector.score(today.iloc[ORDER])
    events, ends = result.events_frame(), [event.end for event in result.events]
    assert ends and events["end"].tolist() == today.index[ends].tolist()
    assert str(events["end"].dt.tz) == "Europe/Berlin" and events["channels"][0].startswith("current_a")
    assert detector.score(in_polars(today)).events_frame()["end"].dtype.time_zone == "Europe/Berlin"
    elapsed = today.set_axis(today.index - today.index[0])
    assert detector.score(elapsed).events_frame()["end"].tolist() == elapsed.index[ends].tolist()
    labelled = detector.score(today.set_axis(np.arange(600) + 50)).events_frame()
    assert labelled["end"].tolist() == [end + 50 for end in ends]
    assert detector.score(today.to_numpy(), rows="20:").events_frame()["end"].to_list() == ends
    for quiet in (today[:100], today[:100].reset_index(drop=True), today[:100].to_numpy()):
        assert detector.score(quiet).events_frame().shape == (0, 7)


def test_stopped_readings_are_named(detector, today):
    today.iloc[100:250] = np.nan
    result = detector.score(today)
    assert set(result.to_frame()["channel"][result.silent]) == {"(no readings)"}


def test_a_library_that_is_absent_or_unknown_names_the_remedy(detector, today, monkeypatch):
    result = detector.score(today.to_numpy())
    with pytest.raises(edgezoo.InputError, match="Did you mean 'pandas'"):
        result.to_frame("panda")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(edgezoo.InputError, match="pip install pandas"):
        result.to_frame("pandas")


def test_a_polars_column_that_is_called_channel_still_joins(detector, today):
    long = in_polars(today).unpivot(index="when", variable_name="channel")
    found = detector.score(long).to_frame()
    assert found.columns == ["row", "when", "channel", "score", "alarm", "channel_right"]
    joined = long.join(found, on=["when", "channel"], maintain_order="left")
    assert_array_equal(joined["row"], np.arange(len(long)))


def test_text_with_offsets_gives_moments_and_not_bare_clock_times(detector, today):
    expected = detector.score(today).events_frame()["end"].tolist()
    for labels in (today.index.map(str), today.index.astype(object)):
        assert detector.score(today.set_axis(labels)).events_frame()["end"].tolist() == expected
    bare = today.set_axis(today.index.tz_convert(None).map(str))
    assert detector.score(bare).events_frame()["end"].dt.tz is None
