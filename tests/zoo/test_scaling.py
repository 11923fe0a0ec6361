"""data.scale minmax-by-position: what the model is given, what is kept of it, and where it is refused."""

import numpy as np
import pytest
import torch

import edgezoo
from edgezoo.export import export
from edgezoo.train import DataModule, create_model

BY_POSITION = {"scale": "minmax-by-position"}
LENGTH, QUIET_ROW = 12, 3


def cycles(count, seed=0):
    """[count, LENGTH, 2]. One row varies a thirtieth as much as the others, and the first not at all."""
    noise = np.random.default_rng(seed).uniform(-1, 1, (count, LENGTH, 2))
    noise[:, 0], noise[:, QUIET_ROW] = 0, noise[:, QUIET_ROW] / 30
    return (100 + 0.3 * np.sin(np.arange(LENGTH))[:, None] + noise).astype(np.float32)


@pytest.fixture(scope="module")
def detector():
    return edgezoo.fit(cycles(200), "esn-ae", data=BY_POSITION, trainer={"max_epochs": 10})


def test_training_and_scoring_see_each_position_between_0_and_1():
    data = DataModule(
        cycles(200), create_model("esn-ae", 2, model={"window": LENGTH, "stride": LENGTH}), data=BY_POSITION
    )
    trained_on, early = data.train.take(torch.arange(len(data.train))), cycles(200)[:160]
    expected = (early - early.min(axis=0))[:, 1:] / np.ptp(early, axis=0)[1:]
    np.testing.assert_allclose(trained_on[:, 1:], expected, atol=1e-5)
    assert not trained_on[:, 0].any()
    assert torch.equal(data.training.network.scaler.windows(torch.from_numpy(early)), trained_on)


@pytest.mark.parametrize("model", ["vanilla-esn-ae", "esn-ae"])
def test_a_fault_in_a_quiet_position_shows_only_when_scaled_by_position(model):
    faulty = cycles(20, seed=1)
    faulty[:, QUIET_ROW] += 0.4
    found = [
        edgezoo.fit(cycles(200), model, data={"scale": scale}, trainer={"max_epochs": 10})
        .score(faulty)
        .alarm[LENGTH - 1 :: LENGTH]
        .sum()
        for scale in ("minmax", "minmax-by-position")
    ]
    assert found[0] <= 2
    assert found[1] == 20


def test_dada_scales_each_position_of_its_period():
    rows = cycles(200).reshape(-1, 2)
    dada = edgezoo.fit(rows, "dada", model={"window": LENGTH}, data=BY_POSITION, trainer={"max_epochs": 2})
    scaled = dada.network.scaler.windows(torch.from_numpy(cycles(200)[:160]))
    np.testing.assert_allclose(scaled.amax(dim=0)[1:], 1, atol=1e-5)


def test_a_checkpoint_keeps_the_positions(detector, tmp_path):
    detector.save(tmp_path / "d.safetensors")
    loaded = edgezoo.load(tmp_path / "d.safetensors")
    np.testing.assert_array_equal(loaded.score(cycles(5, 1)).score, detector.score(cycles(5, 1)).score)


@pytest.mark.parametrize(
    ("name", "form", "precision", "tolerance"),
    [
        ("d.onnx", "onnx", "float32", 1e-3),
        ("d.tflite", "tflite", "int8", 0.1),
        ("d", "c", "q20", 1e-2),
    ],
)
def test_an_export_keeps_the_positions(detector, tmp_path, name, form, precision, tolerance):
    export(detector, tmp_path / name, form, precision=precision)
    found = edgezoo.load(tmp_path / name).score(cycles(5, 1)).score
    np.testing.assert_allclose(found, detector.score(cycles(5, 1)).score, rtol=tolerance)


@pytest.mark.parametrize(
    ("model", "data", "cause"),
    [
        ("esn-ae", cycles(50).reshape(-1, 2), "rows that slide"),
        ("multiscale", cycles(50), "does not judge a window"),
        ("rls-esn", cycles(50), "does not judge a window"),
        ("spectral", cycles(500).reshape(-1, 2), "does not judge a window"),
    ],
)
def test_it_is_refused_where_a_position_has_no_meaning(model, data, cause):
    with pytest.raises(edgezoo.InputError, match=f"{cause}.* Set data.scale to minmax"):
        edgezoo.fit(data, model, data=BY_POSITION)
