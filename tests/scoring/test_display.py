from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import edgezoo


@pytest.fixture(autouse=True)
def no_windows():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def test_a_plot_has_the_readings_the_score_and_the_events(detector, today):
    result = detector.score(today)
    figure = result.plot()
    assert [axes.get_ylabel() for axes in figure.axes] == [*detector.channels, "score"]
    assert figure.axes[-1].get_xlabel() == "time (Europe/Berlin)"
    assert len(figure.axes[0].collections[0].get_paths()) == len(result.events) > 0
    with pytest.raises(edgezoo.InputError, match="Did you mean 'current_a'"):
        result.plot(["current"])


def test_thinning_keeps_a_single_spike(detector, today):
    rows = np.tile(today.to_numpy()[:270], (100, 1))
    rows[12345, 0] = 900
    result = detector.score(rows)
    readings, score = (axes.lines[0].get_ydata() for axes in result.plot("flow_lpm").axes)
    assert len(readings) < len(rows) / 3
    assert (readings.max(), np.nanmax(score)) == (900, np.nanmax(result.score))


def test_a_result_without_any_score_or_readings_is_still_shown():
    blank, quiet = np.full((9, 1), np.nan, np.float32), np.zeros(9, bool)
    result = edgezoo.Result(blank[:, 0], quiet, blank, quiet, ["a"], 1.0, 0)
    assert "no event" in result._repr_html_() and len(result.plot().axes) == 1


def test_a_notebook_shows_events_and_escapes_names(detector, today):
    names = ["<b>a", "$^$", "<script>", "d", "e"]
    renamed = edgezoo.Scorer(detector.engine)
    renamed.spec = replace(detector.spec, channels=names)
    result = renamed.score(today.set_axis(names, axis=1))
    for html in (renamed._repr_html_(), result._repr_html_()):
        assert "&lt;script&gt;" in html and "<script>" not in html
    assert "2025-10-26 02:01:" in html and "data:image/png" in html
    result.plot().canvas.draw()
    assert repr(result).startswith("Result(rows=600, in_alarm=")
    assert "window=4" in detector._repr_html_()


def test_an_artifact_shows_its_format(pump_run):
    assert "onnx, float32" in edgezoo.load(pump_run.onnx)._repr_html_()


def test_a_break_may_lie_at_either_end(detector, today):
    recording = replace(edgezoo.read(today), breaks=(0, 300, len(today)))
    readings = detector.score(recording).plot("flow_lpm").axes[0].lines[0].get_ydata()
    assert np.isnan(readings).sum() == 1
