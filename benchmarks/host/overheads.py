"""What edgezoo adds: to a bare training loop, a classical detector, Python's start-up, and memory."""

import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from sklearn.ensemble import IsolationForest

import edgezoo
from benchmarks.host.processes import in_fresh_process, memory_added, waves
from benchmarks.record import publish, table
from benchmarks.runs import Figures, Runs
from edgezoo.train import DataModule, create_model
from edgezoo.zoo.repeatable import repeatable

PAGE = "docs/results/host.md"
EPOCHS = 15


def least_seconds(
    jobs: list[Callable[[], object]], rounds: int, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Each job's quickest run; the jobs take turns, so that a busy moment is not one job's alone."""
    times = np.zeros((rounds, len(jobs)))
    for turn, index in np.ndindex(times.shape):
        start = clock()
        jobs[index]()
        times[turn, index] = clock() - start
    least: list[float] = times.min(axis=0).tolist()
    return least


def training_ratio(model: str) -> float:
    """All of `fit` against the same model, optimizer and batches in a loop with nothing else."""
    rows, trainer = waves(10_000), {"max_epochs": EPOCHS, "patience": EPOCHS}
    network = create_model(model, source=rows)
    batches = DataModule(rows, network).train_dataloader()

    def bare() -> None:
        optimizer = network.configure_optimizers()
        with repeatable(seed=0):  # On one thread, as `fit` is.
            for _ in range(EPOCHS):
                for batch in batches:
                    optimizer.zero_grad()
                    network.loss(batch).backward()
                    optimizer.step()

    jobs: list[Callable[[], object]] = [lambda: edgezoo.fit(rows, model, trainer=trainer), bare]
    ours, theirs = least_seconds(jobs, rounds=3, clock=time.process_time)
    return ours / theirs


def scoring_ratio() -> float:
    """The default's checkpoint against an isolation forest that takes each row by itself."""
    rows = waves(100_000)
    detector, forest = edgezoo.fit(rows[:10_000]), IsolationForest(random_state=0).fit(rows[:10_000])
    jobs: list[Callable[[], object]] = [lambda: detector.score(rows), lambda: forest.score_samples(rows)]
    with repeatable(seed=0):  # On one thread.
        ours, theirs = least_seconds(jobs, rounds=5, clock=time.process_time)
    return ours / theirs


def start_ratio(*words: str) -> float:
    def runner(*command: str | Path) -> Callable[[], object]:
        return lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

    jobs = [
        runner(Path(sys.executable).with_name("edgezoo"), *words),
        runner(sys.executable, "-c", "import numpy"),
    ]
    ours, theirs = least_seconds(jobs, rounds=10)
    return ours / theirs


def long_recording_megabytes(model: str) -> float:
    warnings.simplefilter("ignore")
    edgezoo.fit(waves(200), model, trainer={"max_epochs": 1})  # Loads every library.
    rows = waves(1_000_000)
    with memory_added() as added:
        edgezoo.fit(rows, model, model={"window": 256}, trainer={"max_epochs": 1}).score(rows)
    return added[0] / 2**20


def main() -> None:
    runs = Runs("overheads", __doc__)

    def measured(key: str, measure: Callable[..., float], *arguments: object) -> Figures:
        return runs.get(key, lambda: {"value": measure(*arguments)})

    rows = [
        (f"`fit` of `{model}`", "a bare loop", measured(f"training/{model}", training_ratio, model))
        for model in ("esn-ae", "lstm-ae", "scvae")
    ]
    rows.append(
        ("`score` of `multiscale`", "`IsolationForest.score_samples`", measured("scoring", scoring_ratio))
    )
    rows += [
        (f"`edgezoo {word}`", '`python -c "import numpy"`', measured(f"start/{word}", start_ratio, word))
        for word in ("--help", "models")
    ]
    publish(PAGE, "overheads", table(["The time of", "Over that of"], {"Ratio": "{value:.2f}x"}, rows))
    sizes = [
        (f"`{model}`", measured(f"memory/{model}", in_fresh_process, long_recording_megabytes, model))
        for model in ("esn-ae", "lstm-ae")
    ]
    publish(PAGE, "memory", table(["Model"], {"Memory added, MB": "{value:.0f}"}, sizes))


if __name__ == "__main__":
    main()
