"""Runs over seeds."""

from collections.abc import Callable, Sequence
from typing import Any

from benchmarks.record import NOT_RUN
from benchmarks.runs import Figures, interval
from benchmarks.workers import SharedRuns

PAGE = "docs/results/papers.md"
SEEDS = range(5)
ONCE = range(1)
"""For what draws no random number."""


class SeededRuns(SharedRuns):
    def over(self, name: str, seeds: range, run: Callable[..., Figures], *arguments: Any) -> list[Figures]:
        """`run(*arguments, seed)` for each seed. Empty unless all of them are done."""
        calls = {f"{name}/{seed}": (*arguments, seed) for seed in seeds}
        self._complete(name, calls, run)
        return [self.done[key] for key in calls] if self.done.keys() >= calls.keys() else []


def cell(runs: Sequence[Figures], key: str, digits: int = 3, times: float = 1) -> str:
    """The mean with its interval. Blank if these runs have no such figure."""
    if not runs:
        return NOT_RUN
    return interval(runs, key, digits, times) if key in runs[0] else ""


def extreme(runs: Sequence[Figures], pick: Callable[..., Figures], key: str) -> list[Figures]:
    """The one run that `min` or `max` picks by a figure."""
    return [pick(runs, key=lambda run: run[key])] if runs else []
