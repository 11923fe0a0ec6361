"""What the papers' benchmarks share: runs that are saved as they finish, intervals, and costs."""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.record import save, saved
from edgezoo import Detector, Recording
from edgezoo.core.arrays import Array, Flags
from edgezoo.zoo.registry import registered

PAGE = "docs/results.md"
Figures = dict[str, Any]


class Runs:
    """One benchmark's runs by name. With --resume, those in its results file are not run again."""

    def __init__(self, name: str, description: str | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--resume", action="store_true", help="keep the saved runs, and do the rest")
        self.name = name
        self.done: dict[str, Figures] = saved(name).get("runs", {}) if self.parse(parser) else {}
        warnings.filterwarnings(
            "ignore", "Too few held-out|Constant in the|Left out of training|.*(is blind|promise)"
        )

    def parse(self, parser: argparse.ArgumentParser) -> bool:
        """Read the command line, and say whether the saved runs are wanted."""
        return bool(parser.parse_args().resume)

    def get(self, key: str, run: Callable[..., Figures], *arguments: Any) -> Figures:
        if key not in self.done:
            start = time.process_time()
            self.keep(key, run(*arguments))
            print(f"{key}: {time.process_time() - start:.1f} s", file=sys.stderr)
        return self.done[key]

    def keep(self, key: str, figures: Figures) -> Figures:
        self.done[key] = {k: round(v, 4) if isinstance(v, float) else v for k, v in figures.items()}
        save(self.name, {"runs": self.done})
        return self.done[key]


def models_of_rows() -> list[str]:
    """Those that judge readings of any rate. Spectra have benchmarks of their own."""
    return [name for name, model in registered().items() if not model.framed]


def interval(runs: Iterable[Figures], key: str, digits: int = 3, times: float = 1) -> str:
    """The mean, and the half-width of its 95% confidence interval by Student's t."""
    values = times * np.array([run[key] for run in runs])
    mean = f"{values.mean():.{digits}f}"
    if len(values) == 1:
        return mean
    return f"{mean} ± {stats.t.ppf(0.975, len(values) - 1) * stats.sem(values):.{digits}f}"


def series(values: Array, labels: Flags | None = None) -> Recording:
    """[rows, channels] as a recording."""
    return Recording(values.astype(np.float32), [f"c{at}" for at in range(values.shape[1])], labels=labels)


def parameters(detector: Detector) -> int:
    return sum(weight.numel() for weight in detector.model.parameters())
