"""Verdicts as CSV: `time` (or `row`), `score`, `alarm` and the `channel` most to blame."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from edgezoo.runtime.stream import Verdict
from edgezoo.scoring.result import Result

BLOCK_ROWS = 1 << 18


def as_text(name: str) -> str:
    """A name that a spreadsheet will not run as a formula, nor a terminal take for a command."""
    name = "".join(character if character.isprintable() else repr(character)[1:-1] for character in name)
    return f"'{name}" if name.lstrip()[:1] in ("=", "+", "-", "@") else name


def csv_blocks(results: Sequence[Result], names: Sequence[str]) -> Iterator[bytes]:
    """The table in pieces. Several series get a first column, `series`, of their names."""
    import polars as pl

    timed = all(result.time is not None for result in results)
    for index, (result, name) in enumerate(zip(results, names, strict=True)):
        channels = pl.Series([as_text(channel) for channel in result.channels])
        for start in range(0, len(result), BLOCK_ROWS):
            rows = slice(start, min(start + BLOCK_ROWS, len(result)))
            when = (
                result.time[rows] if timed and result.time is not None else np.arange(rows.start, rows.stop)
            )
            block = pl.DataFrame(
                {
                    **({"series": as_text(name)} if len(results) > 1 else {}),
                    "time" if timed else "row": when.astype("datetime64[ms]")
                    if when.dtype == "datetime64[s]"
                    else when,
                    "score": pl.Series(result.score[rows], nan_to_null=True),
                    "alarm": result.alarm[rows].astype(np.int8),
                    "channel": channels.gather(result.channel_error[rows].argmax(axis=1)),
                }
            ).with_columns(pl.when(pl.col("score").is_not_null()).then("channel").alias("channel"))
            yield block.write_csv(
                include_header=index == start == 0, datetime_format="%Y-%m-%dT%H:%M:%S%.f"
            ).encode()


def csv_header(timed: bool) -> bytes:
    return f"{'time' if timed else 'row'},score,alarm,channel\n".encode()


def csv_line(when: Any, verdict: Verdict | None) -> bytes:
    """One row of the same table, for live streams."""
    cells = (
        ("", 0, "")
        if verdict is None
        else (np.float32(verdict.score), int(verdict.alarm), as_text(verdict.channel))
    )
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow([time_text(when), *cells])
    return line.getvalue().encode()


def time_text(when: Any) -> str:
    if not isinstance(when, np.datetime64):
        return "" if when is None else str(when)
    text = str(when.astype("datetime64[ns]"))
    while text.endswith("000"):
        text = text[:-3]
    return text.rstrip(".")
