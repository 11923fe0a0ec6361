"""De Vita et al.: the echo-state autoencoder against its rivals, on heartbeats and on bearing vibration."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from sklearn.metrics import precision_recall_curve

from benchmarks.papers.costs import costs, with_shares
from benchmarks.papers.seeds import ONCE, PAGE, SEEDS, SeededRuns, cell, extreme
from benchmarks.record import markdown_table, public_data, publish
from benchmarks.runs import Figures, series
from edgezoo import Recording, fit
from edgezoo.core.arrays import Array, Flags
from edgezoo.evaluation.baselines import fit_baseline
from edgezoo.evaluation.metrics import alarm_metrics, ranking_metrics
from edgezoo.train.config import DEFAULT_MODEL

MODELS = ("esn-ae-paper", "vanilla-esn-ae-paper", "lstm-ae-paper", "gru-ae-paper")
ON_HEARTBEATS = ("esn-ae-paper-ecg200-by-position", "esn-ae-paper-ecg200")
ECG_SEEDS = range(20)
BEARING_EPOCHS = 60
METRICS = {
    "f1": "F1",
    "accuracy": "Accuracy",
    "mcc": "MCC",
    "roc_auc": "ROC-AUC",
    "false_alarm_rate": "Normal beats that alarm",
    "f1_ceiling": "F1 ceiling",
}
PAPER_ON_ITS_RIG = {  # Table III: F1 and MCC.
    "esn-ae-paper": ("0.96", "0.61"),
    "vanilla-esn-ae-paper": ("0.92", "0.43"),
    "lstm-ae-paper": ("0.96", "0.60"),
    "gru-ae-paper": ("0.93", "0.42"),
    "one-class-svm": ("0.93", "0.34"),
}
PAPER_SIZES = {  # Parameters, and KB.
    "esn-ae-paper": ("50,300", "224"),
    "vanilla-esn-ae-paper": ("30,200", "138"),
    "lstm-ae-paper": ("171,000", "700"),
    "gru-ae-paper": ("131,000", "547"),
}

Judge = Callable[[Array], tuple[Array, Flags]]
"""[examples, steps] -> a score and an alarm for each."""


def as_recording(examples: Array) -> Recording:
    length = examples.shape[1]
    breaks = tuple(range(length, examples.size, length))
    return replace(series(examples.reshape(-1, 1)), breaks=breaks, example_length=length)


def trained(method: str, normal: Array, seed: int, **trainer: int) -> Judge:
    if method == "always alarm":
        return lambda examples: (np.zeros(len(examples)), np.ones(len(examples), bool))
    if method == "amplitude":
        limit = np.quantile(normal.std(axis=1), 0.95)
        return lambda examples: (examples.std(axis=1), examples.std(axis=1) > limit)
    if method == "nearest neighbour":

        def distances(examples: Array) -> Array:
            return np.sort(np.linalg.norm(examples[:, None] - normal, axis=2), axis=1)

        reach = np.quantile(distances(normal)[:, 1], 0.95)
        return lambda examples: (distances(examples)[:, 0], distances(examples)[:, 0] > reach)
    data, length = as_recording(normal), normal.shape[1]
    if method == DEFAULT_MODEL:  # It scores rows. An example takes its highest, and the limit is the paper's.
        detector = fit(data, seed=seed)

        def peaks(examples: Array) -> Array:
            return np.asarray(np.nanmax(detector.score(as_recording(examples)).score.reshape(-1, length), 1))

        highest = np.quantile(peaks(normal), 0.95)
        return lambda examples: (score := peaks(examples), score > highest)
    if method == "one-class-svm":
        rule = {"q": 0.95, "rows": "train", "caution": 0}
        scorer = fit_baseline(data, method, data={"scale": "minmax", "holdout": 0.111}, threshold=rule)
    else:
        scorer = fit(data, method, seed=seed, trainer=trainer)

    def judge(examples: Array) -> tuple[Array, Flags]:
        result = scorer.score(as_recording(examples))
        return result.score[length - 1 :: length], result.alarm[length - 1 :: length]

    return judge


def shuffled_split(normal: Array, seed: int) -> tuple[Array, Array]:
    """Nine tenths to train and validate on, and a tenth to test on."""
    order, tested = np.random.default_rng(seed).permutation(len(normal)), round(len(normal) / 10)
    return normal[order[tested:]], normal[order[:tested]]


def verdicts(judge: Judge, normal: Array, anomalous: Array) -> Figures:
    labels = np.arange(len(normal) + len(anomalous)) >= len(normal)
    score, alarm = judge(np.concatenate([normal, anomalous]))
    precision, recall, _ = precision_recall_curve(labels, score)
    ceiling = (2 * precision * recall / np.maximum(precision + recall, 1e-9)).max()
    figures = {**ranking_metrics(labels, score), **alarm_metrics(labels, alarm), "f1_ceiling": float(ceiling)}
    return {key: figures[key] for key in METRICS}


@cache
def heartbeats() -> Array:
    return np.vstack([np.loadtxt(public_data() / f"ecg200/ECG200_{part}.tsv") for part in ("TRAIN", "TEST")])


def ecg_run(method: str, normal_label: int, seed: int) -> Figures:
    beats, is_normal = heartbeats()[:, 1:], heartbeats()[:, 0] == normal_label
    train, test = shuffled_split(beats[is_normal], seed)
    return verdicts(trained(method, train, seed), test, beats[~is_normal])


def ecg_table(runs: SeededRuns, title: str, methods: tuple[str, ...], normal_label: int) -> str:
    header = ["", *METRICS.values(), "Best seed's F1", "Its accuracy"]
    rows = [["the paper's esn-ae", "0.953", "0.912", *[""] * (len(header) - 3)]]
    for method in (*methods, DEFAULT_MODEL, "always alarm"):
        found = runs.over(f"{title}/{method}", ECG_SEEDS, ecg_run, method, normal_label)
        best = extreme(found, max, "f1")
        rows.append(
            [method, *(cell(found, key) for key in METRICS), cell(best, "f1"), cell(best, "accuracy")]
        )
    return markdown_table(header, rows)


def vibration(name: str) -> Array:
    windows: Array = np.load(public_data() / f"cwru/{name}.npy").reshape(-1, 100)
    return windows


def bearing_run(method: str, seed: int) -> Figures:
    train, test = shuffled_split(vibration("normal"), seed)
    faults = [vibration(name) for name in ("ball", "inner_race", "outer_race")]
    judge = trained(method, train, seed, max_epochs=BEARING_EPOCHS)
    faulty = np.concatenate(faults)
    # Each faulty window takes the mean and deviation of a normal one, so only its shape gives it away.
    like = train[np.random.default_rng(seed).integers(len(train), size=len(faulty))]
    shapes = (faulty - faulty.mean(axis=1, keepdims=True)) / faulty.std(axis=1, keepdims=True)
    levelled = shapes * like.std(axis=1, keepdims=True) + like.mean(axis=1, keepdims=True)
    return {**verdicts(judge, test, faulty), "levelled_roc_auc": verdicts(judge, test, levelled)["roc_auc"]}


def bearing_table(runs: SeededRuns) -> str:
    rows = []
    for method in (*MODELS, "one-class-svm", "amplitude", DEFAULT_MODEL, "always alarm"):
        found = runs.over(f"bearings/{method}", SEEDS, bearing_run, method)
        figures = [cell(found, key) for key in ("f1", "mcc", "roc_auc", "levelled_roc_auc")]
        rows.append([method, *figures, *PAPER_ON_ITS_RIG.get(method, ("", ""))])
    return markdown_table(
        ["", "F1", "MCC", "ROC-AUC", "ROC-AUC, levelled", "Paper's F1", "Paper's MCC"], rows
    )


def cost_table(runs: SeededRuns) -> str:
    configs, rows = (*MODELS, DEFAULT_MODEL), []
    measured = runs.over(
        f"cost/with {DEFAULT_MODEL}",
        ONCE,
        lambda seed: costs(configs, as_recording(vibration("normal")), seed),
    )
    for config in configs:
        found = with_shares(measured, config, MODELS[0])
        sizes = [cell(found, "parameters", 0), cell(found, "bytes", 0, 1 / 1024)]
        rows.append([config, *sizes, cell(found, "row_us/share", 2), *PAPER_SIZES.get(config, ("", ""))])
    header = ["Parameters", "ONNX file, KB", "Time for 100 rows, esn-ae = 1"]
    return markdown_table(["", *header, "Paper's parameters", "Paper's file, KB"], rows)


def publish_tables(runs: SeededRuns) -> None:
    rivals = (*ON_HEARTBEATS, *MODELS[1:], "one-class-svm", "nearest neighbour")
    publish(PAGE, "ecg200", ecg_table(runs, "ecg200", rivals, 1))
    publish(PAGE, "ecg200-swapped", ecg_table(runs, "swapped", ON_HEARTBEATS, -1))
    publish(PAGE, "bearings", bearing_table(runs))
    if runs.is_alone:
        publish(PAGE, "esn-ae-cost", cost_table(runs))


def main() -> None:
    SeededRuns("esn_ae", __doc__).fill(publish_tables)


if __name__ == "__main__":
    main()
