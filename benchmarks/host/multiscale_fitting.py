"""multiscale's time to fit beside lstm-ae's."""

import time

import numpy as np

from benchmarks.record import publish, table
from benchmarks.runs import Figures, Runs
from edgezoo import fit
from edgezoo.demo.pump import normal_running

PAGE = "docs/results/host.md"
TIMED_ROWS = 10_000


def fitting_times(channels: int) -> Figures:
    """CPU seconds on simulated pumps side by side: the least of three rounds."""
    values = np.hstack([normal_running(TIMED_ROWS, seed=seed).values for seed in range(channels)])[
        :, :channels
    ]
    times = dict.fromkeys(("multiscale", "lstm-ae"), np.inf)
    for model in [*times] * 3:
        start = time.process_time()
        fit(values, model, trainer={"enable_progress_bar": False})
        times[model] = min(times[model], time.process_time() - start)
    return times


def main() -> None:
    runs = Runs("multiscale_fitting", __doc__)
    columns = {
        "`multiscale`, s": "{multiscale:.2f}",
        "`lstm-ae`, s": "{lstm-ae:.2f}",
        "`lstm-ae` over `multiscale`": lambda run: f"{run['lstm-ae'] / run['multiscale']:.1f}x",
    }
    rows = [(channels, runs.get(f"{channels} channels", fitting_times, channels)) for channels in (1, 4, 8)]
    publish(PAGE, "fitting", table(["Channels"], columns, rows))


if __name__ == "__main__":
    main()
