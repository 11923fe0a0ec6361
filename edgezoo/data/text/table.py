"""A source's cells before they are given a meaning."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from edgezoo.core.errors import InputError
from edgezoo.core.limits import MAX_CHANNELS, MAX_UNPACKED_BYTES, MAX_WINDOW
from edgezoo.data.text.sample import LEADING_ROWS, Sample

_SPREAD_ROWS = 200


@dataclass
class Table:
    """Columns are Float64, Int64, Datetime, Duration or String; text may still hold numbers or times."""

    frame: pl.DataFrame
    name: str
    named: bool = True
    interval: float | None = None
    """Seconds between rows, where the source states it."""
    start: np.datetime64 | float | None = None
    """The time of the first row, where the source states it."""
    decimal: str | None = None
    """The decimal mark, where the source has shown it."""
    comma_is_likely: bool = False
    from_text: bool = False
    pivoted: bool = False
    """The columns were the names of a long table, so each is a sensor whatever it is called."""
    units: dict[str, str] = field(default_factory=dict)
    """Each column's entry in a row of units."""
    tags: frozenset[str] = frozenset()
    """Columns that the source itself marks as naming a series."""
    likely_examples: bool = False
    understood: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    zones: dict[str, Any] = field(default_factory=dict)
    """The time zone of each column that had one. `frame` has it in UTC."""
    index: Any = None
    """The index of a pandas frame."""
    given: dict[str, pl.Series] = field(default_factory=dict)
    """The columns of a polars frame, with their own names and types."""

    def as_given(self, columns: Iterable[str]) -> tuple[pl.Series, ...]:
        return tuple(self.given[name] for name in columns if name in self.given)

    def sample(self) -> Sample:
        height = self.frame.height
        spread = np.linspace(0, height - 1, min(height, _SPREAD_ROWS)).astype(np.int64)
        rows = np.union1d(np.arange(min(height, LEADING_ROWS)), spread)
        some = self.frame[rows[: 20 if self.frame.width > 1000 else None]]
        durations = [name for name, kind in some.schema.items() if kind == pl.Duration]
        some = some.with_columns(some[name].dt.total_microseconds() / 1e6 for name in durations)
        text = {column.name: column.cast(pl.String).fill_null("").to_list() for column in some}
        for column in self.frame:
            # A column that is seldom filled must not pass for an empty one.
            if column.dtype != pl.Duration and not any(text[column.name]) and column.null_count() < height:
                filled = column.drop_nulls().cast(pl.String)
                rare = filled.filter(filled != "").head(len(some)).to_list()
                text[column.name][: len(rare)] = rare
        units = self.units | dict.fromkeys(durations, "s")
        decimal = self.decimal or ("," if self.comma_is_likely else ".")
        return Sample(text, self.name, self.named, decimal, units, frozenset(durations), self.tags)


def check_size(rows: int, columns: int, source: str) -> None:
    """Called with the size that a source claims, before memory is taken for it."""
    if columns > max(MAX_CHANNELS, MAX_WINDOW + 1):
        raise InputError(f"{source} has {columns:,} columns; the limit is {MAX_WINDOW + 1:,}.")
    if rows * columns * 8 > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{source} would unpack to {rows:,} rows of {columns:,} columns, "
            f"beyond the limit of {MAX_UNPACKED_BYTES >> 30} GB. Split it into smaller files."
        )
