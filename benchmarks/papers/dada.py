"""DADA's experiments: faults on the Intel motes, and the two retraining schemes on a year's weather."""

import functools
from itertools import product

import numpy as np
from sklearn.metrics import roc_auc_score

from benchmarks.papers.seeds import SEEDS, SeededRuns, cell
from benchmarks.papers.sensor_networks import MOTE_DAY, PAGE, WEATHER, motes, weather, with_faults
from benchmarks.record import markdown_table, publish
from benchmarks.runs import Figures
from edgezoo import Detector, fit
from edgezoo.core.arrays import Flags, Floats
from edgezoo.fleet.cloud.schemes import Scheme, chosen_periods
from edgezoo.train.config import DEFAULT_MODEL

P = 3
QUANTITIES = ("Temperature", "Humidity")
KINDS = {"spike": 1, "burst": 4}
MAGNITUDES = [
    (0.01, 0.0001),
    (0.01, 0.01),
    (0.05, 0.0001),
    (0.1, 0.0001),
    (0.1, 0.01),
    (0.2, 0.01),
    (0.2, 0.04),
]
FREQUENCIES = list(product([(0.1, 0.01), (0.01, 0.01)], [2, 4, 8]))
THERMOMETERS = ("air", "surface", "soil_5", "soil_10")
FIRST_DAYS, EVERY = 32, 14

Case = tuple[str, tuple[float, float], int]
"""A kind of fault, its size's mean and variance, and how many there are a day."""


def trained(days: Floats, seed: int, **trainer: int) -> Detector:
    """On [days, rows, 1], shuffled. The last fifth of them only stops the training."""
    shuffled = list(np.random.default_rng(seed).permutation(days))
    trainer["enable_progress_bar"] = False
    return fit(shuffled, "dada-paper", model={"window": days.shape[1]}, trainer=trainer, seed=seed)


def errors(detector: Detector, days: Floats) -> Floats:
    return detector.engine.run(days, np.zeros(0, np.float32)).error


def mote_days(quantity: str, part: str) -> Floats:
    return motes(quantity, part).reshape(-1, MOTE_DAY, 1)


@functools.cache
def mote_detector(quantity: str, seed: int) -> Detector:
    return trained(mote_days(quantity, "Train"), seed)


@functools.cache
def default_on_motes(quantity: str, seed: int) -> Detector:
    return fit(list(motes(quantity, "Train")), seed=seed)


def row_scores(detector: Detector, before: Floats, days: Floats) -> Floats:
    """In the shape of `days`, each sensor's in turn. It warms up on `before`, [sensors, rows, 1]."""
    lead = detector.spec.first_verdict_rows - 1
    rows = np.concatenate([before[:, -lead:], days.reshape(len(before), -1, 1)], axis=1)
    return np.array([detector.score(sensor).score[lead:] for sensor in rows]).reshape(days.shape)


def faulty_motes(quantity: str, case: Case, seed: int) -> tuple[Floats, Flags]:
    kind, (mean, variance), count = case
    size = np.ptp(mote_days(quantity, "Train")) * np.array([mean, variance**0.5])
    return with_faults(mote_days(quantity, "Test"), KINDS[kind], count, *size, np.random.default_rng(seed))


def mote_run(case: Case, seed: int) -> Figures:
    """ROC-AUC over positions, as the mean of the two quantities."""
    found = []
    for quantity in QUANTITIES:
        normal, (days, labels) = mote_days(quantity, "Train"), faulty_motes(quantity, case, seed)
        error = errors(mote_detector(quantity, seed), days)
        profile = np.abs(days - normal.mean(axis=0)) / normal.std(axis=0)
        jump = np.abs(np.diff(days, axis=1, prepend=days[:, :1]))
        aucs = [roc_auc_score(labels.ravel(), score.ravel()) for score in (error, profile, jump)]
        found.append([*aucs, (error[labels] > P).mean(), (error[~labels] > P).mean()])
    return dict(zip(("dada", "profile", "jump", "tpr", "fpr"), np.mean(found, axis=0).tolist(), strict=True))


def default_mote_run(case: Case, seed: int) -> Figures:
    aucs = []
    for quantity in QUANTITIES:
        days, labels = faulty_motes(quantity, case, seed)
        score = row_scores(default_on_motes(quantity, seed), motes(quantity, "Train"), days)
        aucs.append(roc_auc_score(labels.ravel(), score.ravel()))
    return {"roc_auc": float(np.mean(aucs))}


def mote_table(runs: SeededRuns, faults: list[tuple[tuple[float, float], int]]) -> str:
    rows = []
    for kind, (magnitude, count) in product(KINDS, faults):
        case, key = (kind, magnitude, count), f"{kind}/{magnitude}/{count}"
        found = runs.over(f"motes/dada/{key}", SEEDS, mote_run, case)
        default = runs.over(f"motes/{DEFAULT_MODEL}/{key}", SEEDS, default_mote_run, case)
        dada, *others = (cell(found, name, 2) for name in ("dada", "profile", "jump", "tpr", "fpr"))
        rows.append([kind, *magnitude, count, dada, cell(default, "roc_auc", 2), *others])
    methods = ["DADA", DEFAULT_MODEL, "Profile", "Jump", "DADA's TPR at p = 3", "DADA's FPR at p = 3"]
    return markdown_table(["Fault", "Mean", "Variance", "A day", *methods], rows)


def weather_run(method: str, scheme: str, seed: int) -> Figures:
    """Each fortnight is scored by a model of the days before it, which have no faults."""
    columns = [list(WEATHER).index(name) for name in THERMOMETERS]
    days = weather()[:, columns].T.reshape(len(columns), -1, 24, 1)
    size = 0.1 * float(np.ptp(days[:, :FIRST_DAYS]))
    faults, choices = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    faulty, clean, detector = [], [], None
    for today in range(FIRST_DAYS, days.shape[1], EVERY):
        if detector is None or scheme != "never":
            rule: Scheme = "prioritized" if scheme == "prioritized" and detector else "random"
            history = np.concatenate([sensor[chosen_periods(today, rule, choices)] for sensor in days])
            # One batch, so that a longer history does not also mean more steps of training.
            detector = (
                trained(history, seed, batch_size=1024) if method == "dada" else fit(list(history), seed=seed)
            )
        before, coming = (
            days[:, :today].reshape(len(days), -1, 1),
            days[:, today : today + EVERY].reshape(-1, 24, 1),
        )
        clean.append(over_limit(detector, before, coming).ravel())
        for length in KINDS.values():
            spoilt, labels = with_faults(coming, length, 1, size, size, faults)
            faulty.append(over_limit(detector, before, spoilt)[labels])
    positive, negative = np.concatenate(faulty), np.concatenate(clean)
    auc = roc_auc_score(np.arange(len(positive) + len(negative)) < len(positive), [*positive, *negative])
    return {"tpr": float((positive > 1).mean()), "fpr": float((negative > 1).mean()), "roc_auc": float(auc)}


def over_limit(detector: Detector, before: Floats, days: Floats) -> Floats:
    """Each position's score as a multiple of the threshold, which for DADA is p."""
    found = errors(detector, days) if detector.model.aligned else row_scores(detector, before, days)
    return found / np.float32(detector.threshold)


def weather_table(runs: SeededRuns) -> str:
    rows = []
    for method, scheme in product(("dada", DEFAULT_MODEL), ("random", "prioritized", "never")):
        found = runs.over(f"weather/{method}/{scheme}", SEEDS, weather_run, method, scheme)
        rows.append([method, scheme, *(cell(found, key) for key in ("tpr", "fpr", "roc_auc"))])
    return markdown_table(["", "Retraining", "TPR", "FPR", "ROC-AUC"], rows)


def publish_tables(runs: SeededRuns) -> None:
    publish(PAGE, "dada-magnitude", mote_table(runs, [(magnitude, 1) for magnitude in MAGNITUDES]))
    publish(PAGE, "dada-frequency", mote_table(runs, FREQUENCIES))
    publish(PAGE, "dada-retraining", weather_table(runs))


def main() -> None:
    SeededRuns("dada", __doc__).fill(publish_tables)


if __name__ == "__main__":
    main()
