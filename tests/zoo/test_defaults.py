"""The default configs of the papers' models are small, and useful as they are."""

import numpy as np
import pytest

import edgezoo
from edgezoo.demo.pump import normal_running
from edgezoo.export import bench, export
from edgezoo.train.config import resolve
from edgezoo.zoo.network import count_weights

ONLINE = ["rls-esn", "os-elm"]
WINDOWED = ["esn-ae", "vanilla-esn-ae", "lstm-ae", "gru-ae", "lstm-forecaster", "scvae"]


@pytest.mark.parametrize("name", ONLINE + WINDOWED)
def test_weights_take_at_most_half_of_256_kb_at_eight_channels(name):
    assert 4 * count_weights(resolve(name).model, 8) <= 128 * 1024


def test_scvae_fits_a_small_microcontroller(tmp_path):
    """Its feature maps make it the neediest of those that are meant for one."""
    rows = np.random.default_rng(0).standard_normal((100, 8))
    export(edgezoo.fit(rows, "scvae", trainer={"max_epochs": 1}), tmp_path / "pump", "c")
    assert bench(tmp_path / "pump", "cortex-m4f", max_flash="256KB", max_ram="64KB")["missed"] == []


@pytest.mark.parametrize("name", ONLINE)
def test_an_online_learner_is_quiet_on_one_normal_channel_and_finds_a_step(name):
    detector = edgezoo.fit(normal_running(2000).values[:, :1], name)
    faulty = edgezoo.inject_fault(
        normal_running(5000, seed=2).values[:, :1], "burst", 4900, length=100, size=2
    )
    alarm = detector.score(faulty).alarm
    assert alarm[:4900].mean() < 0.02 and alarm[4900:4916].any()
