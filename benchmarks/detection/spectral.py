"""`spectral` on toy cars, a ceiling fan and bearings, by the protocols of docs/results/vibration.md."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import roc_auc_score

from benchmarks.record import ROOT, public_data, publish, table
from benchmarks.runs import Runs
from edgezoo import Detector, fit, load
from edgezoo.core.arrays import Array
from edgezoo.export import export
from edgezoo.scoring.scorer import Scorer

PAGE = "docs/results/vibration.md"
FAN_STATES, FAN_FAULTS = ("off", "low", "med", "high"), ("low_coin", "med_coin", "high_coin")
BEARING_FAULTS = ("ball", "inner_race", "outer_race")
TRAINING_CLIPS, TRAINING_BURSTS, TAUGHT_BURSTS = 200, 300, 60


def in_q20(detector: Detector, folder: Path) -> Scorer:
    export(detector, folder / "q20", "c", precision="q20")
    return load(folder / "q20")


def by_example(scorer: Scorer, examples: Array) -> tuple[Array, Array]:
    """The mean score of each, and whether it alarms."""
    result, count = scorer.score(examples), len(examples)
    return np.nanmean(result.score.reshape(count, -1), axis=1), result.alarm.reshape(count, -1).any(axis=1)


def judged(detector: Detector, examples: Array, faulty: Array) -> dict[str, float]:
    score, alarm = by_example(detector, examples)
    with tempfile.TemporaryDirectory() as folder:
        fixed, _ = by_example(in_q20(detector, Path(folder)), examples)
    return {
        "roc_auc": float(roc_auc_score(faulty, score)),
        "q20_roc_auc": float(roc_auc_score(faulty, fixed)),
        "normal_in_alarm": float(alarm[~faulty].mean()),
        "faulty_in_alarm": float(alarm[faulty].mean()),
    }


def toy_car(machine: int) -> dict[str, float]:
    with np.load(public_data() / f"toycar/id{machine}.npz") as file:
        clips, faulty, rival = (
            file["codes"].astype("f4") / 2 - 96,
            file["anomalous"] > 0,
            file["mlperf_score"],
        )
    training = ~faulty & (np.cumsum(~faulty) <= TRAINING_CLIPS)
    detector = fit(clips[training], "spectral", model={"precomputed": True})
    figures = judged(detector, clips[~training], faulty[~training])
    return {**figures, "mlperf_roc_auc": float(roc_auc_score(faulty[~training], rival[~training]))}


def fan() -> dict[str, float]:
    with np.load(public_data() / "fan/bursts.npz") as file:
        runs = {
            name: ((each - each.mean(axis=1, keepdims=True)) / 4096).astype("f4")
            for name, each in file.items()
        }
    detector = fit(np.concatenate([runs[name][:TRAINING_BURSTS] for name in FAN_STATES]), "spectral")
    normal = np.concatenate([runs[name][TRAINING_BURSTS:] for name in FAN_STATES])
    faults = np.concatenate([runs[name] for name in FAN_FAULTS])
    figures = judged(
        detector, np.concatenate([normal, faults]), np.arange(len(normal) + len(faults)) >= len(normal)
    )
    figures |= {name: float(by_example(detector, runs[name])[1].mean()) for name in FAN_FAULTS}

    clip, later = np.split(runs["low_remounted"], [TAUGHT_BURSTS])
    figures["remounted"] = float(by_example(detector, later)[1].mean())
    detector = detector.adapt(clip)
    figures["remounted_taught"] = float(by_example(detector, later)[1].mean())
    return figures | {"faulty_taught": float(by_example(detector, faults)[1].mean())}


def cwru(levelled: bool) -> dict[str, float]:
    runs = {name: np.load(public_data() / f"cwru/{name}.npy") for name in ("normal", *BEARING_FAULTS)}
    runs = {name: run / run.std() if levelled else run for name, run in runs.items()}
    training, runs["normal"] = np.split(runs["normal"], 2)
    detector = fit(training, "spectral", data={"interval": 1 / 12_000})
    results = {name: detector.score(run) for name, run in runs.items()}
    return {name: float(result.alarm[detector.window - 1 :].mean()) for name, result in results.items()}


def draw_femto(path: Path) -> None:
    figure = Figure(figsize=(12, 6), layout="constrained")
    for axis, source in zip(
        figure.subplots(2, 3).flat, sorted(public_data().glob("femto/*.npz")), strict=True
    ):
        with np.load(source) as file:
            snapshots, hours = (
                file["counts"].astype("f4") / 500,
                (file["seconds"] - file["seconds"][0]) / 3600,
            )
        fifth = len(snapshots) // 5
        detector = fit(snapshots[:fifth], "spectral", model={"rate": 25_600})
        score = detector.score(snapshots).score.reshape(len(snapshots), -1)[:, -1]
        rms = np.sqrt(snapshots.var(axis=1).sum(axis=1))
        axis.axvspan(0, hours[fifth], color="#eeeeee", label="trained on")
        axis.plot(hours, score / detector.threshold, color="#2b5d8a", linewidth=1, label="score / threshold")
        axis.plot(
            hours, rms / rms[:fifth].mean(), color="#e09b12", linewidth=1, label="RMS / its mean in training"
        )
        axis.axhline(1, color="#d62728", linestyle="--", linewidth=0.8)
        axis.set(title=source.stem, xlabel="hours", yscale="log", xlim=(0, hours[-1]))
    figure.legend(*axis.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=80)


def main() -> None:
    runs = Runs("spectral", __doc__)
    warnings.filterwarnings("ignore", "The weights have changed|The detector is blind")
    found = {f"ToyCar {machine}": runs.get(f"ToyCar {machine}", toy_car, machine) for machine in (1, 2)}
    found["Fan"] = runs.get("Fan", fan)
    columns: dict[str, Any] = {
        "ROC-AUC": "{roc_auc:.3f}",
        "In Q20": "{q20_roc_auc:.3f}",
        "MLPerf Tiny's model": lambda run: f"{run['mlperf_roc_auc']:.3f}" if "mlperf_roc_auc" in run else "",
        "Normal in alarm": "{normal_in_alarm:.1%}",
        "Faulty in alarm": "{faulty_in_alarm:.1%}",
    }
    publish(PAGE, "spectral", table(["Data"], columns, found.items()))
    columns = {f"`{name}`": f"{{{name}:.1%}}" for name in FAN_FAULTS} | {
        "`low_remounted`": "{remounted:.1%}",
        "The same, once taught": "{remounted_taught:.1%}",
        "All with a coin, once taught": "{faulty_taught:.1%}",
    }
    publish(PAGE, "spectral_fan", table([], columns, [[found["Fan"]]]))
    rows = [
        (name, runs.get(f"cwru/{name}", cwru, name == "levelled")) for name in ("as recorded", "levelled")
    ]
    columns = {name.replace("_", " ").capitalize(): f"{{{name}:.0%}}" for name in ("normal", *BEARING_FAULTS)}
    publish(PAGE, "spectral_cwru", table(["Amplitudes"], columns, rows))
    if runs.is_asked("picture"):
        draw_femto(ROOT / "docs" / "images" / "femto.png")


if __name__ == "__main__":
    main()
