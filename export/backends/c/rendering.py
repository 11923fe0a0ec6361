"""Fills the templates, and gives a C file those kernels that it uses."""

import functools
import re
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from edgezoo.core.arrays import Array
from edgezoo.export.backends.c import literals
from edgezoo.export.quantize.q20 import arithmetic

HERE = Path(__file__).parent
KERNELS_GO_HERE = "/* kernels */\n"
# In a kernel file, this opens each piece that can be used by itself, and lists the names that it defines.
_PIECE = re.compile(r"^//: (.*)\n", re.MULTILINE)
_NAME = re.compile(r"\b(?:ez|EZ)_\w+")


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(HERE / "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(number=literals.number, array=literals.initializer, string=literals.string)
    return environment


def render(template: str, **facts: Any) -> str:
    text = _templates().get_template(f"{template}.j2").render(NAME=facts["name"].upper(), **facts)
    before, marker, after = text.partition(KERNELS_GO_HERE)
    return before + _kernels(after, facts["fixed"]) + after if marker else text


def _kernels(code: str, fixed: bool) -> str:
    """A piece uses only pieces before it, so one pass from the end finds them all."""
    needed, chosen = set(_NAME.findall(code)), []
    for names, text in reversed(_pieces(fixed)):
        if needed.intersection(names.split()):
            needed.update(_NAME.findall(text))
            chosen.append(text.rstrip() + "\n\n")
    return "".join(reversed(chosen))


@functools.cache
def _pieces(fixed: bool) -> list[tuple[str, str]]:
    tables = {"tanh": arithmetic.TANH, "exp2": arithmetic.EXP2_TERMS, "log1p": arithmetic.LOG1P_TERMS}
    table_pieces = [
        (
            f"ez_{name}_table",
            f"static const EZ_IN_FLASH int32_t ez_{name}_table[] = {literals.initializer(table, 'int32_t')};",
        )
        for name, table in tables.items()
    ]
    lines = f"static const EZ_IN_FLASH float ez_tanh_lines[] = {literals.initializer(_tanh_lines())};"
    table_pieces.append(("ez_tanh_lines", lines))
    pieces: list[tuple[str, str]] = []
    own = ("q20", "q20_layers") if fixed else ("float", "float_layers", "int8")
    for name in ("common", *own, "fourier"):
        _, *parts = _PIECE.split((HERE / "kernels" / f"{name}.c").read_text())
        pieces += zip(parts[::2], parts[1::2], strict=True)
        pieces += table_pieces if name == "common" else []
    return pieces


def _tanh_lines() -> Array:
    """The intercept and slope of each sixteenth that ez_tanh_line rounds to. The outer ones are level."""
    x = (np.arange(-64, 64)[:, None] + np.linspace(-0.25, 0.75, 9)) / 16
    x[0, 0], x[-1, -1] = -np.inf, np.inf
    y = np.tanh(x)
    slope = np.r_[0, (y[1:-1, -1] - y[1:-1, 0]) * 16, 0]
    gaps = y - slope[:, None] * np.nan_to_num(x)
    return np.stack([(gaps.min(axis=1) + gaps.max(axis=1)) / 2, slope], axis=1)
