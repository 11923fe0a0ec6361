"""Kim et al.: SCVAE against CNN-VAE and four classical detectors, on occupancy, ozone and CNC data."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.stats import spearmanr
from sklearn.metrics import average_precision_score, roc_auc_score

from benchmarks.papers.costs import costs, with_shares
from benchmarks.papers.seeds import ONCE, PAGE, SEEDS, SeededRuns, cell, extreme
from benchmarks.record import markdown_table, public_data, publish
from benchmarks.runs import Figures, series
from edgezoo import Detector, Recording, fit, read
from edgezoo.core.arrays import Array
from edgezoo.evaluation.baselines import BASELINES, match_general
from edgezoo.runtime.gaps import fill_forward
from edgezoo.train.config import DEFAULT_MODEL

WINDOWS = (4, 8, 16)
CNC_SAMPLE = 5  # On the CNC data, a baseline is fitted on every fifth window.
TOP_SHARE = 0.05
UNSEEDED = ("lof", "one-class-svm", "base rate")
LONGER = "scvae-paper, longer"
EPOCHS = {  # Of at most 4,096 windows.
    "occupancy": {"scvae-paper": 15, LONGER: 60, "cnn-vae-paper": 10, "scvae": 10, "cnn-vae": 5},
    "ozone": {"scvae-paper": 3, "scvae": 5, "cnn-vae": 5},
    "cnc": {"scvae": 4, "cnn-vae": 4},
}
PUBLISHED = {  # Table IV. CNN-VAE's are from the appendix.
    "occupancy": {
        "scvae-paper": (98.5, 99.1, 99.2),
        "cnn-vae-paper": (94.3, 92.3, 98.9),
        "isolation-forest": (95.9, 96.8, 96.6),
        "lof": (74.1, 74.9, 75.6),
        "one-class-svm": (81.0, 81.2, 78.4),
        "elliptic-envelope": (99.2, 98.8, 99.2),
    },
    "ozone": {
        "scvae-paper": (95.4, 96.9, 81.8),
        "cnn-vae": (89.9, 84.1, 65.7),
        "isolation-forest": (85.7, 83.0, 68.1),
        "lof": (88.7, 83.3, 68.8),
        "one-class-svm": (88.2, 80.1, 64.7),
        "elliptic-envelope": (86.2, 82.0, 69.3),
    },
}
APPENDIX = {"occupancy": (95.0, 97.7, 99.2), "ozone": (93.2, 77.3, 68.9)}
PUBLISHED_MATCH = {  # The least and most of table VI.
    "scvae": ("0.933", "0.967"),
    "cnn-vae": ("0.929", "0.969"),
    "isolation-forest": ("0.927", "0.969"),
    "lof": ("0.928", "0.957"),
    "one-class-svm": ("0.131", "0.857"),
    "elliptic-envelope": ("0.933", "0.965"),
}
WINDOW_TITLES = [f"Window {window}" for window in WINDOWS]


@cache
def recording(name: str) -> Recording:
    """As one run of rows, with missing readings filled. `breaks` parts the six milling runs."""
    if name == "cnc":
        parts = [read(path).values for path in sorted(public_data().glob("cnc/*.csv"))]
        return replace(series(np.vstack(parts)), breaks=tuple(np.cumsum(list(map(len, parts)))[:-1].tolist()))
    file, label = (
        ("occupancy/datatraining.txt", "Occupancy") if name == "occupancy" else ("ozone/onehr.data", "-1")
    )
    whole = read(public_data() / file, label=label)
    return series(fill_forward(whole.values, np.nanmean(whole.values, axis=0)), whole.labels)


def window_ends(data: Recording, window: int) -> Array:
    edges = (0, *data.breaks, len(data))
    return np.concatenate([np.arange(edges[at] + window - 1, edges[at + 1]) for at in range(len(edges) - 1)])


def unlabelled(name: str) -> Recording:
    return replace(recording(name), labels=None)


@cache
def default_scores(name: str, seed: int) -> Array:
    """Of every row. It has no window to set, so one fit serves all three. A row in warm-up counts as 0."""
    return np.nan_to_num(fit(unlabelled(name), seed=seed).score(unlabelled(name)).score)


@cache
def baseline_scores(name: str, method: str, window: int, seed: int) -> Array:
    values = recording(name).values
    deviation = values.std(axis=0, dtype=float)
    scaled = (values - values.mean(axis=0, dtype=float)) / np.where(deviation > 0, deviation, 1)
    starts = window_ends(recording(name), window) - window + 1
    windows = sliding_window_view(scaled, window, axis=0)[starts].reshape(len(starts), -1)
    return BASELINES[method](windows[:: CNC_SAMPLE if name == "cnc" else 1], seed)(windows)


def trained_vae(name: str, method: str, window: int, seed: int) -> Detector:
    # A second copy is what gets held out, so that every row is trained on.
    data = unlabelled(name)
    breaks = (*data.breaks, len(data), *(len(data) + row for row in data.breaks))
    twice = replace(data, values=np.tile(data.values, (2, 1)), breaks=breaks)
    settings = {"model": {"window": window}, "trainer": {"max_epochs": EPOCHS[name][method]}}
    return fit(twice, method.partition(",")[0], seed=seed, data={"holdout": 0.5}, **settings)


def vae_scores(name: str, detector: Detector) -> Array:
    found: Array = detector.score(unlabelled(name)).score[window_ends(recording(name), detector.window)]
    return found


def scores(name: str, method: str, window: int, seed: int) -> Array:
    """Of every window, by a detector fitted on all of them without their labels."""
    ends = window_ends(recording(name), window)
    if method == "base rate":
        return np.zeros(len(ends))
    if method == DEFAULT_MODEL:  # As a window takes the highest of its rows' labels.
        return np.asarray(
            sliding_window_view(default_scores(name, seed), window).max(axis=1)[ends - window + 1]
        )
    if method in BASELINES:
        return baseline_scores(name, method, window, 0 if method in UNSEEDED else seed)
    return vae_scores(name, trained_vae(name, method, window, seed))


def ranking(name: str, window: int, score: Array) -> Figures:
    rows = recording(name).labels
    assert rows is not None
    labels = np.asarray(sliding_window_view(rows, window).any(axis=1))
    return {
        "normal_positive": float(average_precision_score(~labels, -score)),
        "anomaly_positive": float(average_precision_score(labels, score)),
        "roc_auc": float(roc_auc_score(labels, score)),
    }


def labelled_run(name: str, method: str, window: int, seed: int) -> Figures:
    if name != "occupancy" or method not in ("scvae-paper", LONGER):
        return ranking(name, window, scores(name, method, window, seed))
    detector = trained_vae(name, method, window, seed)
    drawn = vae_scores(name, detector)
    detector.model.settings = detector.model.settings.model_copy(update={"draws": 0})
    at_mean = vae_scores(name, detector)
    return {
        **ranking(name, window, drawn),
        "at_mean": ranking(name, window, at_mean)["normal_positive"],
        "agreement": float(spearmanr(drawn, at_mean).statistic),
    }


def labelled_runs(runs: SeededRuns, name: str, method: str, window: int) -> list[Figures]:
    seeds = ONCE if method in UNSEEDED else SEEDS
    return runs.over(f"{name}/{method}/{window}", seeds, labelled_run, name, method, window)


def labelled_tables(runs: SeededRuns, name: str) -> tuple[str, str]:
    """With the normal class as positive, and the usual way."""
    papers_way: list[list[object]] = [["SCVAE in the paper's appendix", *[""] * 4, *APPENDIX[name]]]
    usual = []
    for method in (*EPOCHS[name], *BASELINES, DEFAULT_MODEL, "base rate"):
        found = [labelled_runs(runs, name, method, window) for window in WINDOWS]
        ours = [cell(each, "normal_positive", 1, 100) for each in found]
        papers_way.append(
            [method, EPOCHS[name].get(method, ""), *ours, *PUBLISHED[name].get(method, [""] * 3)]
        )
        usual.append([method, *(cell(each, "anomaly_positive", 1, 100) for each in found)])
    header = ["", "Epochs", *WINDOW_TITLES, *(f"Paper, {window}" for window in WINDOWS)]
    return markdown_table(header, papers_way), markdown_table(
        ["Anomalies as positive", *WINDOW_TITLES], usual
    )


def draws_table(runs: SeededRuns) -> str:
    rows = []
    for window, method in product(WINDOWS, ("scvae-paper", LONGER)):
        found = labelled_runs(runs, "occupancy", method, window)
        worst = [cell(extreme(found, min, key), key, 1, 100) for key in ("at_mean", "normal_positive")]
        figures = [cell(found, "at_mean", 1, 100), *worst]
        rows.append([window, EPOCHS["occupancy"][method], *figures, cell(found, "agreement", 2)])
    header = [
        "At the mean",
        "Its worst seed",
        "Worst seed with four draws",
        "Rank correlation of the two",
    ]
    return markdown_table(["Window", "Epochs", *header], rows)


def cnc_run(window: int, seed: int) -> Figures:
    """The default detector is held to the consensus of the paper's six, and has no vote in it."""
    found = {method: scores("cnc", method, window, seed) for method in (*PUBLISHED_MATCH, DEFAULT_MODEL)}
    *votes, flagged = (score > np.quantile(score, 1 - TOP_SHARE) for score in found.values())
    agreement = np.mean(flagged == (2 * np.sum(votes, axis=0) >= len(votes)))
    voters = {method: found[method] for method in PUBLISHED_MATCH}
    return {**match_general(voters, TOP_SHARE), DEFAULT_MODEL: float(agreement)}


def cnc_table(runs: SeededRuns) -> str:
    found = [runs.over(f"cnc/with {DEFAULT_MODEL}/{window}", SEEDS, cnc_run, window) for window in WINDOWS]
    rows = [
        [method, *(cell(each, method) for each in found), *PUBLISHED_MATCH.get(method, ("", ""))]
        for method in (*PUBLISHED_MATCH, DEFAULT_MODEL)
    ]
    return markdown_table(["", *WINDOW_TITLES, "Paper's least", "Paper's most"], rows)


def cost_table(runs: SeededRuns) -> str:
    configs = ("cnn-vae-paper", "scvae-paper", DEFAULT_MODEL)
    measured = runs.over(
        f"cost/with {DEFAULT_MODEL}",
        ONCE,
        lambda seed: costs(configs, series(recording("occupancy").values[:1300]), seed),
    )
    compared = {
        "parameters": ("Parameters", "0.75"),
        "bytes": ("ONNX file", ""),
        "fit_s": ("Training time", "0.64"),
        "row_us": ("Latency in ONNX Runtime", "0.68"),
    }
    found = [with_shares(measured, config, configs[0]) for config in configs[1:]]
    rows = [
        [title, *(cell(each, f"{key}/share", 2) for each in found), paper]
        for key, (title, paper) in compared.items()
    ]
    return markdown_table(["As a share of cnn-vae-paper", *configs[1:], "Paper's SCVAE"], rows)


def publish_tables(runs: SeededRuns) -> None:
    for name in PUBLISHED:
        papers_way, usual = labelled_tables(runs, name)
        publish(PAGE, name, papers_way)
        publish(PAGE, f"{name}-usual", usual)
    publish(PAGE, "scvae-draws", draws_table(runs))
    publish(PAGE, "cnc", cnc_table(runs))
    if runs.is_alone:
        publish(PAGE, "scvae-cost", cost_table(runs))


def main() -> None:
    SeededRuns("scvae", __doc__).fill(publish_tables)


if __name__ == "__main__":
    main()
