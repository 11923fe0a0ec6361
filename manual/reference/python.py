"""Every public Python name, from its docstring."""

import inspect
import itertools
import pkgutil
import textwrap
from collections.abc import Iterator

from manual.reference.docstrings import Public, public_names
from manual.reference.markdown import fence, prose, table

FOR_AUTHORS = ("edgezoo.zoo", "edgezoo.zoo.layers", "edgezoo.checks")
SIGNATURE_WIDTH = 80


def page_for_users() -> list[str]:
    opening = (
        "These names stay from one release to the next. The search and fleets have no Python interface: use "
        "their [commands](commands.md). The names for writing a model are on [a page of their "
        "own](python-models.md)."
    )
    packages = dict.fromkeys(_package(each) for each in public_names())
    return ["# Python", opening, *_packages([each for each in packages if each not in FOR_AUTHORS])]


def page_for_authors() -> list[str]:
    opening = "These are the public names for writing a model. [Python](python.md) has those for using one."
    return ["# Python for models", opening, *_packages(list(FOR_AUTHORS))]


def _package(public: Public) -> str:
    return public.name.rpartition(".")[0]


def _packages(packages: list[str]) -> Iterator[str]:
    names = [each for each in public_names() if not inspect.ismodule(each.thing)]
    first_names = {each.thing: each.name for each in reversed(names)}
    for package in packages:
        yield f"## `{package}`"
        yield from _paragraphs(inspect.getdoc(pkgutil.resolve_name(package)) or "")
        own = [each for each in names if _package(each) == package]
        for public in sorted(own, key=lambda each: inspect.isclass(each.thing)):
            yield f"### `{public.name.rpartition('.')[2]}`"
            if first_names[public.thing] != public.name:
                yield f"This is another name for `{first_names[public.thing]}`."
            else:
                yield from _described(public, public.name)
                yield from _members(public, first_names)


def _members(public: Public, first_names: dict[object, str]) -> Iterator[str]:
    """One that a public base class describes is only named."""
    short = public.name.rpartition(".")[2]
    inherited = [
        each for each in public.members if each.home is not public.thing and each.home in first_names
    ]
    own = [each for each in public.members if each not in inherited]
    attributes = public.entries("Attributes") | {each.name: each.docstring for each in own if not each.thing}
    yield table(("Attribute", "Meaning"), ((f"`{name}`", text) for name, text in attributes.items()))
    for home, members in itertools.groupby(inherited, lambda each: each.home):
        base = first_names[home].rpartition(".")[2]
        yield f"It has these from [`{base}`](#{base.lower()}): {', '.join(f'`{m.name}`' for m in members)}."
    for method in own:
        if method.thing:
            yield f"#### `{short}.{method.name}`"
            yield from _described(method, method.name)


def _described(public: Public, name: str) -> Iterator[str]:
    sections = public.sections
    if public.signature is not None:
        call = f"{name}{public.signature}"
        yield fence("py", textwrap.fill(call, SIGNATURE_WIDTH, subsequent_indent="    "))
    yield from _paragraphs(sections[""])
    yield table(("Argument", "Meaning"), ((f"`{key}`", text) for key, text in public.entries("Args").items()))
    if "Returns" in sections:
        yield f"**Returns:** {prose(sections['Returns'])}"
    for error, text in public.entries("Raises").items():
        yield f"**Raises `{error}`:** {prose(text)}"
    if "Example" in sections:
        yield fence("pycon", sections["Example"])


def _paragraphs(text: str) -> Iterator[str]:
    """An indented one keeps its layout."""
    for each in text.split("\n\n"):
        yield fence("text", textwrap.dedent(each)) if each.startswith(" ") else prose(each)
