"""The command line, from the declarations that its help comes from."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import typer

from edgezoo.cli import app
from manual.reference.markdown import fence, prose, table


def page() -> list[str]:
    return ["# The command line", *_command(typer.main.get_command(app), None, "edgezoo")]


def _command(command: Any, parent: Any, name: str) -> Iterator[str]:
    context = command.context_class(command, parent, name)
    yield f"{'#' * max(2, len(context.command_path.split()))} `{context.command_path}`"
    usage = (re.sub("[{}]", "", piece) for piece in command.collect_usage_pieces(context))
    yield fence("text", " ".join([context.command_path, *usage]))
    yield from map(prose, inspect.cleandoc(command.help or "").split("\n\n"))
    records = filter(None, (each.get_help_record(context) for each in command.params))
    yield table(("Argument or option", "Meaning"), ((f"`{_bare(form)}`", text) for form, text in records))
    for name, inner in getattr(command, "commands", {}).items():
        yield from _command(inner, context, name)


def _bare(form: str) -> str:
    """An argument's name says more than its type."""
    return form if form.startswith("-") else form.partition(" <")[0]
