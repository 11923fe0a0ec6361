"""The settings that override the reader's guesses: the `data` section of a config."""

import codecs
import re
from collections.abc import Collection, Mapping
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator

from edgezoo.core.limits import MAX_CHANNELS
from edgezoo.core.settings import Settings, validated
from edgezoo.runtime.cell_words import as_word, is_code
from edgezoo.runtime.gaps import missing_codes

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
DATE_ORDERS = ("dmy", "mdy", "ymd")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMAL_NAMES = {"comma": ",", "point": ".", "dot": "."}
_WITH_UNIT = {"type": "string", "pattern": r"^ *[0-9.][0-9.eE+-]* ?[A-Za-z]* *$"}
OTHER_SPELLINGS: dict[str, list[dict[str, Any]]] = {
    "interval": [_WITH_UNIT],
    "resample": [_WITH_UNIT],
    "rows": [{"type": "array", "minItems": 2, "maxItems": 2}, {"type": "object", "maxProperties": 1}],
    "separator": [{"enum": list(_SEPARATOR_NAMES)}],
    "decimal": [{"enum": list(_DECIMAL_NAMES)}],
    "header": [{"type": "boolean"}],
}
"""What the validators below take beside a setting's own type, in JSON Schema."""
_ONE_FILE_ONLY = {"rows", "separator", "decimal", "encoding", "header", "sheet", "recognise"}


class ReadSettings(Settings):
    """How a source is read. What is left unset is worked out from the source.

    A column is given by name, or by number: 1 is the first and -1 the last.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    channels: list[str] | None = Field(None, min_length=1)
    """The columns to use, in this order."""
    time: list[str] | Literal[False] | None = None
    """The column or columns that hold the time; false to go by row order alone."""
    time_format: str | None = None
    """A date order (dmy, mdy, ymd), a unit (ns, us, ms, s, min, h, d), excel, or a strptime pattern."""
    label: str | None = None
    """The column that marks anomalous rows."""
    normal: list[str] | None = None
    """The label values that mean normal."""
    missing: list[str] | None = None
    """Further numbers or words that mean a missing reading."""
    kinds: dict[str, Literal["level", "counter", "angle", "state"]] | None = None
    """What channels are, by name, where that is not recognised or is recognised wrongly."""
    recognise: bool = False
    """Whether to find counters and states by their readings, and to read a few words as a state."""
    words: dict[str, list[str]] | None = None
    """For each state that is written in words, those that read as 0, 1, 2 and so on."""
    rows: str | None = None
    """The rows of each series to keep, as a Python slice: "0:400", "400:"."""
    interval: float | None = Field(None, ge=1e-9, le=1e9)
    """Seconds between rows; also written as "10ms" or "50Hz"."""
    resample: float | None = Field(None, ge=1e-6, le=1e9)
    """Average the readings onto an even grid with this step, written like `interval`."""
    max_gap: int = Field(10, ge=0, le=10**9)
    """More missing rows in a row than this are a long gap, which no window spans."""
    examples: bool | None = None
    """Each row of the source is one fixed-length example."""
    axes: int | None = Field(None, ge=1, le=MAX_CHANNELS)
    """Each row of the source is a buffer of samples in which so many axes take turns."""
    name_column: list[str] | Literal[False] | None = None
    """The column or columns that say which sensor or device a row belongs to; false for none."""
    value_column: str | None = None
    """The column of a long table that holds the readings."""
    separator: str | None = Field(None, min_length=1, max_length=1)
    """The character between columns; also written as tab, space, comma or semicolon."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark; also written as point or comma."""
    encoding: str | None = None
    """The encoding of a text file, such as utf-16 or cp1252."""
    header: int | None = Field(None, ge=0)
    """The line that names the columns, counted from 1; 0 or false for none."""
    sheet: str | None = None
    """The worksheet, by name or by number from 1; or the group or variable of a MATLAB, HDF5 or TDMS file."""

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        return validated(cls, dict(keywords), "data")

    def for_scoring(self) -> dict[str, Any]:
        """The settings that a detector remembers: what the data means, not how one file is laid out."""
        return self.model_dump(
            include=ReadSettings.model_fields.keys() - _ONE_FILE_ONLY, exclude_defaults=True
        )

    def declared(self) -> set[str]:
        """The columns that `kinds` or `words` names, whose role is not to be guessed."""
        return {*(self.kinds or ()), *(self.words or ())}

    def kind_of(self, name: str) -> str | None:
        return (self.kinds or {}).get(name) or ("state" if name in (self.words or ()) else None)

    def declaring(
        self, kinds: Mapping[str, str] | None = None, words: Mapping[str, list[str]] | None = None
    ) -> Self:
        """With what was found out about further columns."""
        return self.model_copy(
            update={
                "kinds": {**(kinds or {}), **(self.kinds or {})} or None,
                "words": {**(words or {}), **(self.words or {})} or None,
            }
        )

    def for_channels(self, channels: Collection[str]) -> Self:
        """Without what `kinds` and `words` say of other columns than a detector's."""
        given: dict[str, Mapping[str, Any]] = {"kinds": self.kinds or {}, "words": self.words or {}}
        kept = {key: {name: of[name] for name in of if name in channels} or None for key, of in given.items()}
        return self.model_copy(update=kept)

    def row_slice(self) -> slice:
        start, stop = (int(bound) if bound else None for bound in (self.rows or ":").split(":"))
        return slice(start, stop)

    def missing_numbers(self) -> list[float]:
        return missing_codes(self.missing or ())

    @field_validator("channels", "time", "name_column", "normal", "missing", mode="before")
    @classmethod
    def _list_of_text(cls, value: Any, info: Any) -> Any:
        if value is None or (value is False and info.field_name in ("time", "name_column")):
            return value
        items = [value] if isinstance(value, str) or not hasattr(value, "__iter__") else value
        return [str(item) for item in items]

    @field_validator("words")
    @classmethod
    def _distinct_words(cls, value: dict[str, list[str]] | None) -> dict[str, list[str]] | None:
        if value is None:
            return None
        lists = {name: [as_word(word) for word in words] for name, words in value.items()}
        for name, words in lists.items():
            if not words or "" in words or len(set(words)) < len(words) or any(map(is_code, words)):
                raise ValueError(f"list each word of {name!r} once, like [closed, open], and no numbers")
        return lists

    @field_validator("interval", "resample", mode="before")
    @classmethod
    def _seconds(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        match = re.fullmatch(r"(\d*\.?\d+(?:e[+-]?\d+)?) ?([a-z]*)", value.strip().lower())
        if match and float(match[1]) > 0:
            amount, unit = float(match[1]), match[2] or "s"
            if unit in SECONDS:
                return amount * SECONDS[unit]
            if unit in ("hz", "khz"):
                return (1 if unit == "hz" else 1e-3) / amount
        raise ValueError("write it like 250ms, 10s, 5min, 1h, 1d or 50Hz")

    @field_validator("rows", mode="before")
    @classmethod
    def _slice(cls, value: Any) -> Any:
        # YAML reads an unquoted `400:` as a mapping.
        if isinstance(value, dict) and len(value) == 1:
            (value,) = value.items()
        if isinstance(value, slice) and value.step is None:
            value = (value.start, value.stop)
        if isinstance(value, list | tuple) and len(value) == 2:
            value = ":".join("" if bound is None else str(bound) for bound in value)
        if value is not None and not re.fullmatch(r"(-?\d{1,18})?:(-?\d{1,18})?", str(value)):
            raise ValueError('write start:stop in quotes, like "0:400" or "400:"')
        return value

    @field_validator("time_format")
    @classmethod
    def _known_format(cls, value: str | None) -> str | None:
        words = [*DATE_ORDERS, *SECONDS, "excel"]
        if value is not None and value not in words and "%" not in value:
            raise ValueError(f"use one of {', '.join(words)}, or a pattern like %d/%m/%Y %H:%M")
        return value

    @field_validator("separator", mode="before")
    @classmethod
    def _separator_by_name(cls, value: Any) -> Any:
        if value in ('"', "\n", "\r"):
            raise ValueError("that character cannot separate columns")
        return _SEPARATOR_NAMES.get(value, value) if isinstance(value, str) else value

    @field_validator("decimal", mode="before")
    @classmethod
    def _decimal_by_name(cls, value: Any) -> Any:
        return _DECIMAL_NAMES.get(value, value) if isinstance(value, str) else value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        if value is None:
            return None
        try:
            "a".encode(value)
        except (LookupError, ValueError):
            raise ValueError("use a text encoding such as utf-8, utf-16, cp1252 or shift_jis") from None
        return codecs.lookup(value).name
