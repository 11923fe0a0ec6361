"""Every key of a config, from the JSON Schema that `edgezoo schema` prints."""

import json
from collections.abc import Iterator
from typing import Any

from edgezoo.catalogue.schema import Schema, config_schema
from edgezoo.core.shipped import CONFIGS, DEFAULT_MODEL, shipped_configs
from edgezoo.train.config import SECTIONS, TrainerSettings, resolve
from edgezoo.zoo.registry import registered
from manual.reference.markdown import fence, prose, table

OPENING = f"""\
A config is a YAML file or a dict. `--set section.key=value` changes one key on the command line, and a
keyword such as `model={{"window": 16}}` does so in Python. A key whose default is `null` is left empty:
it is then worked out, or not used. The defaults outside `model` are those of `{DEFAULT_MODEL}`; each model
lists the ones that it changes."""
TYPES = {"integer": "whole number", "string": "text", "boolean": "true or false", "object": "mapping"}
BOUNDS = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "up to", "exclusiveMaximum": "below"}


def page() -> list[str]:
    schema = config_schema()
    sections, definitions = schema["properties"], schema["definitions"]
    trainer = sections["trainer"]["properties"]
    own = {key: each for key, each in trainer.items() if key in TrainerSettings.model_fields}
    parts = [
        "# Config keys",
        prose(OPENING),
        _keys("", {key: each for key, each in sections.items() if key not in SECTIONS}),
        *_section("## `data`", "data.", sections["data"]),
        "## `model`",
        prose(sections["model"]["description"]),
    ]
    for name, model in registered().items():
        if model.__module__.startswith("edgezoo."):
            parts += _section(f"### `{name}`", "model.", definitions[f"model.{name}"])
            parts.append(_changed_defaults(name))
    rule = sections["threshold"]
    parts += ["## `threshold`", prose(f"{rule['description']} The default is `{rule['default']}`.")]
    for name in rule["anyOf"][0]["enum"]:
        parts += _section(f"### `{name}`", "threshold.", definitions[f"threshold.{name}"])
    return [
        *parts,
        *_section("## `alarm`", "alarm.", sections["alarm"]),
        "## `trainer`",
        _keys("trainer.", own),
        f"These keys go to Lightning's `Trainer`: {', '.join(f'`{k}`' for k in trainer if k not in own)}.",
        *_shipped(),
    ]


def _section(heading: str, prefix: str, schema: Schema) -> list[str]:
    return [heading, prose(schema["description"]), _keys(prefix, schema["properties"])]


def _keys(prefix: str, keys: dict[str, Schema]) -> str:
    rows = (
        (
            f"`{prefix}{key}`",
            _type(each),
            f"`{_value(each['default'])}`" if "default" in each else "required",
            each["description"],
        )
        for key, each in keys.items()
        if key != "name"
    )
    return table(("Key", "Type", "Default", "Meaning"), rows)


def _type(schema: Schema) -> str:
    if "anyOf" in schema:
        forms = [_type(each) for each in schema["anyOf"] if each.get("type") != "null"]
        return "; or ".join(dict.fromkeys(forms))
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{_value(each)}`" for each in schema.get("enum") or [schema["const"]])
    # Where a number may stand for text, text comes first.
    kind = schema["type"][0] if isinstance(schema["type"], list) else schema["type"]
    if kind == "array":
        return f"list of {_type(schema['items'])}" if "items" in schema else "list"
    if isinstance(schema.get("additionalProperties"), dict):
        return f"mapping to {_type(schema['additionalProperties'])}"
    bounds = [f"{word} {_figure(schema[key])}" for key, word in BOUNDS.items() if key in schema]
    return f"{TYPES.get(kind, kind)} {' and '.join(bounds).replace('and up to', 'up to')}".strip()


def _figure(number: float) -> str:
    return f"{int(number):,}" if number == int(number) and number < 1e10 else f"{number:g}"


def _value(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value).replace('"', "")


def _changed_defaults(model: str) -> str:
    usual, own = resolve().as_dict(), resolve({"model": model}).as_dict()
    changes = [
        f"`{section}.{key}: {_value(value)}`"
        for section in SECTIONS
        if section != "model"
        for key, value in own[section].items()
        if value != usual[section].get(key)
    ]
    return f"It also sets {', '.join(changes)}." if changes else ""


def _shipped() -> Iterator[str]:
    yield "## Shipped configs"
    yield "Each model's name is a config with the defaults above. These others can be named in the same way."
    for name in shipped_configs():
        if name not in registered():
            yield f"### `{name}`"
            yield fence("yaml", (CONFIGS / f"{name}.yaml").read_text().strip())
