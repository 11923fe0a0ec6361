"""Turns whole time columns into one time for each row, by the rules of `dates` and `clocks`."""

import re
from typing import Any

import numpy as np
import polars as pl

from edgezoo.core.arrays import Array
from edgezoo.core.errors import InputError
from edgezoo.data import names
from edgezoo.data.settings import ReadSettings
from edgezoo.data.text import dates
from edgezoo.data.text.numbers import NumberReader
from edgezoo.data.text.sample import LEADING_ROWS
from edgezoo.data.text.table import Table
from edgezoo.data.time.clocks import Clock, unwrapped

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:?\d\d)?")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def read_time(table: Table, clock: Clock, numbers: NumberReader, settings: ReadSettings) -> Array:
    """datetime64[us] or elapsed seconds; NaT or NaN where a row has no time."""
    forms, frame = clock.forms, table.frame
    if len(forms) > 1 and set(forms.values()) == {"date"}:
        joined = frame.select(
            pl.concat_str([_text(frame[name]) for name in forms], separator=" ")
        ).to_series()
        return _by_pattern(joined, settings.time_format or "")
    first = next(iter(forms))
    columns = [
        _clock_seconds(frame[name]) if form == "clock" else numbers.read(name, quiet=True).to_numpy()
        for name, form in forms.items()
        if form != "date"
    ]
    if forms[first] == "clock":
        return unwrapped(clock.combine(columns), _text(frame[first]).drop_nulls()[0])
    if clock.is_time_of_day:
        return unwrapped(clock.combine(columns))
    if forms[first] != "date":
        return clock.combine(columns)
    column = frame[first]
    if column.dtype == pl.Datetime:
        return clock.combine([column.to_numpy(), *columns])
    if "%" in (settings.time_format or ""):
        patterned = _by_pattern(_text(column), settings.time_format or "")
        if not np.isnat(patterned).all():
            return clock.combine([patterned, *columns])
    if len(forms) > 1:
        # Some reports write the date only on each day's first row.
        column = _text(column).replace("", None).forward_fill()
    if (iso := _iso(column)) is not None:
        return clock.combine([iso, *columns])
    fields = _fields(column, dates.DATE)
    example = str(column[int(np.argmax(~np.isnan(fields["a"])))])
    orders = dates.possible_orders(example, settings.time_format)
    readings = {order: clock.combine([dates.assemble(fields, order), *columns]) for order in orders}
    best = dates.best_orders(readings)
    if (stated := dates.stated_order(f"{first} {table.units.get(first, '')}")) in best:
        best = [stated]
    if len(best) > 1:
        choices = " or ".join(f"{order} ({_ORDER_NAMES[order]})" for order in best)
        raise InputError(
            f"{table.name}: dates such as {example!r} in {first!r} can be read in more than one way. "
            f"Set data.time_format to {choices}."
        )
    _refuse_mixed_orders(readings, best[0], column, table.name)
    if np.nanmax(fields["a"], initial=0) < 100:
        table.understood["time_format"] = f"{best[0]} ({_ORDER_NAMES[best[0]]})"
    return readings[best[0]]


def zone_of(table: Table, name: str) -> Any:
    """The zone to give a column's times back in. Text with offsets names no zone, and is read into UTC."""
    column = table.frame[name]
    if column.dtype != pl.String:
        return table.zones.get(name)
    fields = next(filter(None, map(dates.date_fields, column.head(LEADING_ROWS).drop_nulls())), None)
    return "UTC" if fields and (fields["zone"] or fields["sign"]) else None


def _refuse_mixed_orders(readings: dict[str, Array], best: str, column: pl.Series, source: str) -> None:
    """A spreadsheet in another locale swaps day and month in just the rows where it can."""
    rival = readings.get({"dmy": "mdy", "mdy": "dmy"}.get(best, ""))
    if rival is None:
        return
    only_rival = np.flatnonzero(np.isnat(readings[best]) & ~np.isnat(rival))
    if len(only_rival) > 1:
        raise InputError(
            f"{source}: {column.name!r} mixes day-first and month-first dates, such as "
            f"{names.listed([column[int(only_rival[0])]])}. Mend the file, or set data.time=false."
        )


def _text(column: pl.Series) -> pl.Series:
    if column.dtype.is_numeric():
        return column.cast(pl.String).str.strip_suffix(".0")
    return column.cast(pl.String).str.strip_chars()


def _iso(column: pl.Series) -> Array | None:
    """The quick way, for a column written in one ISO 8601 form throughout."""
    match = _ISO.fullmatch(str(column[0]))
    if match is None:
        return None
    zone = "" if match[3] is None else "Z" if match[3] == "Z" else "%#z"
    # polars has a much faster parser for patterns of fixed width.
    fraction = "" if match[2] is None else f"%.{len(match[2]) - 1}f" if len(match[2]) in (4, 7, 10) else "%.f"
    for seconds in dict.fromkeys([fraction, "%.f"]):
        pattern = f"%Y-%m-%d{match[1]}%H:%M:%S{seconds}{zone}"
        parsing = pl.first().str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
        parsed = column.to_frame().lazy().select(parsing).collect(engine="streaming").to_series()
        if parsed.null_count() == column.null_count():
            return parsed.dt.replace_time_zone(None).to_numpy()
    return None


def _by_pattern(column: pl.Series, pattern: str) -> Array:
    """Through Python's strptime, so that a pattern means the same here as on a live stream."""
    distinct = column.drop_nulls().unique()
    moments = pl.Series(np.array([dates.by_pattern(cell, pattern) for cell in distinct], "datetime64[us]"))
    return column.replace_strict(distinct, moments, default=None, return_dtype=pl.Datetime("us")).to_numpy()


def _clock_seconds(column: pl.Series) -> Array:
    return dates.seconds_of(_fields(column, dates.CLOCK, dates.DOTTED_CLOCK))


def _fields(column: pl.Series, pattern: str, *more_rewrites: tuple[str, str]) -> dict[str, Array]:
    text = pl.first().cast(pl.String).str.strip_chars().str.to_lowercase()
    for spelling, template in (*dates.REWRITES, *more_rewrites):
        text = text.str.replace_all(spelling, re.sub(r"\\(\d)", r"${\1}", template))
    query = column.to_frame().lazy().select(text.str.extract_groups(pattern).alias("fields")).unnest("fields")
    groups = query.collect(engine="streaming")
    return {group.name: _field_numbers(group) for group in groups}


def _field_numbers(group: pl.Series) -> Array:
    if group.null_count() == len(group):
        return np.broadcast_to(np.nan, len(group))
    digits = "0." + group if group.name == "fraction" else group
    numbers = digits.cast(pl.Float64, strict=False)
    if spelt := group.filter(numbers.is_null()).drop_nulls().unique().to_list():
        values = [float(dates.field_number(group.name, word)) for word in spelt]
        numbers = numbers.fill_null(
            group.replace_strict(spelt, values, default=None, return_dtype=pl.Float64)
        )
    return numbers.to_numpy()
