from dataclasses import replace

import numpy as np
import pytest

from edgezoo import Recording
from edgezoo.evaluation.headline import call_figures, headline
from tests.evaluation.test_calls import marked

ROWS = Recording(np.zeros((2880, 1), np.float32), ["a"], labels=marked((500, 600), rows=2880))
ALARM = marked((506, 620), (2000, 2010), (2500, 2501), (2600, 2601), rows=2880)


def test_calls_a_day_count_the_time_watched_and_not_a_long_gap():
    minutes = np.arange(2880) + 100_000 * (np.arange(2880) >= 1000)
    timed = replace(ROWS, time=np.datetime64("2025-01-01", "m") + minutes, breaks=(1000,))
    figures = call_figures([timed], [ALARM])
    assert (figures["nuisance_per_day"], figures["lateness_seconds"]) == pytest.approx((1.5, 360))
    assert headline(figures, "row") == {
        "faults found": "1 of 1",
        "nuisance calls": "3 (1.5 a day)",
        "median lateness": "6 rows (6 minutes)",
        "alarm F1": "0.400",
        "normal rows in alarm": "0.5%",
    }


def test_a_short_clip_gets_its_length_and_no_rate_a_day():
    figures = call_figures([replace(ROWS, interval=1 / 64)], [ALARM])
    assert headline(figures, "row")["nuisance calls"] == "3 (in 45 seconds)"


def test_without_a_clock_there_are_no_figures_in_time():
    figures = call_figures([ROWS], [ALARM])
    assert (figures["lateness"], figures["nuisance_per_day"], figures["lateness_seconds"]) == (6, None, None)


def test_separate_examples_have_no_lateness():
    figures = call_figures([replace(ROWS, example_length=20, interval=1.0)], [ALARM])
    assert (figures["faults"], figures["faults_found"], figures["nuisance_calls"]) == (5, 5, 4)
    assert (figures["lateness"], figures["nuisance_per_day"]) == (None, None)
