"""The public surface is what public_names.txt lists. A line that has been released is never taken out."""

import dataclasses
import importlib
import inspect
from pathlib import Path

import typer

from edgezoo.cli import app
from edgezoo.train.config import AlarmSettings, DataSettings, TrainerSettings, shipped_configs
from edgezoo.zoo.registry import registered
from edgezoo.zoo.thresholds import RULES

PACKAGES = (
    "edgezoo",
    "edgezoo.checks",
    "edgezoo.export",
    "edgezoo.sklearn",
    "edgezoo.train",
    "edgezoo.zoo",
    "edgezoo.zoo.layers",
)

# What the packages need of each other, which users are not promised.
BETWEEN_MODULES = {"spec", "teachable_spec"}


def arguments(function):
    signature = inspect.signature(function)
    bare = [
        each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"
    ]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("edgezoo")]
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in sorted({*fields, *(name for base in ours for name in vars(base))}):
        member = getattr(kind, name, None)
        if name == "__init__" and kind.__module__.startswith("edgezoo.zoo.layers"):
            yield arguments(member)
        elif not name.startswith("_") and not name.startswith("model_") and name not in BETWEEN_MODULES:
            yield f".{name}{arguments(member) if inspect.isfunction(member) else ''}"


def python_names():
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing, title = getattr(package, name), f"{package.__name__}.{name}"
            yield title + (arguments(thing) if inspect.isfunction(thing) else "")
            if inspect.isclass(thing) and title not in ("edgezoo.zoo.Detector", "edgezoo.Artifact"):
                yield from (title + member for member in members(thing))


def commands(command, title):
    yield " ".join(
        [title, *(each.opts[0] if each.opts[0][0] == "-" else each.name.upper() for each in command.params)]
    )
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{title} {name}")


def settings():
    sections = {"data": DataSettings, "alarm": AlarmSettings, "trainer": TrainerSettings}
    sections |= {f"model {name}": model.Settings for name, model in registered().items()}
    sections |= {f"threshold {name}": rule for name, rule in RULES.items()}
    yield from (f"{title}: {' '.join(sorted(schema.model_fields))}" for title, schema in sections.items())
    yield from (f"config {name}" for name in shipped_configs())


def surface():
    return [*python_names(), *commands(typer.main.get_command(app), "$ edgezoo"), *settings()]


def test_the_public_surface_is_the_listed_one():
    assert surface() == Path(__file__).with_name("public_names.txt").read_text().splitlines()


def test_dir_shows_the_public_names():
    for package in map(importlib.import_module, PACKAGES):
        assert set(package.__all__) <= set(dir(package))


if __name__ == "__main__":
    print(*surface(), sep="\n")
