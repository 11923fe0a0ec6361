"""The JSON Schema of a config, made from the classes that check one.

It keeps to draft 7, which editors know best. Rules that join several settings are checked in training only.
"""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from edgezoo.catalogue.listing import summary
from edgezoo.core.errors import InputError
from edgezoo.core.shipped import DEFAULT_MODEL
from edgezoo.data.settings import OTHER_SPELLINGS
from edgezoo.train.config import (
    LIGHTNING_KEYS,
    AlarmSettings,
    DataSettings,
    TopLevel,
    TrainerSettings,
    resolve,
)
from edgezoo.zoo.model import WindowSettings
from edgezoo.zoo.registry import registered
from edgezoo.zoo.thresholds import RULES

Schema = dict[str, Any]


def config_schema() -> Schema:
    """For every model that is registered. The defaults outside `model` are those of the default model."""
    defaults, models, definitions = resolve().as_dict(), registered(), dict[str, Schema]()

    def section(settings: type[BaseModel], shipped: Mapping[str, Any]) -> Schema:
        return _section(settings, shipped, definitions)

    data = section(DataSettings, defaults["data"])
    for key, setting in data["properties"].items():
        _allow(setting, *OTHER_SPELLINGS.get(key, ()))
        _allow_loose_text(setting)
    trainer = section(TrainerSettings, defaults["trainer"])
    for key in sorted(LIGHTNING_KEYS - trainer["properties"].keys()):
        trainer["properties"][key] = {"description": f"The argument `{key}` of Lightning's Trainer."}
    for name, model in models.items():
        described = {"description": summary(model.__doc__)}
        definitions[f"model.{name}"] = section(model.Settings, _shipped("model", name)) | described
    for name, rule in RULES.items():
        definitions[f"threshold.{name}"] = section(rule, _shipped("threshold", name))

    windowed = [name for name, model in models.items() if issubclass(model.Settings, WindowSettings)]
    spectral = definitions["model.spectral"]["properties"]
    spectral["scorer"] = _choice("model", windowed, {"required": ["name"]}, definitions) | {
        key: spectral["scorer"][key] for key in ("description", "default")
    }
    any_rule = {"anyOf": [_reference("threshold", name) for name in RULES]}
    sections = {
        "data": data | {"type": ["object", "null"], "description": "What to train on, and how it is read."},
        "model": _choice("model", list(models), _reference("model", DEFAULT_MODEL), definitions)
        | {"description": "The model: its name, or its name and settings.", "default": DEFAULT_MODEL},
        "threshold": _choice("threshold", list(RULES), any_rule, definitions)
        | {
            "description": "The rule that sets the threshold: its name, or its name and settings.",
            "default": defaults["threshold"]["name"],
        },
        "alarm": section(AlarmSettings, defaults["alarm"])
        | {
            "type": ["object", "boolean", "null"],
            "description": "How scores become alarms; false for the threshold alone. What is left empty "
            "comes from the data.",
        },
        "trainer": trainer | {"type": ["object", "null"]},
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "edgezoo config",
        "type": ["object", "null"],
        "properties": section(TopLevel, defaults)["properties"] | sections,
        "additionalProperties": False,
        "definitions": definitions,
    }


def _shipped(section: str, name: str) -> Mapping[str, Any]:
    """What a config gets that only names a model or a rule; nothing, if it must say more."""
    try:
        return dict(resolve({section: name}).as_dict()[section])
    except InputError:
        return {}


def _section(settings: type[BaseModel], shipped: Mapping[str, Any], definitions: Schema) -> Schema:
    schema = settings.model_json_schema(ref_template=f"#/definitions/{settings.__name__}.{{model}}")
    definitions |= {f"{settings.__name__}.{name}": each for name, each in schema.pop("$defs", {}).items()}
    for key, setting in schema["properties"].items():
        setting.pop("title", None)
        if key == "name":
            setting["description"] = "The name decides which other keys the section has."
        elif key in shipped:
            setting["default"] = shipped[key]
    del schema["title"]
    required = [key for key in schema.get("required", ()) if key not in shipped and key != "name"]
    return schema | {"required": required, "additionalProperties": False}


def _choice(section: str, names: list[str], unnamed: Schema, definitions: Schema) -> Schema:
    """A section whose `name` decides its other keys. The name alone may stand for it."""
    described = [definitions[f"{section}.{name}"].get("description", "") for name in names]
    name = {"enum": names, "enumDescriptions": described, "description": f"Which {section} to use."}
    cases = [
        {
            "if": {"properties": {"name": {"const": each}}, "required": ["name"]},
            "then": _reference(section, each),
        }
        for each in names
    ]
    cases.append({"if": {"not": {"required": ["name"]}}, "then": unnamed})
    return {
        "anyOf": [name, {"type": "object", "properties": {"name": name}, "allOf": cases}, {"type": "null"}]
    }


def _reference(section: str, name: str) -> Schema:
    return {"$ref": f"#/definitions/{section}.{name}"}


def _allow(setting: Schema, *forms: Schema) -> None:
    if forms:
        own = {key: setting.pop(key) for key in list(setting) if key not in ("description", "default")}
        setting["anyOf"] = [*own.get("anyOf", [own]), *forms]


def _allow_loose_text(setting: Schema) -> None:
    """In the `data` section a number may stand for text, and one item for a list."""
    for form in list(setting.get("anyOf", [setting])):
        if form.get("type") == "array" and form.get("items") == {"type": "string"}:
            form["items"] = {"type": ["string", "number", "boolean"]}
            _allow(setting, form["items"])
        elif form == {"type": "string"}:
            form["type"] = ["string", "number"]
        elif form.get("type") == "object" and "items" in form.get("additionalProperties", ()):
            form["additionalProperties"]["items"] = {"type": ["string", "number"]}
