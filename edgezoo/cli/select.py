import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from edgezoo.cli.shared.options import AsJson, Assignments, Label, MaxFlash, MaxLatency, MaxRam, overrides
from edgezoo.cli.shared.output import note, report, say, size, table
from edgezoo.cli.train import Ray, Workers
from edgezoo.core.errors import CheckError, InputError

SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600}
SHOWN = ("winner", "finalist", "closest", "baseline")


def command(
    data: Annotated[
        list[str],
        typer.Argument(metavar="DATA", help="Recordings of normal running, and any with labels."),
    ],
    target: Annotated[str, typer.Option(help="Where it will run, as for `bench`.")] = "host",
    max_latency: MaxLatency = None,
    max_flash: MaxFlash = None,
    max_ram: MaxRam = None,
    label: Label = None,
    trials: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="The most trials. [default: 40, or 5 minutes]")
    ] = None,
    time: Annotated[str | None, typer.Option(metavar="5m", help="The most time for trials.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to search, or to resume. [default: in runs/]")
    ] = None,
    workers: Workers = None,
    ray: Ray = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Search for the best detector that fits a device."""
    changes, seconds = overrides(assignments), _seconds(time)
    if label and isinstance(changes.setdefault("data", {}), dict):
        changes["data"]["label"] = label
    from edgezoo.export.benchmark.budgets import parse_budgets
    from edgezoo.select.targets import Target

    budgeted = Target.of(target, parse_budgets(max_latency, max_flash, max_ram))
    from edgezoo.select.selection import select

    found = select(
        data, budgeted, changes, out, trials=trials, seconds=seconds, workers=workers, ray=ray, announce=note
    )
    report(found, as_json, describe)
    if found["winner"] is None:
        raise CheckError(found["verdict"])


def _seconds(time: str | None) -> float | None:
    if time is None:
        return None
    match = re.fullmatch(r"(\d*\.?\d+) ?([a-z]*)", time.strip().lower())
    if not match or match[2] not in SECONDS or not float(match[1]):
        raise InputError(f"--time cannot be {time!r}. Write it like 90s, 5m or 1h.")
    return float(match[1]) * SECONDS[match[2]]


def describe(found: dict[str, Any]) -> None:
    from edgezoo.report.leaderboard import STAGES, call_cells

    shown = [row for row in found["candidates"] if row["status"] in SHOWN]
    for stage, title in STAGES.items():
        header = (title, "model", "faults found", "nuisance calls", "lateness", "alarm F1", "quality")
        graded = [row for row in shown if row[f"{stage}_faults"] is not None]
        table([header, *((row["status"], row["model"], *call_cells(row, stage)) for row in graded)])
        say()
    header = ("costs", "model", "precision", "flash", "RAM", "latency", "settings")
    table([header, *(_costs(row) for row in shown if row["status"] != "baseline")])
    say()
    say(found["method"])
    say()
    paths = [("leaderboard", found["leaderboard"]), ("report", found["report"])]
    if found["winner"]:
        say(found["verdict"])
        paths[:0] = [("run folder", found["run"]), ("verified artifact", found["artifact"]["path"])]
    table(paths)


def _costs(row: dict[str, Any]) -> list[Any]:
    forms: dict[str, Callable[[float], str]] = {
        "flash_bytes": size,
        "ram_bytes": size,
        "latency_us": lambda us: f"{us:,.1f} us",
    }
    figures = [None if row[column] is None else form(row[column]) for column, form in forms.items()]
    return [row["status"], row["model"], row["precision"], *figures, row["settings"]]
