"""Arguments that several commands share."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from edgezoo.runtime.errors import InputError

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a config key, e.g. data.time=date."),
]
DetectorName = Annotated[
    str,
    typer.Argument(
        metavar="DETECTOR", help="A checkpoint, run folder, artifact or shipped checkpoint's name."
    ),
]
Label = Annotated[str | None, typer.Option(metavar="COLUMN", help="The column that marks anomalous rows.")]
MaxLatency = Annotated[str | None, typer.Option(metavar="1ms", help="The budget for one step.")]
MaxFlash = Annotated[
    str | None, typer.Option(metavar="64KB", help="The budget for flash; on a host, the file.")
]
MaxRam = Annotated[
    str | None, typer.Option(metavar="16KB", help="The budget for RAM; on a host, the process.")
]


def overrides(assignments: list[str] | None) -> dict[str, Any]:
    from edgezoo.train.yaml_text import parse_assignments

    return parse_assignments(assignments or [])


def reader_settings(assignments: list[str] | None) -> dict[str, Any]:
    """The `--set` values of a command that reads data but trains nothing."""
    if not assignments:
        return {}
    tree = overrides(assignments)
    for key, value in tree.items():
        if key != "data" or not isinstance(value, dict):
            raise InputError(
                f"--set {key} has no effect here. This command takes the reader's keys, such as data.time."
            )
    settings: dict[str, Any] = tree["data"]
    return settings


def refuse_to_overwrite(out: Path | None, inputs: Iterable[str | Path | None]) -> None:
    for source in inputs:
        if out is not None and source is not None and os.path.realpath(out) == os.path.realpath(source):
            raise InputError(f"Writing {out} would overwrite an input of this command. Choose another name.")
