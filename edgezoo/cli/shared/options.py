"""Arguments that several commands share."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from edgezoo.cli.shared import completion
from edgezoo.core.errors import InputError

_DETECTOR_SUFFIXES = (".safetensors", ".onnx", ".tflite", ".yaml", ".npz")
# A run folder, a folder of generated code, and a fleet sensor's folder.
_OWN_FOLDER_MARKS = ("detector.safetensors", "edgezoo.json", "spool.sqlite")

Inputs = Iterable[str | Path | None]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a config key, e.g. data.time=date."),
]
DetectorName = Annotated[
    str,
    typer.Argument(
        metavar="DETECTOR",
        help="A checkpoint, run folder, artifact or shipped checkpoint's name.",
        autocompletion=completion.detectors,
    ),
]
Label = Annotated[str | None, typer.Option(metavar="COLUMN", help="The column that marks anomalous rows.")]
ReportFile = Annotated[
    Path | None, typer.Option("--report", metavar="FILE", help="Also write an HTML report.")
]
Sensitivity = Annotated[
    float | None, typer.Option(metavar="X", help="1 is as trained, 2 finds smaller faults, 0.5 is quieter.")
]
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


def check_report(path: Path | None, inputs: Inputs = ()) -> None:
    if path is not None:
        from edgezoo.report.page import check_report_path

        check_report_path(path)
        refuse_to_overwrite(path, inputs, "--report")


def refuse_to_overwrite(out: Path | None, inputs: Inputs, flag: str = "--out") -> None:
    """A table of scores or a report must not take the place of an input, or of any detector."""
    if out is not None and out.is_file() and out.resolve().suffix in _DETECTOR_SUFFIXES:
        raise InputError(f"{flag} would overwrite {out}, which belongs to a detector. Choose another name.")
    refuse_among(out, inputs, flag)


def refuse_among(out: Path | None, inputs: Inputs, flag: str = "--out") -> None:
    """`out` must be none of the command's other files, by any name or link.

    Each of `inputs` is a file, a folder, a glob, or - for stdin.
    """
    if out is None or (out.exists() and not out.is_file()):
        return
    if any(_is_part_of(out, source) for source in inputs if source):
        raise InputError(f"{flag} would overwrite {out}, which this command also uses. Choose another name.")


def _is_part_of(out: Path, source: str | Path) -> bool:
    from edgezoo.data.sources.paths import files_at

    if not out.exists():
        return os.path.realpath(out) == os.path.realpath(source)
    if source == "-":
        with suppress(OSError, ValueError):  # stdin may be closed, or no file at all
            return os.path.samestat(os.fstat(sys.stdin.fileno()), out.stat())
        return False
    # os.path, unlike Path, answers for a glob that is too long to be a name.
    if any(os.path.isfile(os.path.join(source, name)) for name in _OWN_FOLDER_MARKS):  # noqa: PTH113, PTH118
        files = filter(Path.is_file, Path(source).rglob("*"))
        return not _is_result(out) and any(map(out.samefile, files))
    with suppress(InputError):  # The command itself reports an input that is not there.
        return any(map(out.samefile, files_at(source)))
    return False


def _is_result(path: Path) -> bool:
    """Scores, reports and exports may be kept in a detector's or a device's folder, and be written again."""
    if path.resolve().suffix.lower() in (".html", ".htm", ".onnx", ".tflite"):
        return True
    with path.open("rb") as file:
        header = file.readline(200)
    return not header or b"score,alarm" in header
