"""Gives a table's columns their roles (time, label, channel, or left out) and makes recordings of it."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from edgezoo.core.arrays import Flags, Floats
from edgezoo.core.errors import InputError, warn
from edgezoo.core.limits import MAX_CHANNELS
from edgezoo.data import names
from edgezoo.data.columns import buffers, roles, states
from edgezoo.data.columns.assignment import UNASKED, choose_channels, choose_clock, choose_label, choose_steps
from edgezoo.data.columns.labels import anomalous
from edgezoo.data.columns.long_tables import Timed, untangled
from edgezoo.data.columns.totals import totals
from edgezoo.data.from_array import renamed
from edgezoo.data.origin import Origin
from edgezoo.data.precision import warn_of_fine_signals
from edgezoo.data.recording import Recording
from edgezoo.data.series import finished
from edgezoo.data.settings import ReadSettings
from edgezoo.data.text.numbers import NumberReader
from edgezoo.data.text.sample import LEADING_ROWS, Sample
from edgezoo.data.text.table import Table
from edgezoo.data.time.clocks import Clock, doubtful_unit, even_times
from edgezoo.data.time.timestamps import read_time, zone_of
from edgezoo.runtime.cell_words import StateCodes

_MOST_LABELS = 1000
_CELLS_A_BLOCK = 1 << 18


def interpret(table: Table, settings: ReadSettings, wanted: list[str] | None) -> list[Recording]:
    if table.from_text:
        table.frame = _without_empty_ends(table.frame)
    if table.frame.is_empty():
        raise InputError(f"{table.name} has no rows of readings.")
    settings = buffers.for_width(settings, table.frame.width)
    by_row = bool(
        settings.axes or (table.likely_examples if settings.examples is None else settings.examples)
    )
    if table.frame.width > 2 * MAX_CHANNELS and not (by_row or settings.channels or wanted):
        names.check_width(table.frame.width, table.name)
    sample = table.sample()
    if settings.recognise and wanted is None and not by_row:
        found = totals(sample, _number_reader(table, sample, settings))
        settings = settings.declaring(kinds=dict.fromkeys(found, "counter"))
    label = choose_label(sample, settings, wanted)
    clock = None if by_row else choose_clock(sample, settings, wanted, label)
    origin = replace(Origin.of(table.frame.height), index=table.index)
    timed = Timed(table, None, None if label is None else _labels(table, label, settings), origin)
    if clock is not None:
        timed = _with_time(timed, clock, sample, settings)
    free = [name for name in sample.columns if name != label and not (clock and name in clock.forms)]
    parts, keys = (None if by_row else untangled(timed, sample, free, settings, wanted)) or ([timed], [])
    if parts[0].table.pivoted:
        sample = parts[0].table.sample()
        free = sample.columns
    free = [name for name in free if name not in keys]
    spare_words: dict[str, list[str]] = {}
    if wanted is None and not by_row:
        new_words, spare_words = states.find([part.table for part in parts], sample, free, settings)
        settings = settings.declaring(words=new_words)
    if by_row:
        chosen, reasons = choose_steps(sample, free, settings)
    else:
        chosen, reasons = choose_channels(sample, free, settings, wanted, all_sensors=parts[0].table.pivoted)
    used = set(chosen)
    left_out = table.left_out | {name: reasons.get(name, UNASKED) for name in free if name not in used}
    likely = None if label else next((name for name, why in left_out.items() if why == roles.LABEL), None)
    if clock is None and settings.time is None and not by_row:
        _warn_of_unread_time(table, left_out)
    if wanted is None and not (label or likely or settings.channels or by_row or parts[0].table.pivoted):
        _warn_of_guesses(table, sample, chosen, left_out, settings)
        if clock and len(chosen) > 1 and settings.name_column is None and not settings.kind_of(chosen[0]):
            _warn_of_code(sample, chosen[0], clock)
    if settings.axes:
        table.understood["axes"] = f"each row is a buffer of {len(chosen) // settings.axes} samples"
    elif by_row:
        table.understood["examples"] = f"each row is one example of {len(chosen)} steps"
    channels = chosen if by_row else wanted or chosen
    words = {name: its for name, its in (settings.words or {}).items() if name in channels}
    codes = {name: StateCodes(name, its, settings.missing) for name, its in words.items()}
    recordings = []
    for part in parts:
        values = _values(part.table, sample, dict(zip(channels, chosen, strict=True)), codes, settings)
        recording = Recording(
            *(values, chosen, part.time, part.labels, part.table.name, part.table.named),
            interval=table.interval if clock is None else None,
            left_out=left_out,
            likely_label=likely,
            understood=table.understood,
            words=words,
            _spare_words=spare_words,
            _origin=part.origin,
        )
        may_be_buffers = clock is None and not (table.named or table.likely_examples or settings.channels)
        if may_be_buffers and wanted is None and not settings.axes:
            buffers.warn_of_buffers(recording, by_row)
        if by_row:
            recording = buffers.unpacked(recording, settings)
        elif clock is None and table.start and (interval := settings.interval or table.interval):
            recording = replace(recording, time=even_times(table.start, interval, len(recording)))
        recordings.append(renamed(finished(recording, settings), wanted))
    return recordings


def _is_empty(column: pl.Series) -> pl.Series:
    return column.fill_null("").str.strip_chars() == "" if column.dtype == pl.String else column.is_null()


def _without_empty_ends(frame: pl.DataFrame) -> pl.DataFrame:
    if frame.is_empty() or any(cell not in (None, "") for cell in frame.row(-1)):
        return frame
    filled = np.flatnonzero(~np.logical_and.reduce([_is_empty(column).to_numpy() for column in frame]))
    return frame[: filled[-1] + 1 if len(filled) else 0]


def _labels(table: Table, label: str, settings: ReadSettings) -> Flags:
    column = table.frame[label]
    kinds = column.drop_nulls().unique(maintain_order=True)
    if len(kinds) > _MOST_LABELS:
        raise InputError(
            f"{table.name}: {label!r} has {len(kinds):,} values, so it is no label. Check data.label."
        )
    flags = anomalous(kinds.to_list(), label, settings, table.name)
    return column.is_in(kinds.filter(flags).implode()).fill_null(False).to_numpy()


def _with_time(timed: Timed, clock: Clock, sample: Sample, settings: ReadSettings) -> Timed:
    """Reads the time, and drops the rows that have none: footers, remarks and damaged lines."""
    table = timed.table
    table.understood["time"] = clock.describe()
    if len(clock.forms) == 1:
        ((name, form),) = clock.forms.items()
        leading = sample.numbers(name)[:LEADING_ROWS]
        if doubt := doubtful_unit(leading, name, form, settings.time_format, sample.unit(name)):
            warn(f"{table.name}: {doubt}")
    timed.time = read_time(table, clock, _number_reader(table, sample, settings), settings)
    first = next(iter(clock.forms))
    timed.origin = replace(
        timed.origin,
        time=timed.time,
        zone=zone_of(table, first),
        has_durations=table.frame[first].dtype == pl.Duration,
        clock=table.as_given(clock.forms),
    )
    lacking = np.isnan(timed.time)
    if not lacking.any():
        return timed
    dropped = table.frame.filter(lacking)
    dropped = dropped.filter(~np.logical_and.reduce([_is_empty(column).to_numpy() for column in dropped]))
    if dropped.height:
        example = " ".join(
            str(cell or "") for cell in dropped.select(dropped[name] for name in clock.forms).row(0)
        )
        problem = (
            f"{table.name}: {dropped.height:,} of {table.frame.height:,} rows have no readable time in "
            f"{names.listed(list(clock.forms))}, such as {names.listed([example])}"
        )
        remedy = "Check data.time and data.time_format, or set data.time=false to go by row order."
        if dropped.height > max(3, table.frame.height / 5) or lacking.all():
            raise InputError(f"{problem}. {remedy}")
        warn(f"{problem}, and were skipped. {remedy}")
    return timed.without(lacking)


def _warn_of_unread_time(table: Table, left_out: dict[str, str]) -> None:
    for name, why in left_out.items():
        if why.startswith("text") and (names.is_time(name) or re.search(r"\d:\d\d:\d\d\b(?!:)", why)):
            warn(
                f"{table.name}: {name!r} holds {why}, not a known form of time, so rows are taken in order. "
                "Give its pattern in data.time_format, or set data.time=false."
            )


def _warn_of_guesses(
    table: Table, sample: Sample, chosen: list[str], left_out: dict[str, str], settings: ReadSettings
) -> None:
    for name, why in left_out.items():
        if why == roles.STEADY:
            warn(f"{table.name}: {name!r} is left out. It {why}.")
        elif why.startswith("text") and len(sample.numbers(name)) > 2:
            warn(f"{table.name}: {name!r} is left out as mostly {why}. To use it, set data.channels.")
    if len(chosen) > max(table.frame.height, 32):
        warn(
            f"{table.name} has more columns than rows, and each column is read as a channel. "
            "If each row is one example or one sensor's series, set data.examples=true; if it interleaves "
            "several axes, data.axes."
        )
    last = chosen[-1]

    def is_flag(name: str) -> bool:
        return sample.is_numeric(name) and set(sample.numbers(name).tolist()) <= {0, 1}

    if (
        len(chosen) > 1
        and last not in settings.declared()
        and is_flag(last)
        and not sample.holds_answers(last)
        and not is_flag(chosen[-2])
        and 1 < table.frame[last].n_unique() <= 3
    ):
        warn(
            f"{table.name}: the last column, {last!r}, holds only 0 and 1, and is used as a channel. "
            f"If it is a label, set data.label={last if last.isidentifier() else -1}."
        )


def _warn_of_code(sample: Sample, name: str, clock: Clock) -> None:
    if roles.may_be_code(sample, name, clock.forms):
        warn(
            f"{sample.source}: {name!r} stands before the time like the code of a device or of a logger's "
            f"table, but is read as a channel. If it is a code, set data.name_column={name}; "
            "if not, set that to false."
        )


def _number_reader(table: Table, sample: Sample, settings: ReadSettings) -> NumberReader:
    return NumberReader(table, [name for name in sample.columns if sample.is_numeric(name)], settings)


def _values(
    table: Table,
    sample: Sample,
    columns: dict[str, str],
    codes: dict[str, StateCodes],
    settings: ReadSettings,
) -> Floats:
    """`columns` has the column of each channel."""
    reader = _number_reader(table, sample, settings)
    numbers = pl.DataFrame(
        states.coded(table, name, codes[channel])
        if channel in codes and table.frame[name].dtype == pl.String
        else reader.read(name)
        for channel, name in columns.items()
    )
    warn_of_fine_signals(
        lambda rows, at: numbers[rows, at].to_numpy(), numbers.height, list(columns), table.name, settings
    )
    values = np.empty(numbers.shape, np.float32)
    # Block by block, so that turning columns into rows stays within the processor's cache.
    rows = max(_CELLS_A_BLOCK // numbers.width, 4096)
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, numbers.height, rows):
            for position, column in enumerate(numbers.slice(start, rows)):
                values[start : start + rows, position] = column.to_numpy()
    return values
