from pathlib import Path
from typing import Annotated, Any

import typer

from edgezoo.cli.shared.options import AsJson, MaxFlash, MaxLatency, MaxRam
from edgezoo.cli.shared.output import cell, report, size, table
from edgezoo.core.errors import CheckError

Figures = dict[str, Any]
Rows = list[tuple[str, Any]]


def command(
    artifact: Annotated[Path, typer.Argument(metavar="ARTIFACT", help="What `edgezoo export` wrote.")],
    target: Annotated[
        str,
        typer.Option(
            help="host; an emulated core (cortex-m0, cortex-m3, cortex-m4f, cortex-m7, cortex-m33, rv32imc, "
            "avr) or board (esp32-c3, rp2040, nano33ble, nucleo-l476, mega, uno), with a clock if you like "
            "(cortex-m4f@168MHz); tflite-micro; serial://PORT[?baud=RATE] for a real board; "
            "or ssh://user@host[:port][/path/to/python]."
        ),
    ] = "host",
    max_latency: MaxLatency = None,
    max_flash: MaxFlash = None,
    max_ram: MaxRam = None,
    as_json: AsJson = False,
) -> None:
    """Measure an artifact's size, latency and memory."""
    from edgezoo.export.benchmark.measurement import bench

    figures = bench(artifact, target, max_latency=max_latency, max_flash=max_flash, max_ram=max_ram)
    report(figures, as_json, describe)
    if figures["missed"]:
        raise CheckError("; ".join(figures["missed"]) + ".")


def describe(figures: Figures) -> None:
    by_key = {
        "optimization": _emulated,
        "ram": _real_board,
        "arena_bytes": _tflite_micro,
        "cycles": _hardware,
        "load_ms": _process,
    }
    rows = next(rows(figures) for key, rows in by_key.items() if key in figures)
    table([*rows, *_sampling(figures), *(("advice", sentence) for sentence in figures["advice"])])


def _sampling(figures: Figures) -> Rows:
    if not (pace := figures.get("sampling")):
        return []
    text = f"keeps up with {cell(pace['max_rate_hz'])} Hz"
    if pace["load"] is not None:
        load = f"{pace['load']:.1%}" if pace["load"] >= 0.001 else "under 0.1%"
        text += f"; the load is {load} at the data's {cell(pace['data_rate_hz'])} Hz"
    rows: Rows = [("sampling", text + " (estimated)" * ("estimate" in figures))]
    if blocks := pace.get("blocks"):
        how = "by {entry_point} in blocks of {samples}, at {instructions_a_sample:,.0f} instructions a sample"
        rows.append(("", how.format(**blocks)))
    return rows


def _process(figures: Figures) -> Rows:
    memory = figures["peak_memory_bytes"]
    return [
        ("target", f"{figures['target']} ({figures['machine']}, {figures['interpreter']}, one thread)"),
        ("size", size(figures["bytes"])),
        ("load time", f"{figures['load_ms']:.1f} ms"),
        ("latency", f"{_latency(figures)} ({figures['calls']:,} calls at batch 1)"),
        ("throughput", f"{figures['rows_per_second']:,.0f} rows/s"),
        ("peak memory", memory and f"{size(memory)} (the whole Python process)"),
    ]


def _emulated(figures: Figures) -> Rows:
    sizes: Rows = [
        ("target", f"{figures['target']} (emulated; {figures['compiler']} {figures['optimization']})"),
        ("flash", _exact_size(figures["flash_bytes"])),
        ("RAM", _ram(figures)),
        ("teaching", _teaching(figures)),
    ]
    if figures["latency_us"] is None:
        return [*sizes, ("time", "unknown, like the stack: it is too large to run")]
    estimate, unit = figures["estimate"], "cycles" if "cycles" in figures else "instructions"
    basis = f"{estimate['clock_mhz']:g} MHz"
    if unit == "instructions":
        basis += f", {estimate['cycles_per_instruction']} cycles an instruction"
    return [
        *sizes,
        (unit, f"{figures[unit]:,} in the longest call of {figures['entry_point']}"),
        ("time", f"about {figures['latency_us']['p99']:,.0f} us, an estimate ({basis})"),
        (
            "outputs",
            _matches(figures) + ", and no floating point is linked" * (figures["precision"] == "q20"),
        ),
    ]


def _real_board(figures: Figures) -> Rows:
    latency, clock, flash = figures["latency_us"], figures["clock"], figures["flash_bytes"]
    ticks = f"{clock['ticks']:,} ticks at {clock['ticks_per_second'] / 1e6:g} MHz"
    return [
        ("target", f"{figures['target']}, which holds this detector"),
        *([("flash", f"{_exact_size(flash)}, as built here for {figures['core']}")] if flash else []),
        ("RAM", _ram(figures)),
        ("teaching", _teaching(figures)),
        ("latency", f"{latency['p50']:,.1f} us in the median call of {figures['entry_point']}"),
        ("", f"{latency['p99']:,.1f} us in the longest, by the board's clock ({ticks})"),
        ("outputs", _matches(figures)),
    ]


def _ram(figures: Figures) -> str:
    parts = "{detector_bytes:,} state and scratch, {stack_bytes:,} stack, {io_bytes:,} in and out"
    return f"{_exact_size(figures['ram_bytes'])}: {parts.format(**figures['ram'])}"


def _teaching(figures: Figures) -> str:
    if figures["teaching"]:
        return "its memory and its part of the step are counted; calls to teach or save add flash"
    return "left out of this build"


def _matches(figures: Figures) -> str:
    how = "bit for bit" if figures["precision"] == "q20" else "within tolerance"
    return f"{figures['checked_rows']:,} test rows match {how}"


def _tflite_micro(figures: Figures) -> Rows:
    calls = figures["resolver_calls"]
    return [
        ("target", "tflite-micro (built for this machine)"),
        ("flash", f"{_exact_size(figures['flash_bytes'])} for the model; the interpreter comes on top"),
        ("arena", f"{_exact_size(figures['arena_bytes'])}, the smallest that runs here"),
        ("RAM", f"{_exact_size(figures['ram_bytes'])} with window and state; the stack comes on top"),
        ("latency", f"{_latency(figures)} on this machine, not on a device"),
        ("operators", f"tflite::MicroMutableOpResolver<{len(calls)}> resolver;"),
        *(("", f"resolver.{call}();") for call in calls),
    ]


def _hardware(figures: Figures) -> Rows:
    cells, memory, clock = figures["cells"], figures["memory"], figures["estimate"]["clock_mhz"]
    logic = cells and f"{cells:,} generic gates and flip-flops, memories apart ({figures['synthesizer']})"
    parts = "{ram_bytes:,} RAM, {rom_bytes:,} ROM"
    return [
        ("target", f"a core with LANES = {figures['lanes']}, simulated in {figures['simulator']}"),
        ("cycles", f"{figures['cycles']:,} to predict and learn, {figures['predict_cycles']:,} to predict"),
        ("verdict", f"{figures['verdict_cycles']:,} cycles after a sample's first count"),
        ("time", f"about {figures['latency_us']['p99']:,.1f} us a step, an estimate ({clock} MHz)"),
        ("cells", logic),
        ("memory", memory and f"{_exact_size(figures['memory_bytes'])}: {parts.format(**memory)}"),
        ("outputs", f"{figures['checked_rows']:,} test rows match bit for bit"),
    ]


def _latency(figures: Figures) -> str:
    return f"{figures['latency_us']['p50']:,.1f} us p50, {figures['latency_us']['p99']:,.1f} us p99"


def _exact_size(count: int) -> str:
    return f"{size(count)} ({count:,} bytes)"
