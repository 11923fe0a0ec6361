"""A source's cells before they are given a meaning."""

from dataclasses import dataclass, field

import polars as pl


@dataclass
class Table:
    """Columns are Float64, Int64, Datetime, Duration or String; text may still hold numbers or times."""

    frame: pl.DataFrame
    name: str
    named: bool = True
    interval: float | None = None
    """Seconds between rows, where the source states it."""
    decimal: str | None = None
    """The decimal mark that the layout implies, for numbers such as 1,234 that read both ways."""
    units: dict[str, str] = field(default_factory=dict)
    """Each column's entry in a row of units."""
    likely_examples: bool = False
    understood: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
