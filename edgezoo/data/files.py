"""Opens a file and hands it to the reader for its format."""

import csv
from pathlib import Path

import numpy as np
import polars as pl

from edgezoo.data import arrays
from edgezoo.data.frames import polars_table
from edgezoo.data.interpreting import interpret
from edgezoo.data.recording import Recording
from edgezoo.data.settings import ReadSettings
from edgezoo.runtime.errors import InputError


def read_file(path: Path, settings: ReadSettings, wanted: list[str] | None) -> list[Recording]:
    try:
        if path.suffix == ".npy":
            return [arrays.from_array(np.load(path), str(path), settings, wanted)]
        with path.open(encoding="utf-8-sig") as file:
            lines = [file.readline(), file.readline()]
        separator = settings.separator or max(",;\t", key=lines[1].count)
        header, row = csv.reader(lines, delimiter=separator)
        header = ["row"] * (len(row) - len(header)) + header
        frame = pl.read_csv(
            path,
            separator=separator,
            has_header=False,
            skip_rows=1,
            new_columns=header,
            try_parse_dates=True,
            infer_schema_length=None,
        )
    except (OSError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    return interpret(polars_table(frame, str(path)), settings, wanted)
