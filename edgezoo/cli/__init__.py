"""The command line. A command parses, calls the library and prints; it imports what it needs when it runs."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from edgezoo import __version__
from edgezoo.cli import (
    adapt,
    bench,
    demo,
    evaluate,
    export,
    fleet,
    inspect,
    models,
    record,
    schema,
    score,
    select,
    train,
)
from edgezoo.cli.shared.output import note, show_warning
from edgezoo.core.errors import CheckError, InputError

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for module in (demo, models, record, inspect, train, adapt, score, evaluate, export, bench, select, schema):
    app.command(module.__name__.rpartition(".")[2])(module.command)
app.add_typer(fleet.app, name="fleet")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"edgezoo {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Train an anomaly detector on sensor recordings, export it for a small device, and measure it there.

    Exit code 0: done. 1: a check or a budget failed. 2: bad input or usage.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        try:
            try:
                app(arguments, prog_name="edgezoo")
            finally:
                sys.stdout.flush()
        except (InputError, CheckError) as error:
            note(f"error: {error}")
            sys.exit(2 if isinstance(error, InputError) else 1)
        except BrokenPipeError:
            os.dup2(
                os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno()
            )  # Python flushes once more as it ends.
        except OSError as error:
            note(f"error: {error}")
            sys.exit(2)
