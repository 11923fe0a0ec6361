from pathlib import Path
from typing import Annotated, Any

import typer

from edgezoo.cli.options import AsJson, MaxFlash, MaxLatency, MaxRam
from edgezoo.cli.output import report, size, table
from edgezoo.runtime.errors import CheckError


def command(
    artifact: Annotated[Path, typer.Argument(metavar="ARTIFACT", help="What `edgezoo export` wrote.")],
    target: Annotated[str, typer.Option(help="Where to measure.")] = "host",
    max_latency: MaxLatency = None,
    max_flash: MaxFlash = None,
    max_ram: MaxRam = None,
    as_json: AsJson = False,
) -> None:
    """Measure an artifact's size, latency and memory."""
    from edgezoo.export.benchmark import bench

    figures = bench(artifact, target, max_latency=max_latency, max_flash=max_flash, max_ram=max_ram)
    report(figures, as_json, describe)
    if figures["missed"]:
        raise CheckError("; ".join(figures["missed"]) + ".")


def describe(figures: dict[str, Any]) -> None:
    latency, memory = figures["latency_us"], figures["peak_memory_bytes"]
    table(
        [
            ("target", f"{figures['target']} ({figures['machine']}, {figures['interpreter']}, one thread)"),
            ("size", size(figures["bytes"])),
            ("load time", f"{figures['load_ms']:.1f} ms"),
            (
                "latency",
                f"{latency['p50']:,.1f} us p50, {latency['p99']:,.1f} us p99 ({figures['calls']:,} calls at batch 1)",
            ),
            ("throughput", f"{figures['rows_per_second']:,.0f} rows/s"),
            ("peak memory", memory and f"{size(memory)} (the whole Python process)"),
        ]
    )
