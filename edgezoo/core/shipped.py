"""The configs and checkpoints that come with the package."""

from __future__ import annotations

from pathlib import Path

CONFIGS = Path(__file__).parents[1] / "configs"
CHECKPOINTS = Path(__file__).parents[1] / "checkpoints"
DEFAULT_MODEL = "multiscale"
PLUGIN_GROUP = "edgezoo.models"
"""The group of entry points by which other packages add models."""


def shipped_configs() -> list[str]:
    return sorted(path.stem for path in CONFIGS.glob("*.yaml"))


def shipped_checkpoints() -> list[str]:
    return sorted(path.stem for path in CHECKPOINTS.glob("*.safetensors"))
