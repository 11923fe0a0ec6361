"""Tables from pandas and polars frames, dicts of columns and structured arrays."""

from collections.abc import Collection
from typing import Any

import numpy as np
import polars as pl

from edgezoo.core.errors import InputError
from edgezoo.data import names
from edgezoo.data.text.table import Table


def frame_table(data: Any, name: str, levels: Collection[str] = ()) -> Table:
    """`levels` of a pandas index become columns even if they hold neither times nor text."""
    if isinstance(data, pl.LazyFrame):
        data = data.collect()
    if isinstance(data, pl.Series):
        data = data.to_frame()
    if isinstance(data, pl.DataFrame):
        table = polars_table(data, name)
        table.given = dict(zip(names.distinct(data.columns), data.get_columns(), strict=True))
        return table
    if isinstance(data, np.ndarray):
        data = {field: data[field] for field in data.dtype.names or ()}
    if isinstance(data, dict):
        if len({np.shape(column)[:1] for column in data.values()}) != 1 or not np.ndim(
            next(iter(data.values()))
        ):
            raise InputError(f"{name}: a dict must hold columns of equal length.")
        return _table([str(key) for key in data], [_series(column) for column in data.values()], name)
    return _pandas_table(data if hasattr(data, "columns") else data.to_frame(), name, levels)


def polars_table(frame: pl.DataFrame, name: str) -> Table:
    while nested := [column for column, kind in frame.schema.items() if isinstance(kind, pl.Struct)]:
        frame = frame.unnest(nested, separator=".")
    unnamed = frame.columns == [f"column_{position}" for position in range(frame.width)]
    return _table(["" if unnamed else column for column in frame.columns], frame.get_columns(), name)


def _pandas_table(frame: Any, name: str, levels: Collection[str]) -> Table:
    """Goes through numpy column by column, because polars' own conversion needs pyarrow."""
    unnamed = list(frame.columns) == list(range(frame.shape[1]))
    header = [
        "" if unnamed else ".".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in frame
    ]
    columns = [_pandas_series(frame.iloc[:, position]) for position in range(frame.shape[1])]
    kinds = list(frame.dtypes)
    # The index goes last, so that column numbers in settings are the frame's own.
    for level, title in enumerate(frame.index.names):
        labels = frame.index.get_level_values(level).to_series()
        index = _pandas_series(labels)
        if (
            index.dtype.is_temporal()
            or index.dtype == pl.String
            or names.is_time(str(title))
            or title in levels
        ):
            header.append(str(title or ("time" if index.dtype.is_temporal() else "index")))
            columns.append(index)
            kinds.append(labels.dtype)
    table = _table(header, columns, name)
    table.named, table.index = not unnamed, frame.index
    titled = zip(names.distinct(header), kinds, strict=True)
    table.zones = {title: kind.tz for title, kind in titled if getattr(kind, "tz", None) is not None}
    return table


def _pandas_series(column: Any) -> pl.Series:
    if str(column.dtype).startswith("period"):
        column = column.dt.to_timestamp()
    if getattr(column.dtype, "tz", None) is not None:
        column = column.dt.tz_convert(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return _series(column.to_numpy())
    if column.dtype.kind in "fiub":
        return _series(column.to_numpy(dtype=np.float64, na_value=np.nan))
    return _series(column.to_numpy(dtype=object, na_value=None))


def _series(column: Any) -> pl.Series:
    array = np.asarray(column)
    if array.ndim == 1 and array.dtype.kind in "fiub":
        return pl.Series(array.astype(np.int64 if array.dtype.kind == "i" else np.float64, copy=False))
    if array.ndim == 1 and array.dtype.kind in "Mm":
        return pl.Series(array.astype(f"{array.dtype.kind}8[us]"))
    if array.dtype.kind == "S":
        array = np.char.decode(array, errors="replace")
    return pl.Series([None if cell is None else str(cell) for cell in array], dtype=pl.String)


def _table(header: list[str], columns: list[pl.Series], name: str) -> Table:
    table = Table(pl.DataFrame(), name, named=any(header))
    kept = []
    for title, column in zip(names.distinct(header), columns, strict=True):
        if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
            table.left_out[title] = "holds lists or objects, not single readings"
        else:
            kept.append(_plain(column).alias(title))
        if isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
            table.zones[title] = column.dtype.time_zone
    table.frame = pl.DataFrame(kept)
    return table


def _plain(column: pl.Series) -> pl.Series:
    kind = column.dtype
    if kind == pl.Date:
        return column.cast(pl.Datetime("us"))
    if isinstance(kind, pl.Datetime):
        in_utc = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None) if kind.time_zone else column
        return in_utc.dt.cast_time_unit("us")
    if kind == pl.Time:
        return column.dt.to_string("%H:%M:%S%.f")
    if kind in (pl.Duration, pl.Int64):
        return column
    if kind.is_numeric() or kind in (pl.Boolean, pl.Null):
        return column.cast(pl.Float64).fill_nan(None)
    return column.cast(pl.String)
