from pathlib import Path
from typing import Annotated, Any

import typer

from edgezoo.cli.options import AsJson, Assignments, Label, reader_settings
from edgezoo.cli.output import report, say, size


def command(
    checkpoint: Annotated[
        str,
        typer.Argument(metavar="CHECKPOINT", help="A checkpoint, run folder or shipped checkpoint's name."),
    ],
    out: Annotated[Path, typer.Option(metavar="PATH", help="Where to write it.")],
    format: Annotated[
        str | None, typer.Option(metavar="onnx|tflite", help="[default: the suffix of --out]")
    ] = None,
    precision: Annotated[str, typer.Option(metavar="float32", help="The number format.")] = "float32",
    data: Annotated[
        str | None, typer.Option(metavar="FILE", help="Rows to verify on. [default: the run's held-out rows]")
    ] = None,
    label: Label = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Write the whole detector for a device, and verify it."""
    from edgezoo.export.exporter import export

    settings = {**reader_settings(assignments), **({"label": label} if label else {})}
    report(export(checkpoint, out, format, precision=precision, data=data, **settings), as_json, describe)


def describe(result: dict[str, Any]) -> None:
    check = result["verified"]
    say(f"Wrote {result['path']} ({result['format']}, {result['precision']}, {size(result['bytes'])}).")
    say(
        f"Verified on {check['on']} and injected faults: {check['steps']:,} steps, {check['alarms']:,} of them alarms. "
        f"Scores differ by at most {check['max_relative_error']:.1e} (limit {check['tolerance']:.0e})."
    )
