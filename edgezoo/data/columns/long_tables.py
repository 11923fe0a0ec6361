"""Tables that interleave several sensors or devices, told apart by a name in each row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import polars as pl

from edgezoo.core.arrays import Array, Flags
from edgezoo.core.errors import InputError, warn
from edgezoo.data import names
from edgezoo.data.columns import roles
from edgezoo.data.columns.matching import name_choices, value_column
from edgezoo.data.origin import NOWHERE, Origin
from edgezoo.data.settings import ReadSettings
from edgezoo.data.text.sample import LEADING_ROWS, Sample
from edgezoo.data.text.table import Table, check_size

_MOST_LEADING_COLUMNS = 64


@dataclass
class Timed:
    """A table whose time and label columns have been taken out and read."""

    table: Table
    time: Array | None
    labels: Flags | None
    origin: Origin

    def part(self, rows: Array) -> "Timed":
        """The rows of one series among several."""
        return self._with(self.table.frame[rows], rows, self.origin.narrowed(rows))

    def without(self, unusable: Flags) -> "Timed":
        frame = self.table.frame.filter(~unusable)
        places = np.where(unusable, NOWHERE, np.cumsum(~unusable) - 1)
        return self._with(frame, ~unusable, self.origin.moved(places, frame.height))

    def _with(self, frame: pl.DataFrame, chosen: Array, origin: Origin) -> "Timed":
        return Timed(
            replace(self.table, frame=frame),
            None if self.time is None else self.time[chosen],
            None if self.labels is None else self.labels[chosen],
            origin,
        )


def untangled(
    timed: Timed, sample: Sample, free: Sequence[str], settings: ReadSettings, wanted: list[str] | None
) -> tuple[list[Timed], list[str]] | None:
    """The wide tables in a long one and the columns they leave behind, or None if it is wide already.

    With one column of values, each name becomes a channel. With several, each name is a series.
    """
    if settings.name_column is False:
        return None
    value = value_column(sample, free, settings, scoring=wanted is not None)
    by_name = wanted is not None and not set(wanted) <= set(free)
    keys = _given_keys(sample, settings, wanted)
    if keys is None and by_name and value is not None:
        keys = _keys_naming(timed.table.frame, name_choices(sample, free, value), wanted or [])
    keys = keys or _guessed_keys(timed, sample, [name for name in free if name != value], value, settings)
    keys = keys or _keys_in_turn(timed, sample, free, settings, wanted)
    if not keys:
        return None
    key = _joined(timed.table.frame, keys)
    timed.origin = replace(timed.origin, names=timed.table.as_given(keys))
    others = [name for name in free if name not in keys]
    skipped = roles.not_readings(sample, settings, others)
    numeric = [name for name in others if name not in skipped and _is_reading(sample, name, settings)]
    value = value or (numeric[0] if len(numeric) == 1 else None)
    groups = key.to_frame().with_row_index("row").drop_nulls().group_by("key", maintain_order=True).agg("row")
    if groups.is_empty():
        raise InputError(f"{timed.table.name}: no row has a name in {names.listed(keys)} (data.name_column).")
    names.check_width(groups.height, timed.table.name)
    members = {name: rows.to_numpy() for name, rows in zip(groups["key"], groups["row"], strict=True)}
    if wanted is None:
        members = _without_strays(members, timed.table)
    is_wide_for_detector = wanted is not None and not by_name
    if (
        value is None
        or is_wide_for_detector
        or not (by_name or settings.value_column or _overlap(timed, members))
    ):
        timed.table.understood["name_column"] = (
            f"{names.listed(keys)}: one series for each of {len(members)} names"
        )
        parts = [timed.part(rows) for rows in members.values()]
        for part, name in zip(parts, members, strict=True):
            part.table.name = f"{timed.table.name} [{names.listed([name])}]"
        return parts, keys
    timed.table.understood["name_column"] = f"{names.listed(keys)}: one channel for each name"
    timed.table.understood["value_column"] = repr(value)
    timed.table.left_out |= {
        name: "not the name or value of a long table" for name in others if name != value
    }
    if wanted is not None and set(wanted) <= set(members):
        members = {name: members[name] for name in wanted}
    return [_pivoted(timed, members, value)], []


def _is_reading(sample: Sample, name: str, settings: ReadSettings) -> bool:
    return sample.is_numeric(name) or settings.kind_of(name) == "state"


def _is_declared(sample: Sample, name: str, settings: ReadSettings) -> bool:
    return name in settings.declared() and _is_reading(sample, name, settings)


def _without_strays(members: dict[str, Array], table: Table) -> dict[str, Array]:
    """A name that comes once among well-filled ones is line noise or an event, not a sensor."""
    strays = [name for name, rows in members.items() if len(rows) == 1]
    if not strays or max(map(len, members.values())) < 10:
        return members
    warn(f"{table.name}: left out {names.listed(strays, 3)}, each named in only one row.")
    table.left_out |= dict.fromkeys(strays, "named in only one row")
    return {name: rows for name, rows in members.items() if len(rows) > 1}


def _joined(frame: pl.DataFrame, keys: Sequence[str]) -> pl.Series:
    texts = [frame[name].cast(pl.String).str.strip_chars(" \t\0").replace("", None) for name in keys]
    texts = [text.str.strip_suffix(".0") if frame[text.name].dtype.is_numeric() else text for text in texts]
    return pl.select(key=pl.concat_str(texts, separator=".", ignore_nulls=True)).to_series().replace("", None)


def _given_keys(sample: Sample, settings: ReadSettings, wanted: list[str] | None) -> list[str] | None:
    if not settings.name_column:
        return None
    if wanted is not None and not all(names.find(name, sample.columns) for name in settings.name_column):
        return None
    return names.require_all(settings.name_column, sample.columns, "name_column", sample.source)


def _keys_naming(frame: pl.DataFrame, choices: list[list[str]], wanted: list[str]) -> list[str] | None:
    """The columns that spell a detector's channel names, even if this file has only one sensor."""
    found = [len(set(_joined(frame.select(keys).unique(), keys)) & set(wanted)) for keys in choices]
    return choices[found.index(max(found))] if any(found) else None


def _guessed_keys(
    timed: Timed, sample: Sample, among: Sequence[str], value: str | None, settings: ReadSettings
) -> list[str]:
    frame, time = timed.table.frame, timed.time
    text = [name for name in among if not sample.is_numeric(name) and sample.filled(name)]
    codes = [
        name
        for name in among
        if name not in text
        and sample.is_whole(name)
        and (names.is_identifier(name) or names.names_series(name) or name in sample.tags)
    ]
    excluded = roles.not_readings(sample, settings, text)
    candidates = [
        name
        for name in sorted(text, key=lambda name: not names.names_series(name)) + codes
        if name not in excluded
        and not _is_declared(sample, name, settings)
        and len(sample.filled(name)) >= 0.9 * sample.rows
        and 1 < frame[name].n_unique() <= max(frame.height / 2, 0 if value is None else frame.height - 1)
    ]
    telling = [
        name
        for name in candidates
        if names.names_series(name) and (name in text or names.is_identifier(name))
    ]
    keys = telling[:1]
    if time is None and not sample.named and value is not None:
        return [name for name in candidates if name in text and _takes_turns(frame[name])][:1]
    if time is None or not candidates:
        return keys
    # Further columns count if they tell apart rows that share a time.
    stamps = pl.Series(time).to_frame("time")

    def repeats(columns: list[str]) -> float:
        rows = stamps.with_columns(_joined(frame, columns)) if columns else stamps
        return 1 - rows.n_unique() / frame.height

    remaining = repeats(keys)
    for name in candidates:
        if remaining > 0.1 and name not in keys and (fewer := repeats([*keys, name])) < remaining - 0.05:
            keys, remaining = [*keys, name], fewer
    return sorted(keys if remaining <= 0.1 else telling[:1], key=sample.columns.index)


def _keys_in_turn(
    timed: Timed, sample: Sample, free: Sequence[str], settings: ReadSettings, wanted: list[str] | None
) -> list[str]:
    """A column that shows sensors taking turns, though neither its name nor a shared time says so."""
    skipped = roles.not_readings(sample, settings, free)
    readings = [name for name in free if name not in skipped and sample.is_numeric(name)]
    for name in free[:_MOST_LEADING_COLUMNS]:
        is_text = not sample.is_numeric(name)
        is_code = name in sample.tags or (not sample.named and name == free[0] and sample.is_whole(name))
        if not (is_text or is_code) or len(sample.filled(name)) < 0.9 * sample.rows:
            continue
        if _is_declared(sample, name, settings):
            continue
        if skipped.get(name, roles.IDENTIFIER) != roles.IDENTIFIER or name in (
            settings.channels or wanted or ()
        ):
            continue
        in_turn = roles.takes_turns(sample.cells[name][:LEADING_ROWS])
        parts = roles.parts_readings(sample, name, [other for other in readings if other != name])
        if in_turn and (name in sample.tags or (is_text and (parts or not sample.named))):
            return [name]
        if parts and (is_text or in_turn or name in sample.tags):
            warn(
                f"{timed.table.name}: the readings jump whenever {name!r} changes, but are read as one "
                f"series. If it tells sensors apart, set data.name_column={name}; if not, set it to false."
            )
    return []


def _takes_turns(column: pl.Series) -> bool:
    """Names come round again and again, where a state or a label stays for a while."""
    return bool((column != column.shift()).sum() > 0.9 * len(column))


def _overlap(timed: Timed, members: dict[str, Array]) -> bool:
    """Whether the names were recorded side by side, not one after the other."""
    time = np.arange(timed.table.frame.height) if timed.time is None else timed.time
    spans = sorted((time[rows].min(), time[rows].max()) for rows in members.values())
    return any(start <= end for (_, end), (start, _) in pairwise(spans))


def _pivoted(timed: Timed, members: dict[str, Array], value: str) -> Timed:
    table = timed.table
    if timed.time is None:
        time, places = None, [np.arange(len(rows)) for rows in members.values()]
    else:
        time = np.unique(timed.time[np.concatenate(list(members.values()))])
        places = [np.searchsorted(time, timed.time[rows]) for rows in members.values()]
    if any(np.any(np.diff(place) < 0) for place in places):
        warn(f"{table.name}: the rows were out of order, and were sorted by time.")
    height = max(int(place.max()) for place in places) + 1
    check_size(height, len(members), table.name)
    labels = None if timed.labels is None else np.zeros(height, bool)
    columns, replaced, moves = [], 0, np.full(table.frame.height, NOWHERE)
    for name, rows, place in zip(names.distinct(members), members.values(), places, strict=True):
        moves[rows] = place
        latest = np.full(height, -1)
        np.maximum.at(latest, place, rows)
        replaced += len(rows) - int((latest >= 0).sum())
        columns.append(table.frame[value].gather(pl.Series(latest).replace(-1, None)).alias(name))
        if labels is not None and timed.labels is not None:
            labels[place[timed.labels[rows]]] = True
    if replaced:
        warn(
            f"{table.name}: {replaced:,} rows share their time and name with another; the last of each was "
            "kept. If a further column tells them apart, list them all in data.name_column."
        )
    wide = replace(table, frame=pl.DataFrame(columns), named=True, units={}, pivoted=True)
    return Timed(wide, time, labels, timed.origin.moved(moves, height))
