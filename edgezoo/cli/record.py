import shutil
import sys
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edgezoo.cli.shared.options import AsJson
from edgezoo.cli.shared.output import cell, note, plain, report, say

if TYPE_CHECKING:
    from edgezoo.data.live.recorder import Recorder


def command(
    port: Annotated[
        str,
        typer.Argument(
            metavar="PORT", help="serial:///dev/ttyUSB0 or serial://COM3, with ?baud=RATE if not 115200."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    rows: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Stop after so many. [default: at Ctrl-C]")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Record the readings that a board prints, with their times."""
    from edgezoo.data.live.recorder import record

    count = _LiveCount()
    try:
        summary = record(port, out, rows, count.show)
    finally:
        count.clear()
    report(summary, as_json, describe)


class _LiveCount:
    """One line that is rewritten on a terminal, and elsewhere a line every few seconds."""

    def __init__(self) -> None:
        self._in_place, self._due = sys.stderr.isatty(), 0.0

    def show(self, recorder: "Recorder") -> None:
        if monotonic() < self._due or not (self._in_place or recorder.last_text):
            return
        self._due = monotonic() + (0.1 if self._in_place else 5)
        line = f"{recorder.rows:,} rows; Ctrl-C ends. {recorder.last_text[:200]}"
        if self._in_place:
            self._rewrite(plain(line))
        else:
            note(line)

    def clear(self) -> None:
        if self._in_place:
            self._rewrite("")

    def _rewrite(self, line: str) -> None:
        width = shutil.get_terminal_size().columns - 1
        print("\r" + line[:width].ljust(width), end="\r", file=sys.stderr, flush=True)


def describe(summary: dict[str, Any]) -> None:
    rows, seconds = summary["rows"], summary["seconds"]
    rate = f" at {cell((rows - 1) / seconds)} Hz" if rows > 1 and seconds else ""
    say(f"Wrote {summary['path']}: {rows:,} rows of {cell(summary['columns'])}{rate}.")
    if summary["other_lines"]:
        say(f"Lines that were no such readings, and are left out: {summary['other_lines']:,}")
    say(f"Next: edgezoo train --data {summary['path']}")
