"""Finds the header and the first row of readings among the opening rows of a table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from edgezoo.data import cells, names
from edgezoo.data.cells import VALUES, Kind
from edgezoo.data.settings import SECONDS, ReadSettings
from edgezoo.data.splitting import SEPARATORS, is_comment, split
from edgezoo.runtime.errors import InputError

Row = list[str]
_UNIT = re.compile(
    r"[(\[].*[)\]]|.{0,8}[°%/²³].{0,6}|deg ?\w|[mkµuh]?(s|v|a|w|g|m|pa|hz|bar|wh)|c|k|f|rpm|ppm|psi|volts?"
    r"|sec|seconds?|ts|rn|avg|smp|tot|min|max|-+|=+|float|double|int|long|string",
    re.IGNORECASE,
)
_STATED_STEP = re.compile(
    r"\W*(?:(?P<rate>sampl\w*[ _](?:rate|frequency)|fs)|delta_x|dt|sampl\w*[ _](?:interval|period))"
    r"[ (\[]*(?P<before>[a-z]*)[)\]\s:=]+(?P<amount>\d[\d.,]*(?:e[-+]?\d+)?) ?(?P<after>[a-z]*)"
)


@dataclass
class Layout:
    columns: list[str]
    named: bool
    start: int
    """The index of the first row of readings."""
    header: int | None
    shortest: int
    """A row with fewer cells than this was cut short."""
    value_columns: list[int]
    above: list[Row]
    """The rows before the readings. Logs that were joined repeat them."""
    units: dict[str, str] = field(default_factory=dict)
    doubt: str | None = None
    """What to warn of, where the header does not fit the rows."""

    def stated_interval(self) -> float | None:
        """The seconds between rows that a line such as "Sample rate: 50 Hz" gives."""
        if cells.is_plain(increment := self.units.get("Increment", "")):
            return float(increment) if 1e-12 < float(increment) < 1e9 else None
        for row in reversed(self.above):
            if match := _STATED_STEP.match("\t".join(row).lower()[:200]):
                amount, unit = cells.number(match["amount"]), match["after"] or match["before"]
                scales = {"": 1.0, "hz": 1.0, "khz": 1e3} if match["rate"] else SECONDS
                scale = scales.get(unit if match["rate"] else names.time_unit(unit or "s") or "")
                if scale and 1e-12 < amount < 1e12:
                    return 1 / (amount * scale) if match["rate"] else amount * scale
        return None


def header_index(settings: ReadSettings, line_numbers: list[int], source: str) -> int | bool | None:
    if not settings.header:
        return None if settings.header is None else False
    if settings.header not in line_numbers:
        raise InputError(f"{source} has no line {settings.header} (data.header).")
    return line_numbers.index(settings.header)


def find_layout(rows: Sequence[Row], header: int | bool | None, source: str) -> Layout:
    """`header` is the index of the header row, False if there is none, or None to look for it."""
    first = 0 if header is None or header is False else header + 1
    kinds = [[] if not row or is_comment(row[0]) else list(map(cells.kind, row)) for row in rows]
    holding = [index for index in range(first, len(rows)) if any(kind in VALUES for kind in kinds[index])]
    if not holding:
        raise InputError(
            f"{source} has no numeric column: it has no rows, or none that holds a number. "
            "If it should, check data.separator and data.encoding."
        )
    later = holding[len(holding) // 2 :] if len(holding) > 1 else holding
    width = max(Counter(len(rows[index]) for index in later).items(), key=lambda item: item[::-1])[0]
    body = [index for index in later if len(rows[index]) == width]
    by_column = [Counter(kinds[index][column] for index in body) for column in range(width)]
    values = [
        at for at, seen in enumerate(by_column) if seen[Kind.NUMBER] + seen[Kind.TIME] > seen[Kind.TEXT]
    ]
    margin = next(at for at, seen in enumerate(by_column) if seen[Kind.BLANK] < len(body))
    seen_later = {(at, rows[index][at]) for index in body for at in values}

    def holds_readings(index: int) -> bool:
        row, found = rows[index], kinds[index]
        if not found or any(row[:margin]) or (len(row) <= width / 2 and found[0] is not Kind.TIME):
            return False
        present = [at for at in values if at < len(row)]
        strange = [at for at in present if found[at] is Kind.TEXT and (at, row[at]) not in seen_later]
        has_time = any(found[at] is Kind.TIME and by_column[at][Kind.TIME] for at in present)
        if has_time and len(strange) < len(present) / 2:
            return True
        # A row of dashes is a ruler, or says that the columns have no units.
        return not strange and any(row[at].strip("-") for at in present)

    start = next((index for index in range(first, len(rows)) if holds_readings(index)), holding[0])
    if header is None:
        start = _past_false_start(rows, kinds, start, width, values)
        header = _find_header(rows[:start], width, values)
        if header is not None and _is_damaged_readings(rows[header], values):
            header, start = None, header
    # Below the header, a row that is mostly numbers is readings, however odd its other cells.
    while header is not None and header is not False and start > header + 1:
        if 2 * sum(kind in VALUES for kind in kinds[start - 1]) < len(values):
            break
        start -= 1
    data = [rows[index] for index in holding if index >= start] or [rows[holding[-1]]]
    title = [] if header is None or header is False else _title(rows[header], width, values)
    columns, doubt = _columns(title, data, width)
    layout = Layout(
        columns=columns,
        named=bool(title),
        start=start,
        header=header if title else None,
        shortest=_shortest(data, width),
        value_columns=values,
        above=[row for row in rows[:start] if any(row)],
        doubt=doubt,
    )
    if layout.header is not None and layout.header + 1 < start:
        layout.units = dict(zip(columns, rows[layout.header + 1], strict=False))
    return layout


def _past_false_start(
    rows: Sequence[Row], kinds: list[list[Kind]], start: int, width: int, values: list[int]
) -> int:
    """Steps over rows that pass for readings: a header of 0, 1, 2..., or numbers above the header."""
    row = [cell for cell in rows[start] if cell]
    below = [cell for following in rows[start + 1 : start + 20] for cell in following]
    if len(row) > 1 and row == list(map(str, range(len(row)))) and any("." in cell for cell in below):
        return start + 1
    if _find_header(rows[:start], width, values) is not None and len(rows[start]) >= width:
        return start
    for index in range(start + 1, min(start + 6, len(rows) - 1)):
        is_names = len(kinds[index]) >= width and all(kinds[index][at] is Kind.TEXT for at in values)
        if is_names and len(values) > 1 and rows[index] not in rows[:start]:
            after = (at for at in range(index + 1, len(rows)) if any(kind in VALUES for kind in kinds[at]))
            return next(after, start)
    return start


def _is_damaged_readings(row: Row, values: list[int]) -> bool:
    has_fractions = any(cells.is_plain(cell) and "." in cell for cell in row)
    mostly_numbers = 2 * sum(cells.kind(cell) in VALUES for cell in row) > len(values)
    return has_fractions and mostly_numbers and not any(map(names.is_time, row))


def _find_header(above: Sequence[Row], width: int, values: list[int]) -> int | None:
    """The row that names the columns best, in the block of rows just above the readings."""
    scores: dict[int, tuple[bool, float, int]] = {}
    for index in reversed(range(len(above))):
        row = above[index]
        title = _title(row, width, values)
        filled = [cell for cell in title if cell]
        fits = len(filled) > len(values) / 2 or (len(title) >= width and any(title[1:]))
        if not filled or not fits or len(filled) > 2 * width + 20 or re.match(r"sep=|\*\*\*", row[0]):
            if any(score[1] > 0 for score in scores.values()):
                break
            continue
        is_remark = is_comment(row[0]) and row[0] != "#"
        if is_remark and len(filled) != width:
            continue
        good = {cell for cell in title[:width] if cell and (cells.kind(cell) is Kind.TEXT or cell.isdigit())}
        worth = sum(0.25 if _UNIT.fullmatch(cell) or cell.isdigit() else 1 for cell in good)
        worth += any(map(names.is_time, filled)) + (len(names.time_parts(filled[:6])) > 0)
        worth -= is_remark / 2 + (title is not row and not is_remark) / 2 + filled[0].endswith(":")
        covers = all(at < len(title) and title[at] for at in values[1:]) and len(filled) >= min(
            2, len(values)
        )
        scores[index] = (covers and worth > 0, worth, index if not is_remark else -index)
    usable = {
        index: score for index, score in scores.items() if _names_something(above[index], width, values)
    }
    return max(usable, key=lambda index: usable[index], default=None)


def _names_something(row: Row, width: int, values: list[int]) -> bool:
    title = _title(row, width, values)
    # "Rate,100" above rows of two numbers is a remark, not two names.
    return not (len(title) == 2 and cells.kind(title[1]) in VALUES and title[1] not in ("0", "1"))


def _title(row: Row, width: int, values: list[int]) -> Row:
    """A row as column names: without a comment mark, and split anew if it has a separator of its own."""
    if row and is_comment(row[0]) and row[0][0] != "%" and (row[0] != "#" or len(row) > width):
        first = row[0].lstrip("#/ ")
        row = [first, *row[1:]] if first else row[1:]
    if len(row) == 1 and width > 1:
        for separator in SEPARATORS:
            parts = split(row[0], separator)
            if len(parts) == width and (separator != " " or width > 3 or names.is_time(parts[0])):
                return parts
    if len(row) > width:
        # Spaces part a unit from its name: "Time (s) Force (N)".
        joined = re.sub(r"\0(?=[(\[])", " ", "\0".join(row)).split("\0")
        return joined if len(joined) == width else row
    return row


def _columns(title: Row, data: Sequence[Row], width: int) -> tuple[list[str], str | None]:
    filled = max(len(_trimmed(row)) for row in data if len(row) == width) if title else width
    doubt = None
    if title and len(title) < filled:
        if len(title) == filled - 1 and _lacks_first_name(title, data):
            is_split_time = [cells.kind(cell) for cell in data[0][:2]] == [Kind.TIME, Kind.TIME]
            title = [title[0], "", *title[1:]] if is_split_time else ["", *title]
        else:
            doubt = (
                f"the header names {len(title)} columns but the rows have {filled}, so the last ones are "
                "numbered. If that is wrong, check data.separator and data.header"
            )
    return names.distinct([*title, *[""] * (width - len(title))]), doubt


def _lacks_first_name(title: Row, data: Sequence[Row]) -> bool:
    """R and serial monitors put a row name or a time before each row, and no name above it."""
    first, second = ([row[at] for row in data if len(row) > 1] for at in (0, 1))
    if not first:
        return False
    if cells.kind(second[0]) is Kind.TIME:
        has_two_names = len(title) > 1 and names.is_time(title[0]) and names.is_time(title[1])
        return names.is_time(title[0]) and not has_two_names
    if names.is_time(title[0]) or names.is_identifier(title[0]) or names.may_be_counter(title[0]):
        return False
    if cells.kind(first[0]) is not Kind.NUMBER:
        return len(set(first)) == len(first)
    numbers = [cells.number(cell) for cell in first]
    return first[0].isdigit() and numbers == sorted(set(numbers))


def _shortest(data: Sequence[Row], width: int) -> int:
    """Some writers leave off the empty cells that end a row; then short rows are common."""
    seen = Counter(len(_trimmed(row)) for row in data)
    whole = {len(_trimmed(row)) for row in data if len(row) >= width}
    return min([width, *whole, *(length for length, count in seen.items() if count >= 3)])


def _trimmed(row: Row) -> Row:
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]
