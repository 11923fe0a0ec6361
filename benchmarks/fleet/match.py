"""The Intel motes as 50 processes, and the weather sensors as 8 nodes, against one process."""

import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import torch
from sklearn.metrics import roc_auc_score

from benchmarks.papers.dada import errors, mote_days, mote_detector
from benchmarks.papers.sensor_networks import MOTE_DAY, WEATHER, weather, with_faults
from benchmarks.papers.sodesn import NODES, TRAINING_ROWS
from benchmarks.record import publish, table
from benchmarks.runs import Figures, Runs
from edgezoo import Recording, fit
from edgezoo.core.arrays import Array
from edgezoo.fleet.cloud.store import Store
from edgezoo.fleet.nodes.neighbours import is_lost
from edgezoo.fleet.simulation.fleet import FleetSimulation
from edgezoo.fleet.transport.broker import embedded_broker
from edgezoo.zoo.models.sodesn import Sodesn

PAGE = "docs/results/fleet.md"


def compared(figure: str, one: float, fleet: float, expected: Array, found: Array, limit: float) -> Figures:
    return {
        "figure": figure,
        "one": one,
        "fleet": fleet,
        "alarms_of_one": int((expected > limit).sum()),
        "alarms_of_fleet": int((found > limit).sum()),
        "difference": f"{np.abs(expected - found).max() / limit:.0e}",
    }


def motes_run() -> Figures:
    detector, size = mote_detector("Temperature", 0), 0.1 * float(np.ptp(mote_days("Temperature", "Train")))
    days, labels = with_faults(mote_days("Temperature", "Test"), 1, 1, size, size, np.random.default_rng(0))
    with tempfile.TemporaryDirectory() as folder, embedded_broker() as broker:
        FleetSimulation().run_sensors(detector, list(days.reshape(50, -1, 1)), MOTE_DAY, broker, Path(folder))
        with closing(Store(Path(folder, "cloud"))) as store:
            found = np.array(
                [store.period(each).residuals for numbers in store.histories() for each in numbers]
            )
    expected = errors(detector, days)
    one, fleet = (float(roc_auc_score(labels.ravel(), each.ravel())) for each in (expected, found))
    return compared("ROC-AUC on spikes", one, fleet, expected, found, detector.threshold)


def nodes_run(loss: float, failed: int) -> Figures:
    detector = fit(Recording(weather()[:TRAINING_ROWS], list(WEATHER)), "sodesn-paper")
    rows, warmup = weather()[TRAINING_ROWS:], detector.spec.warmup
    with tempfile.TemporaryDirectory() as folder, embedded_broker() as broker:
        FleetSimulation(loss=loss, failed=failed).run_nodes(detector, rows, broker, Path(folder))
        tables = [Path(folder, f"node-{node}", "verdicts.csv") for node in range(NODES - failed)]
        found = np.array(
            [np.loadtxt(each, delimiter=",", usecols=1, skiprows=1 + warmup) for each in tables]
        ).T
    rows[warmup:, NODES - failed :] = np.nan
    lost = np.vectorize(is_lost)(*np.indices((len(rows), NODES, NODES)), loss)
    assert isinstance(detector.model, Sodesn)
    simulated = detector.model.simulate(detector.network.scaler(torch.from_numpy(rows)), lost)[1]
    expected = simulated.numpy()[warmup:, : NODES - failed]
    return compared(
        "mean score", float(expected.mean()), float(found.mean()), expected, found, detector.threshold
    )


def main() -> None:
    runs = Runs("fleet_match", __doc__)
    found = {
        "50 motes": runs.get("motes", motes_run),
        "8 nodes": runs.get("nodes", nodes_run, 0.0, 0),
        "8 nodes, 30% of messages lost, 4 sensors failed": runs.get("nodes/faulty", nodes_run, 0.3, 4),
    }
    columns = {
        "Figure": "{figure}",
        "In one process": "{one:.4f}",
        "In the fleet": "{fleet:.4f}",
        "Readings over the limit, in one process": "{alarms_of_one:,}",
        "The same in the fleet": "{alarms_of_fleet:,}",
        "Largest difference over the limit": "{difference}",
    }
    publish(PAGE, "fleet-match", table(["Fleet"], columns, found.items()))


if __name__ == "__main__":
    main()
