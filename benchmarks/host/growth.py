"""How the time and memory of reading, fitting and scoring grow from one to ten million rows of 8 channels."""

import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import polars as pl

import edgezoo
from benchmarks.host.processes import in_fresh_process, memory_added, waves
from benchmarks.record import publish, table
from benchmarks.runs import Figures, Runs

PAGE = "docs/results/host.md"
Result = TypeVar("Result")
SIZES = (1_000_000, 10_000_000)
MODELS = ("multiscale", "esn-ae")


def costs(path: Path) -> dict[str, tuple[float, int]]:
    """Seconds and added bytes for each stage."""
    warnings.simplefilter("ignore")
    found = {}

    def measured(stage: str, job: Callable[..., Result], *arguments: object) -> Result:
        start = time.perf_counter()
        with memory_added() as added:
            result = job(*arguments)
        found[stage] = (time.perf_counter() - start, added[0])
        return result

    for model in MODELS:
        edgezoo.fit(waves(1000), model, trainer={"max_epochs": 1})  # Loads every library.
    recording = measured("read", edgezoo.read, path)
    for model in MODELS:
        detector = measured(f"fit `{model}`", edgezoo.fit, recording, model)
        measured(f"score `{model}`", detector.score, recording)
    return found


def at_size(rows: int) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        pl.DataFrame(waves(rows)).write_csv(path := Path(folder, "waves.csv"), float_precision=4)
        return in_fresh_process(costs, path)


def growth(stage: str, small: Figures, large: Figures) -> Figures:
    if not (small and large):
        return {}
    (seconds, size), (fewer_seconds, smaller_size) = large[stage], small[stage]
    return {"time": seconds / fewer_seconds, "memory": size / smaller_size, "copies": size / (SIZES[1] * 32)}


def main() -> None:
    runs = Runs("growth", __doc__)
    measured = [runs.get(str(rows), at_size, rows) for rows in SIZES]
    stages = ["read", *(f"{job} `{model}`" for model in MODELS for job in ("fit", "score"))]
    columns = {
        "Growth of the time": "{time:.1f}x",
        "Growth of the memory added": "{memory:.1f}x",
        "Memory added, over the readings in float32": "{copies:.1f}x",
    }
    publish(PAGE, "growth", table(["Stage"], columns, [(each, growth(each, *measured)) for each in stages]))


if __name__ == "__main__":
    main()
