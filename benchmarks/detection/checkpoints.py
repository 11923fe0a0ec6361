"""Trains the shipped checkpoints that do not exist yet, and writes the table of them all.

A shipped checkpoint is also the proof that old files still load and score as they did. So neither it nor its
reference is ever written twice: --out trains them all again in another folder.
"""

import argparse
import hashlib
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.detection.checkpoint_data import SPLITS
from benchmarks.record import ROOT, markdown_table, publish
from edgezoo import fit
from edgezoo.core.arrays import Floats
from edgezoo.core.files import write_whole
from edgezoo.loading import load_detector
from edgezoo.train import evaluate
from edgezoo.zoo import Detector

SHIPPED, REFERENCES = ROOT / "checkpoints", ROOT / "tests" / "checkpoints" / "references"
PROBE_ROWS, PROBE_STEP = 1920, 48


RECIPES: dict[str, dict[str, Any]] = {  # MODEL-DATA, and what it changes of the model's default config.
    "dada-soil": {"model": {"window": 24, "units": 32}, "data": {"screen": "readings"}},
    "lstm-forecaster-soil": {},
    "os-elm-soil": {},
    "rls-esn-soil": {},
    "multiscale-pump": {"alarm": {"hold": 16}},
    "cnn-vae-pump": {},
    "esn-ae-pump": {},
    "gru-ae-pump": {"alarm": {"hold": 32}},
    "lstm-ae-pump": {"alarm": {"hold": 16}},
    "scvae-pump": {"alarm": {"hold": 32}},
    "sodesn-pump": {},
    "vanilla-esn-ae-pump": {"alarm": {"hold": 32}},
    "spectral-bearing": {},
}
FIGURES = ("faults", "faults_found", "lateness_seconds", "nuisance_calls", "normal_in_alarm", "roc_auc")


def probe(centre: list[float], spread: list[float]) -> Floats:
    """Waves that swell from far inside a channel's usual range to far outside it. Never change this."""
    row, channel = np.arange(PROBE_ROWS)[:, None], np.arange(len(centre))
    waves = np.sin(2 * np.pi * row / 24 + channel) + 0.3 * np.sin(0.9 * row + 2 * channel)
    return np.asarray(centre + 0.01 * 1000 ** (row / PROBE_ROWS) * waves * spread, np.float32)


def probe_scores(checkpoint: Path | str, centre: list[float], spread: list[float]) -> list[float | None]:
    scores = load_detector(checkpoint).score(probe(centre, spread)).score[PROBE_STEP - 1 :: PROBE_STEP]
    return [None if np.isnan(score) else float(f"{score:.7g}") for score in scores]


def trained(name: str, develop: bool) -> tuple[Detector, dict[str, Any], Floats]:
    """The detector, its figures, and the rows that it was trained on."""
    model, _, data = name.rpartition("-")
    train, test = SPLITS[data](develop)
    detector = fit(train, model, **RECIPES[name])
    figures = evaluate(detector, test)
    return detector, {key: figures[key] for key in FIGURES}, np.concatenate([each.values for each in train])


def build(name: str, checkpoint: Path, reference: Path) -> None:
    if checkpoint.exists() or reference.exists():
        sys.exit(f"{checkpoint} or {reference} is there without the other. Restore the missing one from git.")
    detector, figures, rows = trained(name, develop=False)
    detector.save(checkpoint)
    centre, spread = (
        [float(f"{value:.4g}") for value in moment(rows, axis=0)] for moment in (np.nanmean, np.nanstd)
    )
    facts = {
        "format_version": 1,
        "sha256": hashlib.sha256(checkpoint.read_bytes()).hexdigest(),
        "test": figures,
        "threshold": detector.threshold,
        "centre": centre,
        "spread": spread,
        "scores": probe_scores(checkpoint, centre, spread),
    }
    write_whole(reference, (json.dumps(facts, indent=1) + "\n").encode())


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    unit, size = ("h", 3600) if seconds >= 3600 else ("min", 60) if seconds >= 60 else ("s", 1)
    return f"{round(seconds / size, 1):g} {unit}"


def table_row(name: str, checkpoint: Path, reference: Path) -> list[str]:
    figures = json.loads(reference.read_text())["test"]
    return [
        f"`{name}`",
        f"{figures['faults_found']} of {figures['faults']}",
        duration(figures["lateness_seconds"]),
        str(figures["nuisance_calls"]),
        f"{figures['normal_in_alarm']:.1%}",
        f"{figures['roc_auc']:.3f}",
        f"{checkpoint.stat().st_size / 1024:.0f} KB",
    ]


def complete(checkpoints: Path, references: Path) -> str:
    """Build what the two folders lack, and return the table."""
    rows = []
    for name in RECIPES:
        paths = checkpoints / f"{name}.safetensors", references / f"{name}.json"
        if not all(path.exists() for path in paths):
            build(name, *paths)
        rows.append(table_row(name, *paths))
    header = [
        "Name",
        "Faults found",
        "Median delay",
        "False calls",
        "Normal rows in alarm",
        "ROC-AUC",
        "Size",
    ]
    return markdown_table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a new folder in which to train them all again")
    parser.add_argument("--develop", choices=RECIPES, metavar="NAME", help="try one on its development split")
    arguments = parser.parse_args()
    out = arguments.out
    if arguments.develop:
        print(trained(arguments.develop, develop=True)[1])
    elif out is None:
        publish("checkpoints/README.md", "checkpoints", complete(SHIPPED, REFERENCES))
    elif out.exists():
        sys.exit(f"{out} exists already. Name a new folder.")
    else:
        out.mkdir(parents=True)
        print(complete(out, out))


if __name__ == "__main__":
    main()
