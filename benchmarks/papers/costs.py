"""What the papers' models cost to store, train and run."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.runs import Figures, parameters
from edgezoo import Recording, fit
from edgezoo.export import export
from edgezoo.runtime.artifacts import open_artifact
from edgezoo.runtime.measure.timing import latency


def costs(configs: Sequence[str], data: Recording, seed: int) -> Figures:
    """By "config/figure": size as ONNX, and CPU time to fit for an epoch and to score a row.

    Each time is the least of some rounds. Nothing depends on how well the weights are trained.
    """
    found: Figures = {f"{config}/{time_of}": np.inf for config in configs for time_of in ("fit_s", "row_us")}

    def keep_least(key: str, taken: float) -> None:
        found[key] = min(found[key], taken)

    with tempfile.TemporaryDirectory() as folder:
        paths = {config: Path(folder, f"{config}.onnx") for config in configs}
        for _ in range(3):
            for config, path in paths.items():
                start = time.process_time()
                detector = fit(data, config, seed=seed, trainer={"max_epochs": 1})
                keep_least(f"{config}/fit_s", time.process_time() - start)
                if not path.exists():
                    export(detector, path)
                    found[f"{config}/parameters"] = parameters(detector)
                    found[f"{config}/bytes"] = path.stat().st_size
        engines = {config: open_artifact(path) for config, path in paths.items()}
        for _ in range(5):
            for config, engine in engines.items():
                step = latency(engine, 0.05)["latency_us"]["p50"]
                keep_least(f"{config}/row_us", step / engine.spec.stride)
    return found


def with_shares(runs: Sequence[Figures], config: str, of: str) -> list[Figures]:
    """One config's figures by their own names, and as "figure/share" their ratios to another's."""
    names = ("parameters", "bytes", "fit_s", "row_us")
    return [
        {name: run[f"{config}/{name}"] for name in names}
        | {f"{name}/share": run[f"{config}/{name}"] / run[f"{of}/{name}"] for name in names}
        for run in runs
    ]
