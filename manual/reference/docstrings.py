"""The public Python names, and what their docstrings say. These are in Google's style."""

import ast
import functools
import inspect
import itertools
import pkgutil
import re
import textwrap
from pathlib import Path
from typing import Any, NamedTuple

PUBLIC_NAMES = Path(__file__).parents[2] / "tests" / "public_names.txt"
_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Example):\n", re.MULTILINE)


class Public(NamedTuple):
    name: str
    thing: Any
    """A module, class, function or property; None for an attribute."""
    docstring: str
    members: list["Public"]
    home: type | None = None
    """For a member, the class that describes it."""

    @property
    def sections(self) -> dict[str, str]:
        """By their titles. The opening text has the title ""."""
        opening, *parts = _SECTION.split(self.docstring)
        bodies = (textwrap.dedent(body).strip() for body in parts[1::2])
        return {"": opening.strip(), **dict(zip(parts[::2], bodies, strict=True))}

    def entries(self, section: str) -> dict[str, str]:
        """The `name: meaning` lines of a section."""
        _, *parts = re.split(r"^(\*{0,2}\w+): ", self.sections.get(section, ""), flags=re.MULTILINE)
        return dict(zip(parts[::2], parts[1::2], strict=True))

    @property
    def signature(self) -> inspect.Signature | None:
        """Without types. Of a class, only if users call it, which its docstring shows by having `Args`."""
        if not (inspect.isroutine(self.thing) or (inspect.isclass(self.thing) and self.entries("Args"))):
            return None
        given = inspect.signature(self.thing).parameters.values()
        return inspect.Signature(
            [each.replace(annotation=each.empty) for each in given if each.name != "self"]
        )


def public_names() -> list[Public]:
    """All that tests/public_names.txt lists, with the members of a class under it."""
    found: dict[str, Public] = {}
    for name in dict.fromkeys(re.findall(r"^edgezoo[\w.]+", PUBLIC_NAMES.read_text(), re.MULTILINE)):
        parent, _, last = name.rpartition(".")
        if parent in found and inspect.isclass(found[parent].thing):
            found[parent].members.append(_member(found[parent].thing, last))
        else:
            thing = getattr(pkgutil.resolve_name(parent), last)
            found[name] = Public(name, thing, inspect.cleandoc(thing.__doc__ or ""), [])
    return list(found.values())


def _member(kind: type, name: str) -> Public:
    """A member without a docstring has that of the one that it overrides."""
    thing = getattr(kind, name, None)
    thing = thing if inspect.isroutine(thing) and not isinstance(thing, functools.cached_property) else None
    for base in kind.__mro__:
        if base.__module__.startswith("edgezoo") and name in _docstrings(base):
            return Public(name, thing, _docstrings(base)[name], [], base)
    return Public(name, thing, "", [], kind)


@functools.cache
def _docstrings(kind: type) -> dict[str, str]:
    """From the source, since Python drops the string that follows an attribute."""
    source = _classes(inspect.getfile(kind))[kind.__name__]
    found = {
        line.name: ast.get_docstring(line)
        for line in source.body
        if isinstance(line, ast.FunctionDef) and ast.get_docstring(line)
    }
    for line, after in itertools.pairwise(source.body):
        if isinstance(line, ast.AnnAssign) and isinstance(after, ast.Expr):
            found[ast.unparse(line.target)] = inspect.cleandoc(ast.literal_eval(after.value))
    return found


@functools.cache
def _classes(file: str) -> dict[str, ast.ClassDef]:
    module = ast.parse(Path(file).read_bytes())
    return {each.name: each for each in module.body if isinstance(each, ast.ClassDef)}
