import pytest
import torch

from edgezoo.zoo.layers.clustering import cluster
from edgezoo.zoo.layers.forecast import ForecastError
from edgezoo.zoo.layers.history import History, sample_windows
from edgezoo.zoo.layers.lanes import in_lanes
from edgezoo.zoo.layers.prototypes import RESOLUTION, ShapeDistance
from edgezoo.zoo.layers.relations import RelationError
from edgezoo.zoo.layers.stateful import State


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


def test_history_carries_on_from_one_call_to_the_next():
    history = History(3, 1)
    state = State.fresh(history, 0)
    assert history(torch.tensor([[1.0], [2.0]]), state=state)[:, :, 0].tolist() == [[0, 0, 1], [0, 1, 2]]
    assert history(torch.tensor([[3.0], [4.0]]), state=state)[:, :, 0].tolist() == [[1, 2, 3], [2, 3, 4]]


def test_no_sampled_window_spans_two_series():
    series = [torch.arange(10.0)[:, None], torch.zeros(2, 1), torch.arange(100.0, 110.0)[:, None]]
    every = sample_windows(series, 4, most=99)
    assert len(every) == 14 and (every.diff(dim=1) == 1).all()
    assert len(sample_windows(series, 4, most=5)) == 5


def test_each_channel_gets_its_own_clusters_however_rare():
    truth = torch.tensor([[0.0, 5.0, 20.0], [1000.0, 1001.0, 1003.0]])
    points = truth.repeat_interleave(torch.tensor([500, 100, 3]), dim=1)[:, :, None]
    centres = cluster(points + 0.001 * torch.randn(points.shape), 3)
    torch.testing.assert_close(centres[:, :, 0].sort().values, truth, atol=0.01, rtol=0)


def test_identical_points_give_that_point():
    assert cluster(torch.full((1, 5, 2), 7.0), 8).unique().tolist() == [7]


def test_the_forecast_learns_what_no_line_can():
    values = [0.3]
    for _ in range(2000):
        values.append(3.9 * values[-1] * (1 - values[-1]))
    rows = torch.tensor(values)[:, None]
    windows = sample_windows([(rows - rows.mean()) / rows.std()], 2, most=2000)
    forecast = ForecastError(lags=1, units=16, channels=1)
    forecast.solve(windows)
    assert forecast(windows).std() < 0.1  # The best line leaves 0.87.


def test_a_shapes_distance_is_its_rms_difference_whatever_the_level():
    square = torch.tensor([1.0, -1.0]).repeat_interleave(16)[None, :, None]
    layer = ShapeDistance(rows=32, count=2, channels=1)
    layer.solve(square.expand(10, -1, -1))
    found = layer(torch.cat([square + 5, 3 * square, -square]))[:, 0]
    assert found.tolist() == pytest.approx([RESOLUTION, 2, 2], abs=1e-3)


def test_only_related_channels_explain_each_other():
    shared, lone = torch.randn(2, 2000, 1, 1)
    relation = RelationError(3)
    explained = relation.solve(torch.cat([shared, -shared, lone], dim=2), play=torch.zeros(3))
    assert explained.tolist() == pytest.approx([1, 1, 0], abs=0.01)
    assert relation(torch.tensor([[[2.0, -1.0, 0.0]]]))[0, :2].tolist() == pytest.approx([1, 1], abs=0.03)


def test_many_steps_in_lanes_give_what_each_gives_alone():
    def work(x, weight):
        return (x * weight).amax(dim=1)

    x, weight = torch.randn(100, 5, 3), torch.randn(5, 3)
    assert torch.equal(in_lanes(work, x, weights=[weight]), work(x, weight))
