"""How good the label-free choice truly is, against the default, a random choice and the best possible.

On each series, twelve candidates are graded and ranked as `edgezoo select` does, on the training rows alone.
Each is then trained on all of those rows, as a winner would be, and judged by the real labels: by alarm
F1 at its own threshold, and by VUS-PR.
"""

import itertools
import random
import re
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.detection.skab import FOLDERS, TRAINING_ROWS
from benchmarks.detection.tsb_ad import means
from benchmarks.record import public_data, publish, table
from benchmarks.runs import Figures, combined, interval
from benchmarks.workers import SharedRuns
from edgezoo import CheckError, InputError, Recording, read
from edgezoo.evaluation.calls import CallCounts
from edgezoo.evaluation.vus import longest_buffer, moved_back, vus_pr
from edgezoo.export.backends.onnx import to_onnx
from edgezoo.export.graph.capture import capture
from edgezoo.select.candidates import Candidate, Space
from edgezoo.select.journal import Trial
from edgezoo.select.search import ranked
from edgezoo.select.splits import rows_of, split
from edgezoo.select.validation import Grade, ValidationSet
from edgezoo.train.config import DEFAULT_MODEL
from edgezoo.train.fitting import Training

PAGE = "docs/results/host.md"
SPACE = Space({}, ["float32"])
DRAWN = (
    *[DEFAULT_MODEL] * 4,
    "vanilla-esn-ae",
    "vanilla-esn-ae",
    "rls-esn",
    "rls-esn",
    "os-elm",
    "sodesn",
    "esn-ae",
)
MOST_ROWS = 60_000
BUDGET_SHARE = 0.5
MEASURES = {"true_f1": "Alarm F1", "true_vus": "VUS-PR"}
GRADED = ("quality", "faults", "faults_found", "alarm_f1", "normal_in_alarm")
JUDGED = (*MEASURES, "bytes")
SETS = {"skab": "SKAB", "tsb_ad/U": "TSB-AD-U", "tsb_ad/M": "TSB-AD-M"}


def series_files() -> dict[str, bool]:
    """Each file, and whether the ranking was developed on it: every third of each set was."""
    root, developed = public_data(), {}
    for folder in SETS:
        patterns = [f"{each}/*.csv" for each in FOLDERS] if folder == "skab" else ["*.csv"]
        files = sorted(file for pattern in patterns for file in (root / folder).glob(pattern))
        short = [file for file in files if file.read_bytes().count(b"\n") <= MOST_ROWS]
        developed |= {file.relative_to(root).as_posix(): at % 3 == 0 for at, file in enumerate(short)}
    return developed


def candidates_for(name: str) -> list[Candidate]:
    """The default, and settings drawn from the models' search spaces: other ones for each series."""
    rng = random.Random(zlib.crc32(name.encode()))
    drawn = [{key: rng.choice(values) for key, values in SPACE.choices[model].items()} for model in DRAWN]
    return [Candidate(DEFAULT_MODEL), *map(Candidate, DRAWN, drawn)]


def open_series(name: str) -> tuple[Recording, Recording, int]:
    """The whole series, its training rows without labels, and the first row that its protocol judges."""
    found = re.search(r"_tr_(\d+)_", Path(name).name)
    whole = read(public_data() / name, label="Label" if found else "anomaly")
    rows = int(found[1]) if found else TRAINING_ROWS
    return whole, replace(rows_of(whole, 0, rows), labels=None), 0 if found else rows


def true_figures(candidate: Candidate, whole: Recording, train: Recording, first: int) -> Figures:
    assert whole.labels is not None
    detector = Training.of(SPACE.config(candidate), [train]).run()
    result, after = detector.score(whole), len(train)
    score = moved_back(result.score, detector.delay)
    return {
        "true_f1": CallCounts.of(whole.labels[after:], result.alarm[after:]).figures()["alarm_f1"] or 0,
        "true_vus": vus_pr(whole.labels[first:], score[first:], longest_buffer(whole.values[:, 0])),
        "bytes": len(to_onnx(capture(detector))),
    }


def try_all(name: str) -> Figures:
    """For each candidate, as one line: its number, and its GRADED and JUDGED figures."""
    whole, train, first = open_series(name)
    validation_set, lines = ValidationSet.of(split([train]).search, labelled=False, seed=0), []
    for number, candidate in enumerate(candidates_for(name)):
        try:
            grade = validation_set.grade(Training.of(SPACE.config(candidate), validation_set.train).run())
            figures = grade._asdict() | true_figures(candidate, whole, train, first)
        except (InputError, CheckError):  # Too few rows for its window: a failed trial, for every chooser.
            continue
        lines.append(" ".join([str(number), *(str(round(figures[key] or 0, 4)) for key in GRADED + JUDGED)]))
    return {"candidates": ", ".join(lines)}


def choices(name: str, run: Figures, budget: bool, measure: str) -> Figures | None:
    """The true `measure` of each way to choose; None if the default failed, or fewer than two fit."""
    lines = [line.split() for line in run["candidates"].split(", ") if line]
    table = {int(at): dict(zip(GRADED + JUDGED, map(float, rest), strict=True)) for at, *rest in lines}
    if 0 not in table:
        return None
    limit, candidates = BUDGET_SHARE * table[0]["bytes"] if budget else np.inf, candidates_for(name)
    true = {at: figures[measure] for at, figures in table.items() if figures["bytes"] <= limit}
    if len(true) < 2:
        return None
    trials = [
        Trial(at, candidates[at], "fits", 0, grade=Grade(**{key: table[at][key] for key in GRADED}))
        for at in true
    ]
    chosen, chance = true[ranked(trials, labelled=False)[0].number], float(np.mean(list(true.values())))
    most = max(candidates[at].head_start for at in true)
    found = {
        "select": chosen,
        "blind": float(np.mean([true[at] for at in true if candidates[at].head_start == most])),
        "graded": true[ranked(trials, labelled=True)[0].number],  # Which gives no head start.
        "default": table[0][measure],
        "random": chance,
        "best": max(true.values()),
    }
    return {**found, "gain": chosen - (chance if budget else table[0][measure])}


def summary(tried: dict[str, Figures], names: list[str], budget: bool, measure: str) -> Figures:
    if not all(tried[name] for name in names):
        return {}
    found = [each for name in names if (each := choices(name, tried[name], budget, measure))]
    return combined(found, lambda found: {**means(found), "gain": interval(found, "gain")})


def publish_tables(runs: SharedRuns) -> None:
    files = runs.get("series", series_files)
    tried = {name: runs.get(name, try_all, name) for name in sorted(files, key=lambda name: files[name])}
    unseen = [name for name, developed in files.items() if not developed]
    groups = {title: [name for name in unseen if name.startswith(folder)] for folder, title in SETS.items()}
    groups |= {"All of these": unseen, "Used in development": [name for name in files if files[name]]}
    for budget, place, rival in ((False, "select_free", "default"), (True, "select_budget", "random")):
        columns = {
            "Series": "{series}",
            "`select`": "{select:.3f}",
            "Default, which does not fit" if budget else "Default": "{default:.3f}",
            "Random": "{random:.3f}",
            "Best possible": "{best:.3f}",
            "Faults alone": "{graded:.3f}",
            "Head start alone": "{blind:.3f}",
            f"`select` minus {rival}": "{gain}",
        }
        rows = [
            (MEASURES[measure], title, summary(tried, names, budget, measure))
            for measure, (title, names) in itertools.product(MEASURES, groups.items())
        ]
        publish(PAGE, place, table(["Measure", "Data"], columns, rows))


def main() -> None:
    SharedRuns("select_quality", __doc__).fill(publish_tables)


if __name__ == "__main__":
    main()
