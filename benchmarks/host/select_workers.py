"""Trials a minute with one local worker and with two. Run it on a quiet machine with two cores or more."""

import math
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from benchmarks.record import publish, table
from benchmarks.runs import Figures, Runs
from edgezoo.demo.pump import normal_running
from edgezoo.select.candidates import Candidate, Space
from edgezoo.select.journal import Journal
from edgezoo.select.search import Search
from edgezoo.select.splits import split
from edgezoo.select.targets import Target
from edgezoo.select.validation import ValidationSet
from edgezoo.workers.local import open_pool

PAGE = "docs/results/host.md"
ROWS = 4000
TRIALS = 24


class FixedSearch(Search):
    """Optuna's choices depend on the order in which trials end, so both runs are given the same ones."""

    def _opening(self) -> list[Candidate]:
        shipped = super()._opening()
        return [*shipped, *(self.space.sized(each.model, 0) for each in shipped)]


def trials_a_minute(validation_set: ValidationSet, workers: int, trials: int) -> float:
    """From opening the pool to closing it, with the journal."""
    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder, open_pool(workers, None) as pool:
        journal = Journal(Path(folder))
        FixedSearch(Space({}, ["float32"]), validation_set, Target.of("host", {}), journal, 0, print).run(
            pool, trials, math.inf
        )
    assert [trial.status for trial in journal.trials] == ["fits"] * trials
    return 60 * trials / (time.perf_counter() - began)


def measure() -> Figures:
    validation_set = ValidationSet.of(
        split([replace(normal_running(ROWS), labels=None)]).search, labelled=False, seed=0
    )
    trials_a_minute(
        validation_set, 1, 1
    )  # The workers' fork server imports PyTorch once, whatever their number.
    one, two = (trials_a_minute(validation_set, workers, TRIALS) for workers in (1, 2))
    return {"trials": TRIALS, "one": one, "two": two, "ratio": two / one}


def main() -> None:
    run = Runs("select_workers", __doc__).get("workers", measure)
    columns = {
        "Trials a minute, one worker": "{one:.1f}",
        "Two workers": "{two:.1f}",
        "Ratio": "{ratio:.2f}x",
    }
    publish(PAGE, "select_workers", table([], columns, [[run]]))


if __name__ == "__main__":
    main()
