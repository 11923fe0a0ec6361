"""What the zoo offers."""

from typing import Any

from edgezoo.loading import shipped_checkpoints
from edgezoo.train.config import DEFAULT_MODEL, resolve, shipped_configs
from edgezoo.zoo.registry import registered


def describe_models() -> list[dict[str, Any]]:
    """For each model: its summary, default settings, and the shipped configs and checkpoints of it."""
    configs = {name: resolve(name).model for name in shipped_configs()}
    return [
        {
            "name": name,
            "summary": (model.__doc__ or "").strip().partition("\n")[0]
            + (" The default." if name == DEFAULT_MODEL else ""),
            "default": name == DEFAULT_MODEL,
            "settings": configs[name].model_dump(mode="json", exclude={"name"}) if name in configs else {},
            "configs": [config for config, settings in configs.items() if settings.name == name],
            "checkpoints": [each for each in shipped_checkpoints() if each.startswith(f"{name}-")],
        }
        for name, model in registered().items()
    ]
