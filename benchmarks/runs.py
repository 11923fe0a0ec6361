"""What the benchmarks share: runs that are saved as they finish, and their intervals."""

import argparse
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.record import Figures, save, saved
from edgezoo import Detector, Recording
from edgezoo.core.arrays import Array, Flags
from edgezoo.zoo.registry import registered


class Runs:
    """One benchmark's runs by name. The command line says which are measured, and which stay as saved."""

    def __init__(self, name: str, description: str | None) -> None:
        parser = argparse.ArgumentParser(description=description)
        self.add_options(parser)
        self.name, self._options = name, parser.parse_args()
        keeps = self._options.resume or self._options.only or self._options.publish
        self.done: dict[str, Figures] = saved(name).get("runs", {}) if keeps else {}
        self._seen: set[str] = set()

    def add_options(self, parser: argparse.ArgumentParser) -> None:
        parser.add_argument("--resume", action="store_true", help="keep the saved runs, and do the rest")
        parser.add_argument(
            "--only",
            type=re.compile,
            metavar="PATTERN",
            help="do only the runs whose names hold this regular expression, and keep the others",
        )
        parser.add_argument("--publish", action="store_true", help="only write the tables of the saved runs")

    def is_asked(self, name: str) -> bool:
        only = self._options.only
        return not self._options.publish and (only is None or bool(only.search(name)))

    def get(self, key: str, run: Callable[..., Figures], *arguments: Any) -> Figures:
        """`run(*arguments)`, or its saved figures. Empty if it is neither saved nor asked for."""
        self._complete(key, {key: arguments}, run)
        return self.done.get(key, {})

    def _complete(self, name: str, calls: dict[str, tuple[Any, ...]], run: Callable[..., Figures]) -> None:
        """If `name` is asked for, run with each key's arguments, and save the figures under that key."""
        if not self.is_asked(name):
            return
        if name not in self._seen and not self._options.resume:
            for key in calls:  # All at once, so that a break leaves no mixture.
                self.done.pop(key, None)
        self._seen.add(name)
        for key, arguments in calls.items():
            if key not in self.done:
                self._do(key, run, *arguments)

    def _do(self, key: str, run: Callable[..., Figures], *arguments: Any) -> None:
        self._keep(key, *measured(run, *arguments))

    def _keep(self, key: str, figures: Figures, seconds: float) -> None:
        self.done[key] = {k: round(v, 4) if isinstance(v, float) else v for k, v in figures.items()}
        self._save()
        print(f"{key}: {seconds:.1f} s", file=sys.stderr)

    def _save(self) -> None:
        save(self.name, {"runs": dict(sorted(self.done.items()))})


def measured(run: Callable[..., Figures], *arguments: Any) -> tuple[Figures, float]:
    """A run's figures, and the seconds of processor time that it took."""
    warnings.filterwarnings(
        "ignore", "Too few held-out|Constant in the|Left out of training|Recognised|.*(is blind|promise)"
    )
    start = time.process_time()
    return run(*arguments), time.process_time() - start


def combined(runs: Sequence[Figures], combine: Callable[[Sequence[Figures]], Figures]) -> Figures:
    """The figures of several runs together. Empty unless all of them are done."""
    return combine(runs) if runs and all(runs) else {}


def totals(runs: Sequence[Figures]) -> Figures:
    return combined(runs, lambda runs: {key: sum(run[key] for run in runs) for key in runs[0]})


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
