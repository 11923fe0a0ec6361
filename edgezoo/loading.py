"""Opens a detector wherever it is kept."""

import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from edgezoo.core.arrays import Floats
from edgezoo.core.errors import InputError, suggestion, warn
from edgezoo.core.files import PathLike
from edgezoo.core.shipped import CHECKPOINTS, checkpoint_inputs, loadable_checkpoints, shipped_checkpoints
from edgezoo.data.reading import read_all
from edgezoo.data.settings import ReadSettings
from edgezoo.data.summary import summarize
from edgezoo.runtime.artifacts import artifact_bytes, artifact_format, open_artifact
from edgezoo.runtime.manifest import read_manifest
from edgezoo.runtime.spec import Spec
from edgezoo.scoring.machine import machine_facts
from edgezoo.scoring.scorer import Scorer

if TYPE_CHECKING:
    from edgezoo.zoo.detector import Detector

CHECKPOINT_FILE = "detector.safetensors"
CONFIG_FILE = "config.yaml"
HELD_OUT_FILE = "held_out.npz"


class Artifact(Scorer):
    """An exported detector, running in its own interpreter. `load` makes one, and it scores as any `Scorer`.

    Example:
        >>> import edgezoo
        >>> from edgezoo.demo.pump import normal_running
        >>> detector = edgezoo.fit(normal_running(1000), "os-elm")
        >>> _ = edgezoo.export.export(detector, "pump.onnx")
        >>> len(edgezoo.load("pump.onnx").score(normal_running(300, seed=2)))
        300
    """


def load(source: PathLike) -> Scorer:
    """Open a stored detector.

    Args:
        source: A checkpoint file, a run folder, an exported file or folder, or a shipped checkpoint's name.

    Returns:
        An `Artifact` for an export, and otherwise a `Detector`.

    Example:
        >>> import edgezoo
        >>> from edgezoo.demo.pump import normal_running
        >>> detector = edgezoo.fit(normal_running(1000), "os-elm")
        >>> detector.save("pump.safetensors")
        >>> edgezoo.load("pump.safetensors").threshold == detector.threshold
        True
    """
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
    detector.held_out = _held_out_rows(path.with_name(HELD_OUT_FILE), detector)
    return detector


def describe_source(source: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """What a detector or a recording is, ready for JSON. `settings` are the reader's."""
    path = Path(source)
    if format := artifact_format(path):
        spec = read_manifest(path).spec if path.is_dir() else open_artifact(path).spec
        return {"kind": "artifact", "format": format, "bytes": artifact_bytes(path), **_facts(spec)}
    is_run = any((path / name).exists() for name in (CHECKPOINT_FILE, CONFIG_FILE))
    is_shipped = source in loadable_checkpoints() and not path.exists()
    if is_run or is_shipped or path.suffix == ".safetensors":
        detector, expects = load_detector(source), is_shipped and checkpoint_inputs().get(source)
        weights = sum(weight.numel() for weight in detector.model.parameters())
        return {
            "kind": "checkpoint",
            **({"expects": expects} if expects else {}),
            **_facts(detector.spec),
            "parameters": weights,
            "config": detector.config,
        }
    series = [summarize(each) for each in read_all(source, ReadSettings.from_keywords(settings))]
    return (
        {"kind": "recording", **series[0]} if len(series) == 1 else {"kind": "recordings", "series": series}
    )


def _facts(spec: Spec) -> dict[str, Any]:
    shown = (
        "model precision channels window stride delay warmup threshold interval learns state_size fingerprint"
    )
    return {key: getattr(spec, key) for key in shown.split()} | {"machine": machine_facts(spec)}


def _checkpoint_path(source: PathLike) -> Path:
    path = Path(source)
    if path.is_file():
        return path
    if (path / CHECKPOINT_FILE).is_file():
        return path / CHECKPOINT_FILE
    if str(source) in loadable_checkpoints() and not (path / CONFIG_FILE).exists():
        return CHECKPOINTS / f"{source}.safetensors"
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
            if str(saved["detector"]) != detector.spec.fingerprint:
                return []
            rows = saved["rows"].astype(np.float32).reshape(-1, len(detector.channels))
            return np.split(rows, saved["starts"])
    except (OSError, ValueError, TypeError, KeyError, EOFError, MemoryError, zipfile.BadZipFile):
        warn(f"{path} is damaged, so export will do without its rows. Pass --data to give it others.")
        return []
