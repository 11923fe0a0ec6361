"""SODESN's experiments on eight weather sensors: lost messages, failed sensors and linked reservoirs."""

import functools
from collections.abc import Callable, Mapping

import numpy as np
import torch
from sklearn.linear_model import Ridge
from sklearn.metrics import roc_auc_score

from benchmarks.papers.seeds import SeededRuns, cell
from benchmarks.papers.sensor_networks import PAGE, weather
from benchmarks.record import markdown_table, publish
from benchmarks.runs import Figures
from edgezoo import fit
from edgezoo.core.arrays import Array, Flags, Floats
from edgezoo.runtime.gaps import fill_forward
from edgezoo.train.config import DEFAULT_MODEL
from edgezoo.zoo.layers.reservoir import input_weights, recurrent_weights
from edgezoo.zoo.models.sodesn import Sodesn

SEEDS, NODES, SETTLING, TRAINING_ROWS = range(10), 8, 48, 3200
QUALITIES, FAILURES, DRAWS = (1.0, 0.9, 0.7, 0.5, 0.3, 0.1), (0, 2, 4, 6, 7), 4
HOPS = np.array([1, 0, 1, 2, 2, 1, 2, 3])  # From each node of the grid to a sink at node 1.
FAULT_ROWS, FAULTS_A_NODE, LEAD_ROWS = 24, 3, 100


@functools.cache
def scaled() -> tuple[Floats, Floats]:
    """Training and test rows, in deviations of the training rows. The latter open with some to settle on."""
    rows = weather()
    rows = (rows - rows[:TRAINING_ROWS].mean(axis=0)) / rows[:TRAINING_ROWS].std(axis=0)
    return rows[:TRAINING_ROWS], rows[TRAINING_ROWS - SETTLING :]


@functools.cache
def network(linked: bool, seed: int) -> Sodesn:
    model = {} if linked else {"coupling": 0}
    detector = fit(scaled()[0], "sodesn-paper", model=model, data={"scale": "none"}, seed=seed)
    assert isinstance(detector.model, Sodesn)
    return detector.model


def distributed(linked: bool, seed: int, rows: Floats, lost: Flags | None = None) -> Floats:
    lost = np.zeros((len(rows), NODES, NODES), bool) if lost is None else lost
    return network(linked, seed).simulate(torch.from_numpy(rows), lost)[0].numpy()


@functools.cache
def central(seed: int) -> Callable[[Floats], Array]:
    """For each sensor, an ESN at the sink with all 120 units, fed the other seven. SODESN's settings."""
    settings, torch_rng = network(True, seed).settings, torch.manual_seed(seed)
    units = NODES * settings.units
    recurrent = recurrent_weights(units, 0.1, settings.radius).numpy()
    entry = input_weights(units, NODES, settings.input_scale).numpy()
    bias = (
        torch.empty(units).uniform_(-settings.input_scale, settings.input_scale, generator=torch_rng).numpy()
    )

    def states(rows: Floats) -> Array:
        before = np.zeros((len(rows) + 1, NODES, units), np.float32)
        for at, row in enumerate(rows):
            drive = (row * (1 - np.eye(NODES))) @ entry.T + before[at] @ recurrent.T + bias
            before[at + 1] = before[at] + settings.leak * (np.tanh(drive) - before[at])
        return before[:-1]

    training = scaled()[0][: round(0.8 * TRAINING_ROWS)]  # What SODESN's readouts are fitted on.
    seen, target = states(training)[settings.washout :].astype(float), training[settings.washout :]
    readouts = [
        Ridge(settings.ridge * len(seen)).fit(seen[:, node], target[:, node]) for node in range(NODES)
    ]

    def forecast(rows: Floats) -> Array:
        found = states(rows)
        return np.stack([readout.predict(found[:, node]) for node, readout in enumerate(readouts)], axis=1)

    return forecast


def linear(rows: Floats) -> Array:
    """The trivial baseline: each sensor as a linear function of its neighbours' readings an hour before."""
    training, before = scaled()[0], np.roll(rows, 1, axis=0)
    forecasts = [
        Ridge(1.0).fit(training[:-1, heard], training[1:, node]).predict(before[:, heard])
        for node, heard in enumerate(network(True, 0).reservoirs.sources)
    ]
    return np.stack(forecasts, axis=1)


def held(rows: Floats, lost: Flags) -> Floats:
    return fill_forward(np.where(lost, np.float32("nan"), rows), np.zeros(NODES, np.float32))


def error(forecasts: Array, working: Flags | slice = slice(None)) -> float:
    """Each working sensor's root mean squared error, averaged over them."""
    return float(np.sqrt(((forecasts - scaled()[1])[SETTLING:, working] ** 2).mean(axis=0)).mean())


def link_run(quality: float, seed: int) -> Figures:
    rows, rng = scaled()[1], np.random.default_rng(seed)
    lost, luck = rng.random((len(rows), NODES, NODES)) > quality, rng.random(rows.shape)
    return {
        "linked": error(distributed(True, seed, rows, lost)),
        "unlinked": error(distributed(False, seed, rows, lost)),
        "central": error(central(seed)(held(rows, luck > quality**HOPS))),
        "one hop": error(central(seed)(held(rows, luck > quality))),
        "linear": error(linear(held(rows, luck > quality))),
    }


def failure_run(count: int | str, seed: int) -> Figures:
    rows, rng = scaled()[1], np.random.default_rng(seed)
    methods: dict[str, Callable[[Flags], Array]] = {
        "linked": lambda failed: distributed(True, seed, np.where(failed, np.float32("nan"), rows)),
        "unlinked": lambda failed: distributed(False, seed, np.where(failed, np.float32("nan"), rows)),
        "last reading": lambda failed: distributed(True, seed, held(rows, failed)),
        "central": lambda failed: central(seed)(held(rows, failed)),
    }
    late = np.arange(len(rows))[:, None] >= SETTLING
    draws = [
        HOPS % 2 == 0,
        HOPS % 2 == 1,
    ]  # The two ways to fail half the grid with no two of them neighbours.
    if isinstance(count, int):
        draws = [rng.permutation(NODES) < count for _ in range(DRAWS)]
    return {
        name: float(np.mean([error(method(late & down), ~down) for down in draws]))
        for name, method in methods.items()
    }


def fault_places(seed: int) -> list[tuple[int, int]]:
    """Each one's node, and its first row."""
    rng, last = np.random.default_rng(seed), len(scaled()[1]) - FAULT_ROWS
    return [(node, start) for node in range(NODES) for start in rng.integers(LEAD_ROWS, last, FAULTS_A_NODE)]


def spoilt(rows: Floats, node: int, kind: str) -> Floats:
    """With a fault in the last day."""
    faulty, day = rows.copy(), rows[-FAULT_ROWS:, node]
    faulty[-FAULT_ROWS:, node] = day[0] if kind == "stuck" else day + 1
    return faulty


def area(with_fault: list[float], without: list[float]) -> float:
    return float(roc_auc_score([1] * len(with_fault) + [0] * len(without), with_fault + without))


def detection_run(method: str, seed: int) -> Figures:
    """A day's fault in one sensor against the same day without, by that node's mean deviation."""
    if method == DEFAULT_MODEL:
        return default_detection_run(seed)
    rows, linked, places = scaled()[1], method == "linked", fault_places(seed)
    normal = np.abs(rows - distributed(linked, seed, rows))
    gain = network(linked, seed).gain.numpy()
    without = [gain[node] * normal[start : start + FAULT_ROWS, node].mean() for node, start in places]
    figures, followed = {}, []
    for kind in ("stuck", "offset"):
        with_fault = []
        for node, start in places:
            clean = rows[start - LEAD_ROWS : start + FAULT_ROWS]
            faulty = spoilt(clean, node, kind)
            forecast = distributed(linked, seed, faulty)[LEAD_ROWS:, node]
            with_fault.append(gain[node] * np.abs(faulty[LEAD_ROWS:, node] - forecast).mean())
            if kind == "offset":
                followed.append((forecast - distributed(linked, seed, clean)[LEAD_ROWS:, node]).mean())
        figures[kind] = area(with_fault, without)
    return {**figures, "followed": float(np.mean(followed))}


def default_detection_run(seed: int) -> Figures:
    """The same, by the faulty channel's part in the score."""
    training, test = scaled()
    detector, rows = fit(training, seed=seed), np.vstack([training[:-SETTLING], test])
    lead = max(LEAD_ROWS, detector.spec.first_verdict_rows)
    found: dict[str, list[float]] = {"none": [], "stuck": [], "offset": []}
    for node, start in fault_places(seed):
        clean = rows[: TRAINING_ROWS - SETTLING + start + FAULT_ROWS][-lead - FAULT_ROWS :]
        for kind, errors in found.items():
            result = detector.score(clean if kind == "none" else spoilt(clean, node, kind))
            errors.append(float(result.channel_error[lead:, node].mean()))
    return {kind: area(found[kind], found["none"]) for kind in ("stuck", "offset")}


def table(
    runs: SeededRuns,
    name: str,
    run: Callable[..., Figures],
    cases: Mapping[str, object],
    header: Mapping[str, str],
) -> str:
    """`header` has the title of the cases under `name`, and then each figure's under its key."""
    rows = []
    for title, case in cases.items():
        found = runs.over(f"{name}/{case}", SEEDS, run, case)
        rows.append([title, *(cell(found, key, 2) for key in header if key != name)])
    return markdown_table(list(header.values()), rows)


def publish_tables(runs: SeededRuns) -> None:
    both = {"linked": "SODESN, linked", "unlinked": "SODESN, unlinked"}
    header = {
        "links": "Messages that cross a link",
        **both,
        "central": "Central ESN",
        "one hop": "Central ESN, one hop",
        "linear": "Linear",
    }
    publish(PAGE, "sodesn-links", table(runs, "links", link_run, {f"{q:.0%}": q for q in QUALITIES}, header))
    header = {
        "failures": f"Failed sensors, of {NODES}",
        **both,
        "last reading": "Linked, last reading held",
        "central": "Central ESN, last reading held",
    }
    cases: dict[str, object] = {str(count): count for count in FAILURES}
    cases["4, no two of them neighbours"] = "apart"
    publish(PAGE, "sodesn-failures", table(runs, "failures", failure_run, cases, header))
    header = {
        "faults": "",
        "stuck": "ROC-AUC, stuck",
        "offset": "ROC-AUC, offset",
        "followed": "Share of the offset that the forecast follows",
    }
    cases = {**{title: method for method, title in both.items()}, DEFAULT_MODEL: DEFAULT_MODEL}
    publish(PAGE, "sodesn-faults", table(runs, "faults", detection_run, cases, header))


def main() -> None:
    SeededRuns("sodesn", __doc__).fill(publish_tables)


if __name__ == "__main__":
    main()
