"""Opens a detector wherever it is kept."""

import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from edgezoo.data.reading import read_all
from edgezoo.data.settings import ReadSettings
from edgezoo.data.summary import summarize
from edgezoo.runtime.arrays import Floats
from edgezoo.runtime.artifacts import artifact_bytes, artifact_format, open_artifact
from edgezoo.runtime.errors import InputError, suggestion, warn
from edgezoo.runtime.files import PathLike
from edgezoo.scoring.scorer import Scorer

if TYPE_CHECKING:
    from edgezoo.zoo.detector import Detector

CHECKPOINT_FILE = "detector.safetensors"
HELD_OUT_FILE = "held_out.npz"
SHIPPED = Path(__file__).parent / "checkpoints"


class Artifact(Scorer):
    """An exported detector, running in its own interpreter."""


def load(source: PathLike) -> Scorer:
    """Open a checkpoint, a run folder, an artifact, or a shipped checkpoint by its name."""
    if artifact_format(Path(source)):
        return Artifact(open_artifact(Path(source)))
    return load_detector(source)


def load_detector(source: "PathLike | Detector") -> "Detector":
    """Open anything but an artifact, with its run's held-out rows if they lie beside it."""
    if isinstance(source, Artifact) or (
        isinstance(source, str | os.PathLike) and artifact_format(Path(source))
    ):
        raise InputError(f"{source} is already exported. Give its checkpoint or run folder.")
    if not isinstance(source, str | os.PathLike):
        return source
    path = _checkpoint_path(source)
    from edgezoo.zoo.detector import load_checkpoint

    detector = load_checkpoint(path)
    detector._held_out = _held_out_rows(path.with_name(HELD_OUT_FILE), detector)
    return detector


def describe_source(source: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """What a detector or a recording is, ready for JSON. `settings` are the reader's."""
    path = Path(source)
    is_checkpoint = (
        path.suffix == ".safetensors" or (path / CHECKPOINT_FILE).exists() or (path / "config.yaml").exists()
    )
    if not (
        is_checkpoint or artifact_format(path) or (source in shipped_checkpoints() and not path.exists())
    ):
        series = [summarize(each) for each in read_all(source, ReadSettings.from_keywords(dict(settings)))]
        return (
            {"kind": "recording", **series[0]}
            if len(series) == 1
            else {"kind": "recordings", "series": series}
        )
    scorer = load(source)
    spec = scorer._spec
    shown = (
        "model",
        "precision",
        "channels",
        "window",
        "stride",
        "delay",
        "warmup",
        "threshold",
        "interval",
        "learns",
    )
    facts = {key: getattr(spec, key) for key in (*shown, "state_size", "fingerprint")}
    if isinstance(scorer, Artifact):
        return {"kind": "artifact", "format": artifact_format(path), "bytes": artifact_bytes(path), **facts}
    detector = cast("Detector", scorer)
    weights = sum(weight.numel() for weight in detector.model.parameters())
    return {"kind": "checkpoint", **facts, "parameters": weights, "config": detector.config}


def shipped_checkpoints() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.safetensors"))


def _checkpoint_path(source: PathLike) -> Path:
    path = Path(source)
    if path.is_file():
        return path
    if (path / CHECKPOINT_FILE).is_file():
        return path / CHECKPOINT_FILE
    if str(source) in shipped_checkpoints() and not (path / "config.yaml").exists():
        return SHIPPED / f"{source}.safetensors"
    if path.is_dir():
        raise InputError(
            f"{path} holds no {CHECKPOINT_FILE}. Give a run folder; if its training was cut short, "
            f"finish it with `edgezoo train --resume --out {path}`."
        )
    names = shipped_checkpoints()
    shipped = f" It is no shipped checkpoint either. {suggestion(source, names)}" if names else ""
    raise InputError(f"{path} does not exist: check the path.{shipped if path.name == path.stem else ''}")


def _held_out_rows(path: Path, detector: "Detector") -> list[Floats]:
    if not path.is_file():
        return []
    try:
        with np.load(path) as saved:
            if str(saved["detector"]) != detector._spec.fingerprint:
                return []
            rows = saved["rows"].astype(np.float32).reshape(-1, len(detector.channels))
            return np.split(rows, saved["starts"])
    except (OSError, ValueError, TypeError, KeyError, EOFError, MemoryError, zipfile.BadZipFile):
        warn(f"{path} is damaged, so export will do without its rows. Pass --data to give it others.")
        return []
