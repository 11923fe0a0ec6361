"""Reads what models declare from their source, because importing one imports PyTorch and takes seconds."""

import ast
import copy
from collections.abc import Iterator, Mapping
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from edgezoo.core.shipped import PLUGIN_GROUP

ZOO = Path(__file__).parents[1] / "zoo"
FILLS_IN = "model_validator(mode='before')"


class NotPlain(Exception):
    """Only running the source would tell."""


class Declared(NamedTuple):
    docstring: str
    source: ast.ClassDef
    classes: Mapping[str, ast.ClassDef]
    """Where its bases and its settings are looked for."""

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The defaults of its settings class under `given`, as that class would hold them."""
        named = [found for each in self._lineage(self.source) if (found := _assigned(each, "Settings"))]
        if not named or ast.unparse(named[-1]) not in self.classes:
            raise NotPlain
        lines = [line for each in self._lineage(self.classes[ast.unparse(named[-1])]) for line in each.body]
        for line in lines:
            if isinstance(line, ast.FunctionDef) and FILLS_IN in map(ast.unparse, line.decorator_list):
                given = _filled_in(line, given)
        fields = {ast.unparse(line.target): line for line in lines if isinstance(line, ast.AnnAssign)}
        return {key: _value(line, given) for key, line in fields.items() if key != "name"}

    def _lineage(self, source: ast.ClassDef) -> Iterator[ast.ClassDef]:
        for base in map(ast.unparse, reversed(source.bases)):
            if base in self.classes:
                yield from self._lineage(self.classes[base])
        yield source


def declared_models() -> dict[str, Declared]:
    """Those of the zoo and of installed packages, by name."""
    models = [
        each
        for files in ([ZOO / "model.py", *ZOO.glob("models/*.py")], *_plugins())
        for each in _models_in(files)
    ]
    if len(dict(models)) < len(models):
        raise NotPlain
    return dict(sorted(models))


def _models_in(files: list[Path]) -> list[tuple[str, Declared]]:
    try:
        modules = [ast.parse(file.read_bytes()) for file in files]
    except (OSError, SyntaxError):
        raise NotPlain from None
    classes = {
        each.name: each for module in modules for each in module.body if isinstance(each, ast.ClassDef)
    }
    models = [each for each in classes.values() if any(map(_is_register, each.decorator_list))]
    if not models or len(models) != sum(
        _is_register(node) for module in modules for node in ast.walk(module)
    ):
        raise NotPlain
    return [
        (_literal(_assigned(each, "name")), Declared(ast.get_docstring(each) or "", each, classes))
        for each in models
    ]


def _plugins() -> Iterator[list[Path]]:
    """For each package that adds models, the files that its entry points name."""
    modules = {plugin.module for plugin in entry_points(group=PLUGIN_GROUP)}
    for package in {module.partition(".")[0] for module in modules}:
        spec = find_spec(package)  # Of a name without dots, so that nothing is imported.
        if spec is None or spec.origin is None:
            raise NotPlain
        if not spec.submodule_search_locations:
            yield [Path(spec.origin)]
            continue
        folder = Path(spec.origin).parent
        places = [
            folder.joinpath(*each.split(".")[1:]) for each in modules if each.partition(".")[0] == package
        ]
        files = [place / "__init__.py" if place.is_dir() else place.with_suffix(".py") for place in places]
        if any(b"register" in other.read_bytes() for other in folder.rglob("*.py") if other not in files):
            raise NotPlain
        yield files


def _is_register(node: ast.AST) -> bool:
    return getattr(node, "id", None) == "register" or getattr(node, "attr", None) == "register"


def _assigned(source: ast.ClassDef, name: str) -> ast.expr | None:
    for line in source.body:
        if isinstance(line, ast.Assign) and ast.unparse(line.targets[0]) == name:
            return line.value
    return None


def _filled_in(validator: ast.FunctionDef, given: Mapping[str, Any]) -> dict[str, Any]:
    """Runs a validator that derives one default from another, if it needs nothing from its module."""
    bare = copy.copy(validator)
    names: dict[str, Any] = {"Any": Any}
    bare.decorator_list = []
    try:
        exec(ast.unparse(bare), names)
        return dict(names[bare.name](None, dict(given)))
    except (NameError, AttributeError):
        raise NotPlain from None


def _value(field: ast.AnnAssign, given: Mapping[str, Any]) -> Any:
    key, default = ast.unparse(field.target), field.value
    if isinstance(default, ast.Call):  # Field(default, ...)
        default = next(iter(default.args), None)
    value = given[key] if key in given else _literal(default)
    return float(value) if type(value) is int and ast.unparse(field.annotation).startswith("float") else value


def _literal(node: ast.expr | None) -> Any:
    if node is None:
        raise NotPlain
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise NotPlain from None
