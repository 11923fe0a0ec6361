"""The configs and checkpoints that come with the package."""

from __future__ import annotations

import json
from pathlib import Path

CONFIGS = Path(__file__).parents[1] / "configs"
CHECKPOINTS = Path(__file__).parents[1] / "checkpoints"
DEFAULT_MODEL = "multiscale"
PLUGIN_GROUP = "edgezoo.models"
"""The group of entry points by which other packages add models."""


def shipped_configs() -> list[str]:
    return sorted(path.stem for path in CONFIGS.glob("*.yaml"))


def loadable_checkpoints() -> list[str]:
    """With those of earlier releases, which are no longer offered."""
    return sorted(path.stem for path in CHECKPOINTS.glob("*.safetensors"))


def checkpoint_inputs() -> dict[str, str]:
    """What each checkpoint that is offered expects, in words. The end of its name says which data that is."""
    inputs = json.loads((CHECKPOINTS / "inputs.json").read_bytes())
    return {
        name: inputs[data] for name in loadable_checkpoints() if (data := name.rpartition("-")[2]) in inputs
    }


def shipped_checkpoints() -> list[str]:
    return list(checkpoint_inputs())
