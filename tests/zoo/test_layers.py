import numpy as np
import pytest
import torch

import edgezoo
from edgezoo.checks.subject import DEVIATIONS, signal
from edgezoo.zoo.layers import MovingAverage, RlsReadout, StatefulLayer, StreamReservoir
from edgezoo.zoo.layers.hotelling import AdaptiveHotelling
from edgezoo.zoo.layers.reservoir import recurrent_weights


@pytest.mark.parametrize("units", [1, 2, 10])
def test_a_tiny_sparse_reservoir_has_the_radius_asked_for(units):
    for seed in range(200):
        torch.manual_seed(seed)
        matrix = recurrent_weights(units, 0.1, 0.9)
        torch.manual_seed(seed)
        assert torch.equal(matrix, recurrent_weights(units, 0.1, 0.9))
        assert np.abs(np.linalg.eigvals(matrix.double().numpy())).max() == pytest.approx(0.9, abs=1e-3)
        assert matrix.abs().max() <= 1.8


def trained_readout(**settings):
    readout = RlsReadout(6, 2, **settings)
    readout.solve([(torch.randn(50, 6), torch.randn(50, 2))])
    return readout


@pytest.mark.parametrize(
    ("make", "shapes"),
    [
        (lambda: StreamReservoir(3, 12, leak=0.6), [(3,)]),
        (
            lambda: StreamReservoir(3, 12, radius=1.0, input_scale=0.01),
            [(3,)],
        ),  # Too slow to forget for lanes.
        (lambda: StreamReservoir(3, 12, feedback=False), [(3,)]),
        (lambda: MovingAverage(5, 3), [(3,)]),
        (lambda: trained_readout(forgetting=0.99), [(6,), (2,)]),
        (lambda: trained_readout(forgetting=0.99, clip=2.5), [(6,), (2,)]),
        (lambda: trained_readout(forgetting=0.95, ridge=30), [(6,), (2,)]),  # Meets the cap on the trace.
        (lambda: AdaptiveHotelling(0.99, 2.0), [()]),
    ],
)
@torch.no_grad()
def test_a_scan_equals_its_steps(make, shapes):
    torch.manual_seed(0)
    layer, inputs = make(), tuple(torch.randn(900, *shape) for shape in shapes)
    learn = (torch.arange(900) % 300 >= 20).float()
    expected, _ = StatefulLayer.scan(layer, inputs, layer.initial(), learn)
    first, middle = layer.scan(tuple(x[:800] for x in inputs), layer.initial(), learn[:800])
    second, _ = layer.scan(tuple(x[800:] for x in inputs), middle, learn[800:])
    torch.testing.assert_close(torch.cat([first, second]), expected, rtol=1e-4, atol=1e-4)


def test_fast_forgetting_survives_100000_constant_rows(tmp_path):
    detector = edgezoo.fit(signal(2000), model={"name": "rls-esn", "forgetting": 0.99})
    rows = np.concatenate([np.tile(signal(1), (100_000, 1)), signal(3000, seed=1)])
    rows[-100] += 20 * DEVIATIONS
    for scorer in (detector, edgezoo.load(edgezoo.export.export(detector, tmp_path / "d.tflite")["path"])):
        result = scorer.score(rows)
        assert np.isfinite(result.score[100:]).all()
        assert result.alarm[-100]
        assert result.alarm[-1100:-100].mean() < 0.1


def test_one_huge_spike_does_not_blind_an_online_learner():
    detector = edgezoo.fit(signal(2000), "rls-esn")
    rows = signal(1000, seed=1)
    rows[300] += 10_000 * DEVIATIONS
    rows[900] += 5 * DEVIATIONS
    alarm = detector.score(rows).alarm
    assert alarm[300] and alarm[900] and alarm[500:900].mean() < 0.1
