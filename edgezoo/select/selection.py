"""From recordings and a budget to the best detector that fits."""

import hashlib
import itertools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from edgezoo.core.errors import InputError, warn
from edgezoo.core.files import PathLike
from edgezoo.data.reading import read_all
from edgezoo.data.recording import Recording
from edgezoo.data.settings import ReadSettings
from edgezoo.data.sources.paths import files_at
from edgezoo.report.leaderboard import Leaderboard
from edgezoo.select.candidates import Candidate, Space
from edgezoo.select.finalists import FinalRound, run_final_round
from edgezoo.select.journal import open_journal, saved_search
from edgezoo.select.results import LEADERBOARD_FILE, REPORT_FILE, leaderboard_rows, write_results
from edgezoo.select.search import Search
from edgezoo.select.splits import split
from edgezoo.select.targets import Target
from edgezoo.select.trials import RUN_FOLDER
from edgezoo.select.validation import ValidationSet
from edgezoo.train.config import DEFAULT_MODEL, Config
from edgezoo.train.runs import run_name, trained_on
from edgezoo.train.splits import channel_means
from edgezoo.workers.local import open_pool
from edgezoo.zoo.registry import FAST_MODEL, is_fast

DEFAULT_TRIALS, DEFAULT_SECONDS = 40, 300


def select(
    data: Sequence[PathLike],
    target: Target,
    overrides: Mapping[str, Any],
    out: Path | None = None,
    *,
    trials: int | None = None,
    seconds: float | None = None,
    workers: int | None = None,
    ray: str | None = None,
    announce: Callable[[str], None] = lambda line: None,
) -> dict[str, Any]:
    """Search in `out`, or carry on the same search there. `winner` in the result is None if nothing fits."""
    if trials is None and seconds is None:
        trials, seconds = DEFAULT_TRIALS, DEFAULT_SECONDS
    space = Space(overrides, target.precisions)
    config = space.config(Candidate(next(iter(space.choices))))
    files = [file for source in data for file in files_at(source)]
    recordings, homes = _read(files, config.data)
    space = Space(overrides, target.precisions, next(filter(None, (r.interval for r in recordings)), None))
    config = space.config(Candidate(next(iter(space.choices))))
    splits = split(recordings)
    validation_set, test = (
        ValidationSet.of(stage, splits.labelled, config.seed + at, config.data)
        for at, stage in enumerate((splits.search, splits.test))
    )
    channel_means(validation_set.train)  # Refuses a channel without readings once, and not in every trial.

    question = _question(recordings, target, overrides, space)
    out = out or _default_folder(files[0], question)
    outputs = [RUN_FOLDER, target.artifact_name, LEADERBOARD_FILE, REPORT_FILE]
    with open_pool(workers, ray) as pool, open_journal(out, question, outputs) as journal:
        if ended := len(journal.trials) + len(journal.outdated):
            announce(f"Resuming the search in {out} after {ended} trials")
        announce(_ranking_text(validation_set))
        search = Search(space, validation_set, target, journal, config.seed, announce)
        search.run(pool, trials or math.inf, seconds or math.inf)
        if all(trial.status == "failed" for trial in journal.trials):
            first = min(journal.trials, key=lambda trial: trial.number)
            raise InputError(
                f"All {len(journal.trials)} trials failed. The first, {first.candidate}: {first.note}"
            )
        final_round = run_final_round(
            search, pool, test, splits.final, lambda each: _sourced(each, splits.final, homes)
        )
        method = f"{_ranking_text(validation_set)} {_test_text(test)} {target.measuring_text}"
        board = Leaderboard(
            leaderboard_rows(final_round, splits.labelled),
            target.name,
            target.budgets,
            _verdict(final_round),
            method,
        )
        write_results(out, final_round, board, target, test)

    top, won = board.rows[0], final_round.delivered
    return {
        "folder": str(out),
        "target": target.name,
        "budgets": target.budgets,
        "ranked_by": "labels" if splits.labelled else "injected faults",
        "method": method,
        "trials": len(final_round.trials),
        "verdict": board.verdict,
        "winner": top if won else None,
        "closest": top if top["status"] == "closest" else None,
        "run": str(out / RUN_FOLDER) if won else None,
        "artifact": {**won.exported, "path": str(out / target.artifact_name)} if won else None,
        "leaderboard": str(out / LEADERBOARD_FILE),
        "report": str(out / REPORT_FILE),
        "candidates": board.rows,
    }


def _read(files: Sequence[Path], settings: ReadSettings) -> tuple[list[Recording], dict[str, Path]]:
    """Every series, and by its name the file that it is from. Files of normal running may lack the labels."""
    found: dict[Path, list[Recording]] = {}
    complaints = []
    for file in files:
        try:
            found[file] = read_all(file, settings)
        except InputError as error:
            if settings.label is None:
                raise
            complaints.append(error)
            found[file] = read_all(file, settings.model_copy(update={"label": None}))
            first = found[file][0]
            if len(complaints) == len(files) or settings.label in (*first.channels, *first.left_out):
                raise
    recordings = read_all(
        [each for series in found.values() for each in series], ReadSettings.from_keywords({})
    )
    if settings.label is None and (
        column := next((each.likely_label for each in recordings if each.likely_label), None)
    ):
        warn(f"The column {column!r} looks like labels, and is not used. To rank by it, pass it as --label.")
    return recordings, {each.name: file for file, series in found.items() for each in series}


def _sourced(config: Config, recordings: Sequence[Recording], homes: Mapping[str, Path]) -> Config:
    if config.data.label is not None and any(each.labels is None for each in recordings):
        config = replace(config, data=config.data.model_copy(update={"label": None}))
    return trained_on(config, list(dict.fromkeys(homes[each.name] for each in recordings)))


def _question(
    recordings: Sequence[Recording], target: Target, overrides: Mapping[str, Any], space: Space
) -> dict[str, Any]:
    """All that trials depend on, as JSON gives it back."""
    digest = hashlib.sha256(json.dumps(recordings[0].channels).encode())
    for recording in recordings:
        for part in (recording.values, recording.labels):
            digest.update(b"" if part is None else part.tobytes())
    asked = {
        "data": digest.hexdigest(),
        "target": target.name,
        "budgets": target.budgets,
        "settings": overrides,
        "models": space.choices,
    }
    question: dict[str, Any] = json.loads(json.dumps(asked, default=str))
    return question


def _default_folder(file: Path, question: dict[str, Any]) -> Path:
    name = f"{run_name(file)}-select"
    folders = (Path("runs", f"{name}-{number}" if number > 1 else name) for number in itertools.count(1))
    return next(folder for folder in folders if not folder.exists() or saved_search(folder) == question)


def _ranking_text(judged: ValidationSet) -> str:
    if not judged.faults:
        return f"Ranking is by alarm F1 times quality, which is PR-AUC, on {judged.rows:,} labelled rows."
    return (
        f"There are no labels, so ranking is by alarm F1 times quality on {len(judged.faults)} faults, "
        f"injected one at a time into {judged.rows:,} held-out normal rows. Many are faint on purpose. "
        "Real faults may rank detectors otherwise, "
        f"so {FAST_MODEL if is_fast(judged.train[0].interval) else DEFAULT_MODEL}, the best on public data, "
        "gets a head start."
    )


def _test_text(test: ValidationSet) -> str:
    return f"Test figures are from {test.rows:,} other rows, which the search never saw."


def _verdict(final_round: FinalRound) -> str:
    top = final_round.trials[0]
    if top.status == "winner":
        useless = (
            " But no candidate that fits calls for a fault in the search, so only the scores ranked them."
        )
        return f"The winner is {top.candidate}.{'' if top.grade.alarm_f1 else useless}"
    if top.status == "closest":
        advice = "Raise the budget, use fewer data.channels, or search on with more --trials."
        return f"Nothing fits. The closest is {top.candidate}: {top.note} {advice}"
    return f"No finalist could be delivered. The best was {top.candidate}: {top.note}"
