"""Sakuma and Matsutani: RLS-ESN, OS-ELM and an LSTM find stairs among walking; and the effect of r."""

import io
from functools import cache
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import roc_auc_score

from benchmarks.papers.seeds import ONCE, PAGE, SEEDS, SeededRuns, cell
from benchmarks.record import ROOT, markdown_table, public_data, publish
from benchmarks.runs import Figures, series
from edgezoo import Detector, Recording, fit
from edgezoo.core.arrays import Array, Flags
from edgezoo.core.files import write_whole
from edgezoo.evaluation.metrics import alarm_metrics, event_metrics
from edgezoo.runtime.gaps import true_runs
from edgezoo.scoring.result import Result
from edgezoo.train.config import DEFAULT_MODEL, resolve
from edgezoo.train.fitting import Training

USERS = (1, 2, 3, 4)
WALKING, DOWNSTAIRS = 1, 3
TRAINING_ROWS, WALK_ROWS, STAIR_ROWS = 1000, 500, 100
SMOOTH = 25  # Half a second: about one step.
RATES = (1.0, 0.9999, 0.999)
LSTM = "lstm-forecaster-paper"
LEARNERS = [  # The config, lambda, and the paper's table 3.
    ("rls-esn-paper", 0.9999, "95.0"),
    ("rls-esn-paper", 0.999, "94.6"),
    ("os-elm-paper", 0.9999, "94.7"),
    ("os-elm-paper", 0.999, "65.8"),
    (LSTM, None, "94.7"),
    (DEFAULT_MODEL, None, ""),
    ("previous row", None, ""),
]


@cache
def activity(user: int, kind: int) -> Array:
    folder = public_data() / "hapt"
    segments = [
        row for row in np.loadtxt(folder / "labels.txt", dtype=int) if tuple(row[1:3]) == (user, kind)
    ]
    runs = {
        run: np.loadtxt(folder / f"acc_exp{run:02}_user{user:02}.txt") for run in {row[0] for row in segments}
    }
    return np.vstack([runs[run][first - 1 : last] for run, _, _, first, last in segments])


def spliced(user: int) -> tuple[Array, Flags]:
    """Walking, with the next rows on the stairs after each further stretch of it."""
    walking, stairs = activity(user, WALKING), activity(user, DOWNSTAIRS)
    count = min((len(walking) - TRAINING_ROWS) // WALK_ROWS, len(stairs) // STAIR_ROWS)
    places = np.repeat(TRAINING_ROWS + WALK_ROWS * np.arange(1, count + 1), STAIR_ROWS)
    labels = np.insert(np.zeros(len(walking), bool), places, True)
    return np.insert(walking, places, stairs[: len(places)], axis=0), labels


def training_rows(user: int) -> Recording:
    return series(spliced(user)[0][:TRAINING_ROWS])


def scored(detector: Detector, user: int) -> tuple[Result, Flags]:
    """The stream starts just early enough for the first row after training to have a verdict."""
    rows, labels = spliced(user)
    start = TRAINING_ROWS - (detector.window + detector.model.warmup - 1)
    return detector.score(series(rows[start:])), labels[start:]


@cache
def trained(config: str, user: int, seed: int) -> Detector:
    return fit(training_rows(user), config, seed=seed)


def learner(config: str, forgetting: float | None, smooth: int, user: int, seed: int) -> Detector:
    if config != LSTM:
        return fit(training_rows(user), config, model={"smooth": smooth, "forgetting": forgetting}, seed=seed)
    # Its weights do not depend on `smooth`, so they are trained once.
    training = Training.prepare(
        resolve(LSTM, {"model": {"smooth": smooth}, "seed": seed}), training_rows(user)
    )
    training.network.model.load_state_dict(trained(LSTM, user, seed).model.state_dict())
    return training.calibrate(training.scale())


def area(labels: Flags, score: Array) -> float:
    return float(roc_auc_score(labels[~np.isnan(score)], score[~np.isnan(score)]))


def user_areas(config: str, forgetting: float | None, smooth: int, user: int, seed: int) -> Figures:
    if config == "previous row":
        rows, labels = spliced(user)
        moves = ((np.diff(rows, axis=0) / rows[:TRAINING_ROWS].std(axis=0)) ** 2).mean(axis=1)
        loss = np.convolve(moves, np.ones(smooth))[TRAINING_ROWS - 1 : len(moves)]
        return {"loss": area(labels[TRAINING_ROWS:], loss)}
    if config == DEFAULT_MODEL:  # It has no `smooth`, so its score is averaged here.
        rows, labels = spliced(user)
        score = trained(config, user, seed).score(series(rows)).score
        averaged = np.convolve(score, np.ones(smooth))[TRAINING_ROWS : len(score)]
        return {"score": area(labels[TRAINING_ROWS:], averaged)}
    result, labels = scored(learner(config, forgetting, smooth, user, seed), user)
    return {"score": area(labels, result.score), "loss": area(labels, result.channel_error.mean(axis=1))}


def learner_run(config: str, forgetting: float | None, smooth: int, seed: int) -> Figures:
    """ROC-AUC of the score and of the loss under it, as means over the users."""
    found = [user_areas(config, forgetting, smooth, user, seed) for user in USERS]
    return {key: float(np.mean([each[key] for each in found])) for key in found[0]}


def learner_table(runs: SeededRuns) -> str:
    rows = []
    for config, forgetting, paper in LEARNERS:
        seeds, cells = ONCE if config == "previous row" else SEEDS, []
        for smooth in (1, SMOOTH):
            found = runs.over(
                f"{config}/{forgetting}/{smooth}", seeds, learner_run, config, forgetting, smooth
            )
            cells += [cell(found, key, 1, 100) for key in ("score", "loss")]
        rows.append([config, forgetting or "", *cells, paper])
    header = ["", "lambda", "Score", "Loss", f"Score, {SMOOTH} rows", f"Loss, {SMOOTH} rows", "Paper"]
    return markdown_table(header, rows)


def with_rate(r: float | None, user: int, seed: int) -> tuple[Result, Flags]:
    """Without a rate, the default detector with its own threshold and alarm rule."""
    if r is None:
        return scored(trained(DEFAULT_MODEL, user, seed), user)
    settings: dict[str, Any] = {"model": {"smooth": SMOOTH}, "threshold": {"r": r}}
    return scored(fit(training_rows(user), "rls-esn-paper", seed=seed, **settings), user)


def rate_run(r: float | None, seed: int) -> Figures:
    found = [with_rate(r, user, seed) for user in USERS]
    events = event_metrics([(labels, result.alarm) for result, labels in found], found[0][0].delay)
    labels, alarm = (
        np.concatenate([each for _, each in found]),
        np.concatenate([each.alarm for each, _ in found]),
    )
    return {
        "roc_auc": float(np.mean([area(labels, result.score) for result, labels in found])),
        "found": events["events_found"],
        "false_alarm_rate": alarm_metrics(labels, alarm)["false_alarm_rate"],
    }


def rate_table(runs: SeededRuns) -> str:
    rows = []
    for r in (*RATES, None):
        config = "rls-esn-paper" if r else DEFAULT_MODEL
        found = runs.over(f"rates/{config}/{r}", SEEDS, rate_run, r)
        figures = [cell(found, "found", 1), cell(found, "false_alarm_rate", 2, 100)]
        rows.append([config, f"{r:g}" if r else "", *figures])
    header = ["", "r", "Stretches of stairs found", "Walking rows that alarm, %"]
    return markdown_table(header, rows)


def draw_rates() -> None:
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    panels = figure.subplots(len(RATES), sharex=True, sharey=True)
    for r, panel in zip(RATES, panels, strict=True):
        result, labels = with_rate(r, USERS[0], seed=0)
        for start, stop in true_runs(labels):
            stairs = panel.axvspan(start, stop, color="#f4c7b8", linewidth=0)
        panel.plot(result.score, color="#1f4e79", linewidth=0.8)
        limit = panel.axhline(result.threshold, color="black", linestyle="--", linewidth=0.8)
        panel.set_yscale("symlog", linthresh=1)
        panel.set(ylabel=f"score, r = {r:g}", xlim=(0, len(labels)), ylim=(0, None))
    panels[-1].set_xlabel("rows after training (50 a second)")
    figure.legend(
        [stairs, limit],
        ["walking downstairs", "threshold"],
        loc="outside upper right",
        ncols=2,
        frameon=False,
    )
    figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
    write_whole(ROOT / "docs/images/forgetting.png", picture.getvalue())


def publish_tables(runs: SeededRuns) -> None:
    publish(PAGE, "activity", learner_table(runs))
    publish(PAGE, "forgetting", rate_table(runs))
    if runs.is_alone and runs.is_asked("rates/picture"):
        draw_rates()


def main() -> None:
    SeededRuns("rls_esn", __doc__).fill(publish_tables)


if __name__ == "__main__":
    main()
