"""Measures an artifact on a target, against budgets."""

import json
import re
from pathlib import Path
from typing import Any

from edgezoo.core.errors import InputError, suggestion
from edgezoo.core.files import PathLike
from edgezoo.data.live.ports import is_port
from edgezoo.export.benchmark.advice import advice
from edgezoo.export.benchmark.budgets import Amount, missed_budgets, parse_budgets
from edgezoo.export.benchmark.targets.cores import BOARDS, CORES, Core, find_core
from edgezoo.export.benchmark.targets.ssh import measure_over_ssh, ssh_command
from edgezoo.export.runtime_app import run_runtime
from edgezoo.runtime.artifacts import required_format
from edgezoo.runtime.manifest import read_manifest
from edgezoo.runtime.measure.timing import sampling

TARGETS = ("host", *CORES, *BOARDS, "tflite-micro", "serial://PORT", "ssh://user@host")


def bench(
    artifact: PathLike,
    target: str = "host",
    *,
    max_latency: Amount = None,
    max_flash: Amount = None,
    max_ram: Amount = None,
) -> dict[str, Any]:
    """Measure an export's size, latency and memory.

    Args:
        artifact: A file or folder that `export` wrote.
        target: Where it runs, as for `edgezoo bench --target`: "host", an emulated core or board such as
            "cortex-m4f", "tflite-micro", "ssh://HOST" or "serial://PORT".
        max_latency: The budget for a step, such as "1ms", or in microseconds.
        max_flash: The budget for flash, such as "64KB", or in bytes.
        max_ram: The budget for RAM, written likewise.

    Returns:
        The figures. `missed` has a sentence for each budget that is passed.

    Example:
        >>> import edgezoo
        >>> from edgezoo.demo.pump import normal_running
        >>> detector = edgezoo.fit(normal_running(1000), "os-elm")
        >>> _ = edgezoo.export.export(detector, "pump.onnx")
        >>> edgezoo.export.bench("pump.onnx", max_flash="1MB")["missed"]
        []
    """
    budgets, path = parse_budgets(max_latency, max_flash, max_ram), Path(artifact)
    formats = ("c",) if is_port(target) else target_formats(target, budgets)
    format = required_format(path)
    if format not in formats:
        raise InputError(
            f"{path} is {format}, which {target} does not run. Export with --format {' or '.join(formats)}."
        )
    figures = {"target": target, **_measure(path, format, target, "flash" in budgets)}
    core = find_core(target)
    missed = _missed_on(core, figures, budgets) if core else missed_budgets(figures, budgets)
    return {
        **figures,
        "missed": missed,
        "advice": advice(figures, core or find_core(figures.get("core") or ""), missed),
    }


def target_formats(target: str, budgets: dict[str, float] | None = None) -> tuple[str, ...]:
    """The formats that can be sent to a target. An InputError if it is unknown, or cannot judge a budget."""
    if target == "host":
        return ("onnx", "tflite", "c", "verilog")
    if target.startswith("ssh:"):
        ssh_command(target)
        return ("onnx", "tflite", "c")
    if find_core(target):
        return ("c",)
    if is_port(target):
        raise InputError(
            "A board on a serial port runs only the detector that was flashed to it. Search with its core or "
            "its name as --target, then flash the winner and bench it there."
        )
    if re.fullmatch(r"esp(32(-?s\d)?|8266)", target.lower()):
        raise InputError(
            f"{target} has an Xtensa core, which cannot be emulated here. "
            "Measure on the board itself, with --target serial://PORT."
        )
    if target != "tflite-micro":
        raise InputError(f"There is no target {target!r}. {suggestion(target, TARGETS)}")
    if "latency" in (budgets or {}):
        raise InputError("tflite-micro is timed on this machine, not on a device. Leave out --max-latency.")
    return ("tflite",)


def _measure(path: Path, format: str, target: str, needs_flash: bool) -> dict[str, Any]:
    if core := find_core(target):
        from edgezoo.export.benchmark.targets.microcontroller import measure_emulated

        return measure_emulated(path, core)
    if is_port(target):
        from edgezoo.export.benchmark.serial.board import measure_over_serial

        return measure_over_serial(path, target, needs_flash)
    if target == "tflite-micro":
        from edgezoo.export.benchmark.targets.tflite_micro import measure_tflite_micro

        return measure_tflite_micro(path)
    if target != "host":
        return measure_over_ssh(path, target)
    if format == "verilog":
        from edgezoo.export.backends.verilog.measuring import measure_verilog

        figures = measure_verilog(path)
        return {**figures, "sampling": sampling(read_manifest(path).spec, figures["latency_us"]["p99"])}
    return dict(json.loads(run_runtime("bench", "--", path)))


def _missed_on(core: Core, figures: dict[str, Any], budgets: dict[str, float]) -> list[str]:
    """Where no budget is set, a detector must still fit the board, or a large chip."""
    chip = f"the {core.board}" if core.board else f"a large {core.cpu} chip"
    ran = figures["latency_us"] is not None
    missed = missed_budgets(
        figures, {name: limit for name, limit in budgets.items() if ran or name != "latency"}
    )
    missed += [
        f"it does not fit {chip}: {miss} (--max-{name} sets your chip's)"
        for name, limit in core.room.items()
        if name not in budgets
        for miss in missed_budgets(figures, {name: limit})
    ]
    return missed if missed or ran else [f"it is too large to run on the simulated {core.cpu}"]
