import numpy as np
import pytest
import torch
from scipy.signal import lfilter

import edgezoo
from edgezoo.core.errors import InputError
from edgezoo.export import bench, export
from edgezoo.zoo.layers import State
from tests.train.machines import fit_and_warnings

LOAD, TWIN, WAVE, NOISE = range(4)
FAULT = slice(600, 800)


def machine(rows, seed):
    """Two sensors of one wandering load, a wave, and white noise."""
    generator = np.random.default_rng(seed)
    load = lfilter([0.2], [1, -0.98], generator.normal(size=rows))
    clean = np.column_stack([load, load, np.sin(np.arange(rows) / 5), np.zeros(rows)])
    return clean + generator.normal(0, 0.1, clean.shape)


def fit(data, threshold=None, config="multiscale-hindsight", **settings):
    return edgezoo.fit(data, config, model=settings, threshold=threshold)


@pytest.fixture(scope="module", params=["multiscale", "multiscale-hindsight"])
def detector(request):
    return fit(machine(6000, seed=0), config=request.param)


def stuck(rows):
    rows[FAULT, NOISE] = 0


def twins_part(rows):
    rows[FAULT, TWIN] += np.linspace(0, 1.5, 200)


def wave_speeds_up(rows):
    rows[FAULT, WAVE] += np.sin(120 + np.arange(200) / 3.8) - np.sin(np.arange(600, 800) / 5)


@pytest.mark.parametrize(
    ("fault", "culprits"), [(stuck, {NOISE}), (twins_part, {LOAD, TWIN}), (wave_speeds_up, {WAVE})]
)
def test_faults_within_the_normal_range_alarm_and_are_blamed(detector, fault, culprits):
    rows = machine(1400, seed=1)
    healthy = detector.score(rows)
    assert healthy.alarm.mean() < 0.02
    fault(rows)
    result = detector.score(rows)
    late = slice(750 + detector.delay, 780 + detector.delay)
    assert result.alarm[late].all() and not healthy.alarm[late].any()
    assert set(result.channel_error[late].argmax(axis=1)) <= culprits
    forgotten = FAULT.stop + max(256, detector.spec.warmup)
    np.testing.assert_array_equal(result.score[forgotten:], healthy.score[forgotten:])


@pytest.mark.parametrize("detector", ["multiscale"], indirect=True)
def test_a_clear_fault_is_raised_within_eight_rows_whichever_turn_it_begins_in(detector):
    for start in range(700, 707):
        rows = machine(760, seed=1)
        rows[start:, WAVE] += 1
        assert start <= np.flatnonzero(detector.score(rows).alarm)[0] < start + 8


@pytest.mark.parametrize("detector", ["multiscale"], indirect=True)
def test_no_distance_rests_on_rows_from_before_the_warm_up(detector):
    model, rows = detector.model, torch.from_numpy(machine(400, seed=1)).float()
    for changed in range(1, 8):
        other = torch.cat([rows[:changed] + 5, rows[changed:]])
        first, second = (model.distances(each, State.fresh(model, 0)) for each in (rows, other))
        assert torch.equal(first[changed + model.warmup :], second[changed + model.warmup :])


def test_a_distance_taken_in_turns_is_one_of_the_last_few_that_every_row_would_give():
    rows = machine(1500, seed=0)
    every_row, in_turns = (fit(rows, config="multiscale", turns=turns).model for turns in (1, 7))
    scaled = torch.from_numpy(rows).float()
    fresh, held = (model.distances(scaled, State.fresh(model, 0))[300:] for model in (every_row, in_turns))
    shapes, at_every_row = slice(4, 8), [0, 1, 2, 3, 8, 9, 10]
    torch.testing.assert_close(held[:, at_every_row], fresh[:, at_every_row])
    gaps = (fresh[:, shapes].unfold(0, 7, 1) - held[6:, shapes, :, None]).abs()
    assert gaps.amin(dim=3).max() < 1e-3 < gaps[..., -1].max()


@pytest.mark.parametrize("delay", [0, 5, 40, 128])
def test_the_score_of_a_spike_peaks_delay_rows_later(delay):
    rows = machine(2500, seed=0)[:, [WAVE]]
    detector = fit(rows[:1500], delay=delay)
    rows[2000] += 3
    assert detector.delay == delay
    assert np.nanargmax(detector.score(rows).score) == pytest.approx(2000 + delay, abs=1)


def test_a_huge_spike_alarms_at_once_despite_the_delay(detector):
    rows = machine(1000, seed=1)
    rows[700, NOISE] += 10
    assert detector.score(rows).alarm[699:701].tolist() == [False, True]


@pytest.mark.parametrize(
    ("lengths", "channels", "span"),
    [([13], 1, 8), ([400], 8, 64), ([1279], 1, 128), ([1280], 4, 256), ([1280], 5, 128), ([96] * 30, 1, 32)],
)
def test_it_sizes_itself_from_the_rows_and_the_channels(lengths, channels, span):
    generator = np.random.default_rng(0)
    detector = fit([generator.normal(size=(rows, channels)) for rows in lengths])
    assert (detector.config["model"]["span"], detector.delay) == (span, span // 2)


def test_the_resolved_config_repeats_the_fit():
    rows = machine(400, seed=0)
    first = fit(rows)
    assert edgezoo.fit(rows, first.config).threshold == first.threshold


def test_a_channel_that_wandered_in_training_may_wander_on():
    rows = np.random.default_rng(0).normal(size=(4000, 3))
    rows[:, 0] = 0.02 * rows[:, 0] + np.arange(4000) / 1000
    discounted, plain = (fit(rows[:1000], drift_discount=amount).score(rows) for amount in (20, 0))
    assert discounted.channel_error[-1, 0] < plain.channel_error[-1, 0] / 5


def test_false_alarms_come_at_about_the_rate_asked_for():
    rows = np.random.default_rng(0).normal(size=(150_000, 1))
    assert 0.005 < fit(rows[:100_000], {"q": 0.99}).score(rows[100_000:]).alarm.mean() < 0.02


def test_noiseless_data_is_quiet_and_exports(tmp_path):
    wave = np.sin(2 * np.pi * np.arange(2000) / 24)
    rows = np.column_stack([wave, wave, wave > 0.1])
    detector = fit(rows[:1500])
    assert not detector.score(rows).alarm.any()
    assert export(detector, tmp_path / "wave.onnx")["verified"]["max_relative_error"] < 1e-4


@pytest.mark.parametrize("part", ["forecast", "shape", "summary"])
def test_each_part_works_alone(part):
    rows = machine(2000, seed=0)[:, [WAVE, NOISE]]
    detector = fit(rows[:1000], parts=[part])
    rows[1500:1520, 0] += 3
    result = detector.score(rows)
    peak = np.nanargmax(result.score)
    assert result.alarm[peak] and result.channel_error[peak].argmax() == 0
    assert 1490 <= peak - detector.delay <= 1530


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [({"span": 100}, "64, 128"), ({"delay": 129}, "128"), ({"parts": ["relation"]}, "forecast, shape or")],
)
def test_a_bad_setting_is_refused_with_the_choices(settings, remedy):
    with pytest.raises(InputError, match=f"model.{next(iter(settings))}.*{remedy}"):
        fit(machine(400, seed=0), **settings)


@pytest.mark.parametrize(("channels", "flash_kb", "ram_kb"), [(1, 32, 8), (8, 128, 24)])
def test_it_fits_a_cortex_m4_in_float32(tmp_path, channels, flash_kb, ram_kb):
    export(edgezoo.fit(np.random.default_rng(0).normal(size=(1500, channels))), tmp_path / "pump", "c")
    figures = bench(tmp_path / "pump", "cortex-m4f")
    assert figures["flash_bytes"] <= flash_kb * 1024 and figures["ram_bytes"] <= ram_kb * 1024


@pytest.mark.filterwarnings("ignore:multiscale is made for unbroken")
def test_the_shortest_span_takes_no_turns_and_so_needs_no_more_rows():
    detector = edgezoo.fit(machine(1200, seed=0).reshape(-1, 12, 4))
    assert (detector.config["model"]["turns"], detector.spec.first_verdict_rows) == (1, 12)


def test_short_examples_are_pointed_to_a_model_that_judges_them_whole():
    examples = machine(960, seed=0).reshape(10, 96, 4)
    assert "first 47 of each example's 96 rows" in (said := fit_and_warnings(examples)[1])
    assert "esn-ae" in said
    for data, model in ((examples, "vanilla-esn-ae"), (examples.reshape(2, -1, 4), {"span": 16})):
        assert "each example" not in fit_and_warnings(data, model=model)[1]
