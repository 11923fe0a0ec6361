"""The models, with the configs and checkpoints that ship for each."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from edgezoo.catalogue.declarations import NotPlain, declared_models
from edgezoo.core.shipped import CONFIGS, DEFAULT_MODEL, checkpoint_inputs, shipped_configs
from edgezoo.train.yaml_text import read_mapping

Facts = dict[str, tuple[str, dict[str, Any]]]
"""Each model's docstring, and the settings of its shipped config."""


def describe_models() -> list[dict[str, Any]]:
    """For each model: its summary, default settings, and the shipped configs and checkpoints of it."""
    sections = {name: _model_section(name) for name in shipped_configs()}
    inputs = checkpoint_inputs()

    def inputs_of(model: str) -> dict[str, str]:
        return {name: text for name, text in inputs.items() if name.rpartition("-")[0] == model}

    return [
        {
            "name": name,
            "summary": summary(docstring) + (" The default." if name == DEFAULT_MODEL else ""),
            "default": name == DEFAULT_MODEL,
            "settings": settings,
            "configs": [config for config, section in sections.items() if section["name"] == name],
            "checkpoints": list(inputs_of(name)),
            "checkpoint_inputs": inputs_of(name),
        }
        for name, (docstring, settings) in _facts(sections).items()
    ]


def summary(docstring: str | None) -> str:
    return (docstring or "").strip().partition("\n")[0]


def _model_section(config: str) -> dict[str, Any]:
    section = read_mapping(CONFIGS / f"{config}.yaml").get("model") or {}
    return {"name": section} if isinstance(section, str) else {"name": DEFAULT_MODEL, **section}


def _facts(sections: Mapping[str, Mapping[str, Any]]) -> Facts:
    # Once the registry is imported, it costs nothing, and may hold models that a program has added.
    if "edgezoo.zoo.registry" not in sys.modules:
        with suppress(NotPlain):
            return {
                name: (model.docstring, model.settings(sections[name]) if name in sections else {})
                for name, model in declared_models().items()
            }
    from edgezoo.train.config import resolve
    from edgezoo.zoo.registry import registered

    return {
        name: (
            model.__doc__ or "",
            resolve(name).model.model_dump(mode="json", exclude={"name"}) if name in sections else {},
        )
        for name, model in registered().items()
    }
