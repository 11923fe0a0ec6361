"""Generated C against onnxruntime and LiteRT at batch 1, and the RLS-ESN against reservoirpy in bulk."""

import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from reservoirpy.nodes import RLS, Reservoir

import edgezoo
from benchmarks.host.overheads import least_seconds
from benchmarks.record import publish, table
from benchmarks.runs import Figures, Runs, combined, models_of_rows
from edgezoo.core.arrays import Floats
from edgezoo.export import export
from edgezoo.export.backends.formats import FORMATS
from edgezoo.export.verify.probes import windows_of
from edgezoo.runtime.artifacts import ArtifactEngine, open_artifact

PAGE = "docs/results/host.md"
PEERS = {"onnx": "onnxruntime", "tflite": "LiteRT"}
CALLS, ROUNDS = 200, 15
BULK_ROWS = 10_000


def noisy_waves(rows: int, channels: int) -> Floats:
    rng = np.random.default_rng(0)
    phase = np.arange(rows)[:, None] / rng.uniform(3, 20, channels)
    return np.asarray(np.sin(phase) + 0.1 * rng.standard_normal(phase.shape), np.float32)


def caller(engine: ArtifactEngine, windows: Floats) -> Callable[[], None]:
    """Steps through the windows one call at a time, from a state that is past its warm-up."""
    spec, batches = engine.spec, list(windows[:, None])
    warm = engine.run(
        windows[np.arange(spec.warmup + 1) % len(windows)], np.zeros(spec.state_size, np.float32)
    )

    def calls() -> None:
        state = warm.state
        for window in batches:
            outputs = engine.call(window, state)
            if spec.state_size:
                state = outputs[-1]

    return calls


def step_microseconds(model: str, folder: Path) -> dict[str, float]:
    rows = noisy_waves(4000, 8)
    detector = edgezoo.fit(rows, model, trainer={"max_epochs": 1})
    windows, jobs = windows_of(rows, detector)[:CALLS].copy(), {}
    for format in ("c", *PEERS):
        path = folder / f"detector{FORMATS[format].suffix}"
        export(detector, path, format)
        jobs[format] = caller(open_artifact(path), windows)
    seconds = least_seconds(list(jobs.values()), ROUNDS, time.process_time)
    return {format: 1e6 * each / len(windows) for format, each in zip(jobs, seconds, strict=True)}


def rls_microseconds(folder: Path) -> dict[str, float]:
    """For each row, to predict and learn with 28 inputs and 28 units."""
    rows = noisy_waves(BULK_ROWS + 1, 28)
    detector = edgezoo.fit(rows[:3000], "rls-esn-paper")
    export(detector, folder / "learner", "c")
    artifact, wide = edgezoo.load(folder / "learner"), rows.astype(np.float64)
    fresh = np.zeros(artifact.spec.state_size, np.float32)
    # At this size reservoirpy is quicker with dense matrices than with its default sparse ones.
    reservoir = Reservoir(28, sr=0.9, input_connectivity=1.0, rc_connectivity=1.0, seed=0)
    readout = RLS(alpha=0.1, forgetting=0.9999, fit_bias=False)
    jobs: dict[str, Callable[[], object]] = {
        "reservoirpy": lambda: readout.partial_fit(reservoir.run(wide[:-1]), wide[1:]),
        "c_alone": lambda: artifact.engine.run(rows[1:, None], fresh),
        "c": lambda: artifact.score(rows[1:]),
        "checkpoint": lambda: detector.score(rows[1:]),
    }
    seconds = least_seconds(list(jobs.values()), ROUNDS, time.process_time)
    return {name: 1e6 * each / BULK_ROWS for name, each in zip(jobs, seconds, strict=True)}


def gain(times: Figures) -> float:
    return float(min(times[peer] for peer in PEERS) / times["c"])


def main() -> None:
    runs = Runs("c_speed", __doc__)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        steps = {model: runs.get(model, step_microseconds, model, Path(folder)) for model in models_of_rows()}
        bulk = runs.get("in bulk", rls_microseconds, Path(folder))
    columns = {"C, µs": "{c:.1f}", **{f"{name}, µs": f"{{{peer}:.1f}}" for peer, name in PEERS.items()}}
    columns |= {"The faster runtime over C": lambda run: f"{gain(run):.1f}x"}
    publish(PAGE, "c_speed", table(["Model"], columns, [(f"`{model}`", run) for model, run in steps.items()]))
    mean = combined([*steps.values()], lambda found: {"gain": geometric_mean(map(gain, found))})
    publish(PAGE, "c_gain", table([], {"Geometric mean of the last column": "{gain:.1f}x"}, [[mean]]))
    titles = {
        "reservoirpy": "reservoirpy",
        "c_alone": "The C alone",
        "c": "`score` of the C folder",
        "checkpoint": "`score` of the checkpoint",
    }
    rows = [
        (title, bulk and {"time": bulk[name], "gain": bulk["reservoirpy"] / bulk[name]})
        for name, title in titles.items()
    ]
    publish(
        PAGE, "c_rls", table([""], {"µs a row": "{time:.2f}", "reservoirpy over this": "{gain:.1f}x"}, rows)
    )


if __name__ == "__main__":
    main()
