"""Gives a table's columns their roles: time, label, channel, or left out."""

import polars as pl

from edgezoo.data import arrays, finishing, names
from edgezoo.data.labels import anomalous
from edgezoo.data.matching import label_column, match_channels
from edgezoo.data.recording import Recording
from edgezoo.data.settings import ReadSettings
from edgezoo.data.table import Table
from edgezoo.runtime.errors import InputError


def interpret(table: Table, settings: ReadSettings, wanted: list[str] | None) -> list[Recording]:
    frame, source = table.frame, table.name
    label = label_column(frame.columns, settings, wanted, source)
    labels = None
    if label is not None:
        kinds = frame[label].unique()
        flags = anomalous(kinds.to_list(), label, settings, source)
        labels = frame[label].is_in(kinds.filter(flags).implode()).fill_null(False).to_numpy()
    clock = next((name for name, kind in frame.schema.items() if kind == pl.Datetime), None)
    left_out = {}
    for name in frame.columns:
        if names.is_label(name):
            left_out[name] = "a label"
        elif names.is_identifier(name) or names.is_time(name):
            left_out[name] = "a counter or time"
        elif not frame[name].dtype.is_numeric():
            left_out[name] = "text"
    chosen = [name for name in frame.columns if name not in left_out and name != label]
    if wanted is not None:
        chosen = match_channels(
            wanted, frame.columns, [chosen], named=table.named, settings=settings, source=source
        )
    elif settings.channels:
        chosen = names.require_all(settings.channels, frame.columns, "channels", source)
    if not chosen:
        raise InputError(f"{source} has no numeric column.")
    recording = Recording(
        finishing.as_float32(frame[chosen].to_numpy()),
        chosen,
        frame[clock].to_numpy() if clock else None,
        labels,
        source,
        table.named,
        left_out={name: why for name, why in left_out.items() if name not in (clock, label, *chosen)},
        likely_label=None if label else next(filter(names.is_label, frame.columns), None),
    )
    return [arrays.renamed(finishing.finished(recording, settings), wanted)]
