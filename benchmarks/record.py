"""Where benchmarks find the public data, and how they keep their results."""

import json
import os
import platform
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from edgezoo.core.files import write_whole

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results"
NOT_RUN = "not run"

Figures = dict[str, Any]
"""What one run measured. Empty if it has not been run."""
Column = str | Callable[[Figures], object]
"""Makes a cell of a run's figures: a template such as "{recall:.0%}", or a function."""


def public_data() -> Path:
    folder = Path(os.environ.get("EDGEZOO_DATA", ""))
    if not folder.name or not folder.is_dir():
        sys.exit("Set EDGEZOO_DATA to the folder of public data sets, as in docs/results/datasets.md.")
    return folder


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    processor = found[1] if found else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def save(name: str, results: dict[str, Any]) -> None:
    """Write benchmarks/results/NAME.json, with the machine."""
    write_whole(
        RESULTS / f"{name}.json", (json.dumps({**results, "machine": machine()}, indent=1) + "\n").encode()
    )


def saved(name: str) -> dict[str, Any]:
    """What `save` wrote, or nothing."""
    path = RESULTS / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def table(labels: Sequence[str], columns: Mapping[str, Column], rows: Iterable[Sequence[Any]]) -> str:
    """Each row has a text for each of `labels`, and then the figures from which the `columns` are made."""

    def cell(column: Column, run: Figures) -> object:
        if not run:
            return NOT_RUN
        return column.format_map(run) if isinstance(column, str) else column(run)

    lines = ([*texts, *(cell(column, run) for column in columns.values())] for *texts, run in rows)
    return markdown_table([*labels, *columns], lines)


def kilobytes(key: str) -> Column:
    return lambda run: f"{run[key] / 1024:,.1f}"


def publish(page: str, name: str, text: str) -> None:
    """Print a table, and put it between `<!-- NAME -->` and `<!-- /NAME -->` on a page of the docs."""
    print(text)
    path = ROOT / page
    before, opening, rest = path.read_text().partition(f"<!-- {name} -->")
    _, closing, after = rest.partition(f"<!-- /{name} -->")
    if not closing:
        sys.exit(f"{page} has no place marked for the table {name}.")
    write_whole(path, f"{before}{opening}\n{text}\n{closing}{after}".encode())
