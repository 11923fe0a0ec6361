"""Reads delimited text: with polars alone where the file is regular, else line by line."""

import io
from collections.abc import Iterable, Iterator
from itertools import islice

import polars as pl

from edgezoo.data import cells
from edgezoo.data.decoding import check_line_lengths
from edgezoo.data.layout import Layout, Row, find_layout, header_index
from edgezoo.data.row_filter import BadRow, RowFilter, looks_cut
from edgezoo.data.settings import ReadSettings
from edgezoo.data.splitting import find_separator, numbered_lines, split
from edgezoo.data.table import Table, check_size
from edgezoo.runtime.errors import InputError, warn

HEAD_ROWS = 200
LONGEST_HEAD = 5000
_HEAD_BYTES = 1 << 18
_CELLS_A_BATCH = 500_000


def delimited_table(data: bytes, source: str, settings: ReadSettings) -> Table:
    """`data` is UTF-8. Columns stay text unless they are plainly numbers."""
    check_line_lengths(data, source)
    head = _head(data, settings.header or 0)
    separator = settings.separator or find_separator([line for _, line in head])
    rows = [split(line, separator) for _, line in head]
    layout = find_layout(rows, header_index(settings, [number for number, _ in head], source), source)
    check_size(data.count(b"\n") if len(layout.columns) > 100 else 1, len(layout.columns), source)
    first_line = head[min(layout.start, len(head) - 1)][0]
    data = _without_cut_line(data, separator, layout, source)
    marks = cells.marks_shown(cell for row in rows[layout.start :] for cell in row[:100])
    has_points = (
        settings.decimal or ("." if marks == {"."} or (separator == "," and not marks) else None)
    ) == "."
    frame = _read_regular(data, separator, layout, first_line, rows[layout.start :], has_points)
    if frame is None:
        lines = numbered_lines(islice(lines_of(data), first_line - 1, None), first_line)
        quoted_blank = ["nan"]  # how pandas writes a missing reading in a file of one column
        numbered = ((at, quoted_blank if line == '""' else split(line, separator)) for at, line in lines)
        frame = text_frame(numbered, layout, source)
    table = laid_out(frame, layout, source, None if layout.header is None else head[layout.header][0])
    table.decimal = "." if has_points else None
    table.comma_is_likely = separator == ";"
    table.understood["separator"] = "spaces" if separator == " " else repr(separator)
    return table


def laid_out(frame: pl.DataFrame, layout: Layout, source: str, header_line: int | None) -> Table:
    if layout.doubt:
        warn(f"{source}: {layout.doubt}.")
    table = Table(frame, source, layout.named, layout.stated_interval(), units=layout.units)
    table.understood["header"] = f"line {header_line}" if header_line else "none"
    if others := len(layout.above) - layout.named:
        table.understood["header"] += f"; {others} more lines above the readings were passed over"
    table.from_text = True
    return table


def text_frame(rows: Iterable[tuple[int, Row]], layout: Layout, source: str) -> pl.DataFrame:
    """The rows that hold readings, as text columns. Damaged rows are skipped with one warning."""
    row_filter, schema = RowFilter(layout), dict.fromkeys(layout.columns, pl.String)
    batches, batch = [], []
    skipped, first_problem = 0, ""
    for number, row in rows:
        try:
            if (fitted := row_filter.fitted(row)) is not None:
                batch.append(fitted)
        except BadRow as problem:
            skipped += 1
            first_problem = first_problem or f"line {number:,} {problem}"
        if len(batch) * len(schema) >= _CELLS_A_BATCH:
            batches.append(pl.DataFrame(batch, schema, orient="row"))
            batch = []
    frame = pl.concat([*batches, pl.DataFrame(batch, schema, orient="row")])
    if skipped > max(3, frame.height / 4):
        raise InputError(
            f"{source} is not a regular table: {skipped:,} lines do not fit the other {frame.height:,} "
            f"({first_problem}). Check data.separator and data.header, or write one row of readings a line."
        )
    if skipped:
        warn(
            f"{source}: {first_problem}; it was skipped"
            + (f", like {skipped - 1:,} more." if skipped > 1 else ".")
        )
    return frame


def lines_of(data: bytes) -> Iterator[str]:
    for line in io.BytesIO(data):
        yield line.decode("utf-8", "replace").strip("\r\n\0\ufeff")


def _head(data: bytes, header_line: int) -> list[tuple[int, str]]:
    """The opening lines: enough of them that those with readings outnumber any remarks above."""
    head: list[tuple[int, str]] = []
    with_digits = size = 0
    for number, line in islice(numbered_lines(lines_of(data)), header_line + LONGEST_HEAD):
        head.append((number, line))
        size += len(line)
        with_digits += number > header_line and sum(map(str.isdigit, line[:80])) > len(line[:80]) / 4
        if with_digits >= max(HEAD_ROWS, 0.75 * (number - header_line)) or (
            size > _HEAD_BYTES and with_digits > 5
        ):
            break
    return head


def _without_cut_line(data: bytes, separator: str, layout: Layout, source: str) -> bytes:
    if data.endswith(b"\n"):
        return data
    start = data.rfind(b"\n") + 1
    last = split(data[start:].decode("utf-8", "replace"), separator)
    before = [split(line, separator) for line in lines_of(data[max(start - 8192, 0) : start])][1:][-50:]
    is_short = len(last) < min(layout.shortest, *map(len, before[-3:]), len(layout.columns))
    if start and last and cells.kind(last[0]) in cells.VALUES and (is_short or looks_cut(last, before)):
        warn(f"{source}: the last line is cut off, and was skipped.")
        return data[:start]
    return data


def _read_regular(
    data: bytes, separator: str, layout: Layout, first_line: int, head: list[Row], has_points: bool
) -> pl.DataFrame | None:
    """None at any sign that some line is not an ordinary row."""
    width = len(layout.columns)
    if separator == " " or not separator.isascii() or (width == 1 and not has_points):
        return None
    if any(len(row) != width for row in head):
        return None
    numeric = [
        has_points
        and any(map(cells.is_plain, column))
        and all(cells.is_plain(cell) for cell in column if cell)
        for column in zip(*head, strict=True)
    ]
    if not head:
        return None
    quoted = b'"' in data[:_HEAD_BYTES].split(b"\n", first_line - 1)[-1]
    for typed in [numeric, [False] * width] if any(numeric) else [numeric]:
        schema = {
            name: pl.Float64 if plain else pl.String
            for name, plain in zip(layout.columns, typed, strict=True)
        }
        try:
            frame = pl.read_csv(
                data,
                has_header=False,
                separator=separator,
                skip_lines=first_line - 1,
                schema=schema,
                quote_char='"' if quoted else None,
                truncate_ragged_lines=False,
            )
        except pl.exceptions.PolarsError:
            continue
        is_regular = _has_every_cell(frame, data, separator, first_line, quoted)
        return frame if is_regular and (any(typed) or _has_no_remarks(frame, layout)) else None
    return None


def _has_every_cell(frame: pl.DataFrame, data: bytes, separator: str, first_line: int, quoted: bool) -> bool:
    """polars pads a short row silently, and lets a stray quote swallow lines."""
    if not quoted and not frame[:, -1].has_nulls():
        return True
    start = sum(len(line) for line in islice(io.BytesIO(data), first_line - 1))
    lines = data.count(b"\n", start) + (not data.endswith(b"\n"))
    if lines != frame.height or (frame.width == 1 and frame[:, 0].has_nulls()):
        return False
    return not frame[:, -1].has_nulls() or data.count(separator.encode(), start) == lines * (frame.width - 1)


def _has_no_remarks(frame: pl.DataFrame, layout: Layout) -> bool:
    """Comments, footers and repeated headers begin with something other than a number."""
    first = frame[:, layout.value_columns[0] if layout.value_columns else 0]
    return (
        bool(first.str.contains(r"^\s*[-+]?[.,]?\d").all()) and not frame[:, 0].str.contains("^[#/%]").any()
    )
