import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from edgezoo.cli.shared import completion
from edgezoo.cli.shared.options import AsJson, Assignments, reader_settings
from edgezoo.cli.shared.output import report, say, table
from edgezoo.cli.train import describe_limits, machine_rows


def command(
    detector: Annotated[
        str,
        typer.Argument(
            help="A checkpoint, run folder or shipped checkpoint's name.", autocompletion=completion.detectors
        ),
    ],
    data: Annotated[list[str], typer.Argument(help="Recordings of normal running.")],
    out: Annotated[Path, typer.Option(metavar="PATH", help="A new folder, or a new .safetensors file.")],
    rebase: Annotated[
        bool, typer.Option("--rebase", help="Move it to a second machine, which the data comes from.")
    ] = False,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Teach a detector that a clip was normal, without training again."""
    from edgezoo.train.runs import adapt_into

    report(adapt_into(out, detector, data, rebase, reader_settings(assignments)), as_json, describe)


def describe(found: dict[str, Any]) -> None:
    thresholds = f"{found['threshold']:.4g}, and {found['threshold_before']:.4g} before"
    table([*machine_rows(found["machine"]), ("threshold", thresholds), ("written to", found["path"])])
    for title in ("before", "after"):
        say()
        say(f"{title.capitalize()}:")
        describe_limits(found[title])
    say()
    say(f"Next: edgezoo score {shlex.quote(found['path'])} NEW.csv --out scores.csv")
