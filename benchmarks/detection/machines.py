"""Every model on rounded readings, and the default on a water network and taught on machines new to it."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import permutations, product
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from benchmarks.detection.alarms import DAY, FRIDGES, LEAD, WEEK, faulty_pieces
from benchmarks.detection.skab import FOLDERS, TRAINING_ROWS, summary
from benchmarks.record import NOT_RUN, kilobytes, markdown_table, public_data, publish, table
from benchmarks.runs import Figures, Runs, models_of_rows, totals
from edgezoo import Detector, fit, read
from edgezoo.core.arrays import Array, Floats
from edgezoo.evaluation.calls import CallCounts
from edgezoo.evaluation.metrics import ranking_metrics
from edgezoo.export import export
from edgezoo.export.benchmark.targets.cores import CORES
from edgezoo.export.benchmark.targets.emulator import Call, EmulatedDetector
from edgezoo.export.benchmark.vectors import Vectors
from edgezoo.runtime.gaps import true_runs
from edgezoo.runtime.spec import Spec
from edgezoo.runtime.stream import Stream

PAGE = "docs/results/machines.md"
CORE = CORES["cortex-m4f"]
NOISE, FAULT_ROW = np.array([2, 0.02, 0.5, 0.0002]), 300
GRIDS = [
    *([step] * 4 + [0] for step in (0.01, 0.1, 0.5)),
    *([*(times * NOISE), 0] for times in (1, 3, 10)),
    *([0, 0, 0, step, 0] for step in (0.01, 0.1)),
    *([0, 0, 0, 0, step] for step in (0.1, 1)),
]
KEENER = {
    "model": {"span": 16, "rounding": True},
    "threshold": {"every": "month"},
    "alarm": {"hold": 12, "memory": 4},
}


def batadal(settings: dict[str, Any]) -> Figures:
    folder = public_data() / "batadal"
    months = read(folder / "dev.csv.gz", label="attack")
    alarm, labels = (
        fit(folder / "train.csv.gz", data={"label": "attack"}, **settings).score(months).alarm,
        months.labels,
    )
    assert labels is not None
    attacks = [alarm[start:stop] for start, stop in true_runs(labels)]
    late = float(np.mean([each.argmax() / len(each) if each.any() else 1 for each in attacks]))
    hit, normal = float(alarm[labels].mean()), float(alarm[~labels].mean())
    return {
        "s": (1 - late + (hit + 1 - normal) / 2) / 2,
        "found": sum(bool(each.any()) for each in attacks),
        "calls": len(true_runs(alarm)),
        "late": late,
        "attack_in_alarm": hit,
        "normal_in_alarm": normal,
    }


def tank(rows: int, seed: int) -> Array:
    """A speed, a power that follows it, a temperature, a slow level and a total."""
    noise, time = np.random.default_rng(seed).standard_normal((5, rows)), np.arange(rows) + 977 * seed
    swings = [
        900 + 40 * np.sin(time / 6.5),
        3 + 0.2 * np.sin(time / 6.5 + 0.7),
        61.3,
        2.975 + 0.006 * np.sin(time / 20),
    ]
    levels = [swing + size * each for swing, size, each in zip(swings, NOISE, noise, strict=False)]
    return np.column_stack([*levels, 120 + np.cumsum(levels[1] / 80 + 0.002 * noise[4])])


def rounding(model: str) -> Figures:
    """On how many of GRIDS it alarms, and shows each fault. `bare` is without the allowance."""
    detector = fit(tank(4000, 0), model, trainer={"max_epochs": 15, "enable_progress_bar": False})
    bare = replace(detector.spec, machine=replace(detector.spec.known, rounding=()))

    def alarm(rows: Array, grid: Array, spec: Spec = detector.spec) -> Array:
        rounded = np.where(grid > 0, np.rint(rows / np.where(grid > 0, grid, 1)) * grid, rows)
        return Stream(detector.engine, spec=spec).push(rounded).alarm

    def faults_shown(grid: Array) -> Array:
        step, stuck, stalled = np.tile(tank(2 * FAULT_ROW, 1), (3, 1, 1))
        step[FAULT_ROW:, 2] += max(6 * NOISE[2], 3 * grid[2])
        stuck[FAULT_ROW:, 0], stalled[FAULT_ROW:, 4] = stuck[FAULT_ROW, 0], stalled[FAULT_ROW, 4]
        return np.array([alarm(rows, grid).argmax() >= FAULT_ROW for rows in (step, stuck, stalled)])

    grids, normal = np.array(GRIDS, float), tank(2500, 1)
    return {
        "bare": sum(bool(alarm(normal, grid, bare).any()) for grid in grids),
        "alarms": sum(bool(alarm(normal, grid).any()) for grid in grids),
        "shown_unrounded": faults_shown(np.zeros(5)).tolist(),
        "shown": np.sum([faults_shown(grid) for grid in grids], axis=0).tolist(),
    }


def built(detector: Detector, scratch: Path) -> EmulatedDetector:
    export(detector, out := scratch / "taught", "c")
    return EmulatedDetector(out / "taught.c", Vectors.of(out), CORE, scratch, ["-DCALLS"])


def watch(device: EmulatedDetector, lesson: Floats, pieces: Sequence[Floats], restart: bool) -> list[Array]:
    """The verdicts on each piece. Each follows a power cut, and the state that was saved after the lesson."""
    starts = np.cumsum([len(rows) for rows in (lesson, *pieces)])
    calls = np.zeros(starts[-1], int)
    calls[: len(lesson)], calls[starts[:-1]] = Call.LEARN, Call.POWER_CYCLE | (Call.RESTART if restart else 0)
    calls[len(lesson)] |= Call.SAVE
    return np.split(device.call(calls, np.concatenate([lesson, *pieces])), starts[:-1])[1:]


def fridge_pair(device: EmulatedDetector, second: str) -> Figures:
    """Each unbroken piece of the recording, and each fault, follows the same lesson."""
    path = public_data() / "fridges" / f"{second}.csv"
    lesson, rest = read(path, rows=f":{DAY}").values, read(path, rows=f"{DAY}:")

    def calls(pieces: Sequence[Floats]) -> list[list[int]]:
        watched = watch(device, lesson, pieces, restart=True)
        return [[start for start, _ in true_runs(verdicts["alarm"])] for verdicts in watched]

    normal = calls(np.split(rest.values, rest.breaks))
    faulty = calls([rows for _, rows in faulty_pieces(rest, lesson[:, 0])])
    found = fmean(any(row >= LEAD for row in each) for each in faulty)
    return {"days": len(rest) / DAY, "calls": sum(map(len, normal)), "found": found}


def skab_runs(device: EmulatedDetector, group: str) -> Figures:
    """Counts of rows, as in the SKAB benchmark, and of calls."""
    counts, areas, calls = np.zeros(4, int), [], []
    for path in sorted((public_data() / "skab" / group).glob("*.csv")):
        whole = read(path, label="anomaly")
        assert whole.labels is not None
        lesson, rows = np.split(whole.values, [TRAINING_ROWS])
        answers, labels = watch(device, lesson, [rows], restart=False)[0], whole.labels[TRAINING_ROWS:]
        counts += np.bincount(2 * labels + answers["alarm"], minlength=4)
        areas.append(ranking_metrics(labels, answers["score"])["roc_auc"])
        calls.append(CallCounts.of(labels, answers["alarm"]))
    named = dict(zip(("quiet", "false_alarms", "misses", "hits"), counts.tolist(), strict=True))
    total = {
        key: CallCounts.total(calls).figures()[key] for key in ("faults", "faults_found", "nuisance_calls")
    }
    return {**named, **total, "files": len(areas), "roc_auc": float(np.sum(np.array(areas, float)))}


def sizes(channels: int, precision: str) -> Figures:
    """With two modes, and with every call linked that firmware may make, on an emulated Cortex-M4F."""
    rng, on = np.random.default_rng(0), np.arange(10_000)[:, None] // 700 % 2
    rows = on * (10 + rng.normal(0, 0.1, (len(on), channels))) + rng.normal(0, 0.01, (len(on), channels))
    calls = (
        "set_time",
        "save",
        "restore",
        "forget",
        "mark_harmless",
        "learn_i32" if precision == "q20" else "learn",
    )
    with tempfile.TemporaryDirectory() as scratch:
        export(fit(rows, data={"interval": 60}), out := Path(scratch, "m"), "c", precision=precision)
        vectors = Vectors.of(out)
        device = EmulatedDetector(
            out / "m.c", vectors, CORE, Path(scratch), also_linked=[f"m_{name}" for name in calls]
        )
    return {"flash": len(device.firmware.flash), "ram": device.ram_bytes(device.run(vectors.rows)[1])}


def main() -> None:
    runs = Runs("machines", __doc__)
    columns: dict[str, Any] = {"Alarms without the allowance": "{bare}", "Alarms with it": "{alarms}"}
    for at, fault in enumerate(("Step", "Stuck speed", "Stalled total")):
        columns[f"{fault} found"] = lambda run, at=at: run["shown"][at] if run["shown_unrounded"][at] else ""
    rows = [(f"`{model}`", runs.get(f"rounding/{model}", rounding, model)) for model in models_of_rows()]
    publish(PAGE, "rounding", table(["Model"], columns, rows))

    columns = {
        "S": "{s:.3f}",
        "Attacks found": "{found}",
        "Calls": "{calls}",
        "Share of an attack before its alarm": "{late:.0%}",
        "Attack hours in alarm": "{attack_in_alarm:.0%}",
        "Normal hours in alarm": "{normal_in_alarm:.0%}",
    }
    configs = {"Default": {}, "Keener": KEENER}
    rows = [(title, runs.get(f"batadal/{title}", batadal, settings)) for title, settings in configs.items()]
    publish(PAGE, "batadal", table(["Settings"], columns, rows))

    rows = [
        (channels, precision, runs.get(f"{channels}/{precision}", sizes, channels, precision))
        for channels, precision in product((1, 8), ("float32", "q20"))
    ]
    columns = {"Flash, KB": kilobytes("flash"), "RAM, KB": kilobytes("ram")}
    publish("docs/results/devices.md", "taught_sizes", table(["Channels", "Precision"], columns, rows))

    with tempfile.TemporaryDirectory() as scratch:

        @cache
        def device(source: str, **data: str) -> EmulatedDetector:
            return built(fit(public_data() / source, data=data), Path(tempfile.mkdtemp(dir=scratch)))

        def pair(first: str, second: str) -> Figures:
            return fridge_pair(device(f"fridges/{first}.csv", rows=f":{WEEK}"), second)

        def pump(group: str) -> Figures:
            return skab_runs(device("skab/anomaly-free"), group)

        rows = [(*names, runs.get(" on ".join(names), pair, *names)) for names in permutations(FRIDGES, 2)]
        found = [runs.get(f"skab/{group}", pump, group) for group in FOLDERS]
    columns = {
        "Calls in five days": lambda run: f"{5 * run['calls'] / run['days']:.1f}",
        "Faults found": "{found:.0%}",
    }
    publish(PAGE, "pairs", table(["Trained on", "Taught on"], columns, rows))
    counts = [totals(found).get(key, NOT_RUN) for key in ("faults", "faults_found", "nuisance_calls")]
    header = ["Faults", "Faults found", "Nuisance calls", "F1 by rows", "False alarms", "Misses", "ROC-AUC"]
    publish(PAGE, "skab_taught", markdown_table(header, [[*counts, *summary(found)]]))


if __name__ == "__main__":
    main()
