"""Measures an artifact on a target, against budgets."""

import json
from pathlib import Path
from typing import Any

from edgezoo.export.budgets import Amount, missed_budgets, parse_budgets
from edgezoo.export.runtime_app import run_runtime
from edgezoo.runtime.errors import InputError, suggestion
from edgezoo.runtime.files import PathLike


def bench(
    artifact: PathLike,
    target: str = "host",
    *,
    max_latency: Amount = None,
    max_flash: Amount = None,
    max_ram: Amount = None,
) -> dict[str, Any]:
    """Size, latency and memory. `missed` in the result has a sentence for each budget that is passed.

    Budgets are written like "1ms" and "64KB", or as numbers of microseconds and bytes.
    """
    budgets = parse_budgets(max_latency, max_flash, max_ram)
    if target != "host":
        raise InputError(f"There is no target {target!r}. {suggestion(target, ['host'])}")
    figures = {"target": target, **json.loads(run_runtime("bench", "--", Path(artifact)))}
    return {**figures, "missed": missed_budgets(figures, budgets)}
