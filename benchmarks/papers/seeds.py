"""Runs over seeds, of which a part may be run at a time."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any

from benchmarks.runs import Figures, Runs, interval

SEEDS = range(5)
ONCE = range(1)
"""For what draws no random number."""
NOT_RUN = "not run"


class SeededRuns(Runs):
    """With --only, the runs whose names do not match stay as they are saved, or stay undone."""

    def parse(self, parser: argparse.ArgumentParser) -> bool:
        parser.add_argument(
            "--only",
            type=re.compile,
            metavar="PATTERN",
            help="do only the runs whose names hold this regular expression, and keep the others",
        )
        options = parser.parse_args()
        self._only, self._resume = options.only, options.resume
        self._seen: set[str] = set()
        return bool(options.resume or options.only)

    def over(self, name: str, seeds: range, run: Callable[..., Figures], *arguments: Any) -> list[Figures]:
        """`run(*arguments, seed)` for each seed. Empty unless all of them are done."""
        keys = [f"{name}/{seed}" for seed in seeds]
        if name not in self._seen and self.is_asked(name):
            self._seen.add(name)
            for key in () if self._resume else keys:  # All at once, so that a break leaves no mixture.
                self.done.pop(key, None)
            for key, seed in zip(keys, seeds, strict=True):
                self.get(key, run, *arguments, seed)
        return [self.done[key] for key in keys] if self.done.keys() >= set(keys) else []

    def is_asked(self, name: str) -> bool:
        return self._only is None or bool(self._only.search(name))


def cell(runs: Sequence[Figures], key: str, digits: int = 3, times: float = 1) -> str:
    """The mean with its interval. Blank if these runs have no such figure."""
    if not runs:
        return NOT_RUN
    return interval(runs, key, digits, times) if key in runs[0] else ""


def extreme(runs: Sequence[Figures], pick: Callable[..., Figures], key: str) -> list[Figures]:
    """The one run that `min` or `max` picks by a figure."""
    return [pick(runs, key=lambda run: run[key])] if runs else []
