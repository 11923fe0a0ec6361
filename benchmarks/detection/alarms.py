"""The default detector's alarms: on TSB-AD, on fridges, in an office, and at a rate that is asked for."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.signal import lfilter

from benchmarks.detection.tsb_ad import GROUPS, alarm_figures
from benchmarks.record import NOT_RUN, markdown_table, public_data, publish, table
from benchmarks.runs import Figures, interval, totals
from benchmarks.workers import SharedRuns
from edgezoo import Detector, Recording, fit, read
from edgezoo.core.arrays import Array, Floats
from edgezoo.evaluation.calls import LATE_ROWS
from edgezoo.runtime.gaps import true_runs

PAGE = "docs/results/alarms.md"
SEEDS = range(3)
TSB_AD = {  # A title, digits and a factor.
    "alarm_f1": ("Alarm F1", 3, 1),
    "recall": ("Faults found, %", 1, 100),
    "nuisance_calls": ("Nuisance calls, median", 1, 1),
    "lateness": ("Rows late, median", 1, 1),
    "normal_in_alarm": ("Normal rows in alarm, %", 1, 100),
    "without_lasting": ("The same without alarms that last from a fault to the series' end, %", 1, 100),
    "vus_pr": ("VUS-PR", 3, 1),
}
FRIDGES = ("599393", "76C07F", "D32131", "D331DA")
WEEK, DAY, PLACES, LEAD = 10_080, 1440, 10, 600
FRIDGE_FAULTS = {"stays on": 180, "stays off": 360, "draws a quarter more": 360}  # In minutes.
PROCESSES: dict[str, Callable[[np.random.Generator, int], Array]] = {
    "white noise": lambda draw, rows: draw.normal(size=(rows, 1)),
    "heavy tails": lambda draw, rows: draw.standard_t(4, size=(rows, 1)),
    "slow noise": lambda draw, rows: lfilter([1], [1, -0.95], draw.normal(size=(rows, 2)), axis=0),
    "noisy wave": lambda draw, rows: np.sin(np.arange(rows)[:, None] / 7.3) + draw.normal(0, 0.1, (rows, 1)),
}
NORMAL_ROWS, FRESH_ROWS, ASKED = 50_000, 200_000, (None, 2000, 10_000, 50_000)


def calls(detector: Detector, rows: Recording | Array) -> list[int]:
    return [start for start, _ in true_runs(detector.score(rows).alarm)]


def faulty_pieces(rest: Recording, normal: Floats) -> Iterator[tuple[str, Floats]]:
    """Each fault begins LEAD rows into its piece. `normal` watts show the fridge's two levels."""
    running, rng = normal > np.nanquantile(normal, [0.1, 0.9]).mean(), np.random.default_rng(0)
    edges = [0, *rest.breaks, len(rest)]
    starts = np.concatenate([np.arange(a + LEAD, b - 500) for a, b in pairwise(edges)])
    for kind, rows in FRIDGE_FAULTS.items():
        for start in rng.choice(starts, PLACES):
            values = rest.values[start - LEAD : start + rows + LATE_ROWS].copy()
            fault = values[LEAD : LEAD + rows, 0]
            fault[:] = {
                "stays on": np.median(normal[running]) + rng.normal(0, 0.5, rows),
                "stays off": np.nanmedian(normal[~running]),
            }.get(kind, 1.25 * fault)
            yield kind, values


def fridge(name: str) -> Figures:
    """A fault is found if an alarm is raised for it: one that is on already does not count."""
    path = public_data() / "fridges" / f"{name}.csv"
    normal, rest = read(path, rows=f":{WEEK}"), read(path, rows=f"{WEEK}:")
    detector = fit(normal)
    found: Figures = {"days": len(rest) / DAY, "calls": len(calls(detector, rest))}
    found |= dict.fromkeys(FRIDGE_FAULTS, 0)
    for kind, values in faulty_pieces(rest, normal.values[:, 0]):
        faulty = replace(rest, values=values, time=None, breaks=())
        found[kind] += any(row >= LEAD for row in calls(detector, faulty))
    return found


def office(name: str) -> Figures:
    """Fitted on the empty room. An event is a run of occupied rows, and is found if an alarm is on in it."""
    folder = public_data() / "occupancy"
    test = read(folder / f"{name}.txt", label="Occupancy")
    alarm = fit(folder / "datatraining.txt", data={"label": "Occupancy"}).score(test).alarm
    assert test.labels is not None
    events = [bool(alarm[start:stop].any()) for start, stop in true_runs(test.labels)]
    return {"events": len(events), "found": sum(events), "empty_in_alarm": float(alarm[~test.labels].mean())}


def false_alarms(process: str, every: int | None) -> Figures:
    values = PROCESSES[process](np.random.default_rng(0), NORMAL_ROWS + FRESH_ROWS)
    detector = fit(values[:NORMAL_ROWS], threshold={"every": every and f"{every} rows"})
    return {"calls": len(calls(detector, values[NORMAL_ROWS:]))}


def publish_tables(runs: SharedRuns) -> None:
    seeds = [
        [runs.get(f"{g}/{seed}", alarm_figures, "multiscale", g, seed) for seed in SEEDS] for g in GROUPS
    ]
    rows = [
        [title, *(interval(found, key, *form) if all(found) else NOT_RUN for found in seeds)]
        for key, (title, *form) in TSB_AD.items()
    ]
    publish(PAGE, "tsb_ad", markdown_table(["", "Univariate series", "Multivariate series"], rows))

    fridges = {name: runs.get(f"fridge {name}", fridge, name) for name in FRIDGES}
    fridges["All four"] = totals([*fridges.values()])
    columns = {"Days": "{days:.0f}", "Calls": "{calls}"}
    columns |= {f"Found: {kind}": f"{{{kind}}}" for kind in FRIDGE_FAULTS}
    publish(PAGE, "fridges", table(["Fridge"], columns, fridges.items()))

    rooms = [(name, runs.get(f"office {name}", office, name)) for name in ("datatest2", "datatest")]
    columns = {"Events": "{events}", "Events found": "{found}", "Empty rows in alarm": "{empty_in_alarm:.0%}"}
    publish(PAGE, "office", table(["File"], columns, rooms))

    rows = []
    for every in ASKED:
        found = [runs.get(f"{name}/every {every}", false_alarms, name, every) for name in PROCESSES]
        asked = [f"{every:,} rows", FRESH_ROWS // every] if every else ["not set", ""]
        rows.append([*asked, *(run.get("calls", NOT_RUN) for run in found)])
    publish(PAGE, "every", markdown_table(["`every`", "Asked for", *map(str.capitalize, PROCESSES)], rows))


def main() -> None:
    SharedRuns("alarms", __doc__).fill(publish_tables)


if __name__ == "__main__":
    main()
