"""Instructions in the default's longest step on each core, in each precision, at one channel and at eight."""

import tempfile
from pathlib import Path

from benchmarks.record import markdown_table, public_data, publish, save
from edgezoo import Detector, Recording, fit, read
from edgezoo.demo.pump import normal_running
from edgezoo.export import bench, export

CORES = {1: ("cortex-m4f", "cortex-m0", "cortex-m3", "rv32imc"), 8: ("cortex-m4f",)}
"""By the number of channels."""
PRECISIONS = ("float32", "int8", "q20")
TARGETS = {
    (1, "cortex-m4f", "float32"): 12_000,
    (8, "cortex-m4f", "float32"): 80_000,
    (1, "cortex-m0", "q20"): 80_000,
}


def instructions(detector: Detector) -> dict[str, dict[str, int]]:
    found: dict[str, dict[str, int]] = {core: {} for core in CORES[len(detector.channels)]}
    for precision in PRECISIONS:
        with tempfile.TemporaryDirectory() as scratch:
            export(detector, folder := Path(scratch, "detector"), "c", precision=precision)
            for core, counts in found.items():
                counts[precision] = bench(folder, core)["instructions"]
    return found


def cell(count: int, case: tuple[int, str, str]) -> str:
    return f"**{count:,}**" if count > TARGETS.get(case, count) else f"{count:,}"


def main() -> None:
    pump = normal_running(3000)
    recordings = {
        1: Recording(pump.values[:, :1], pump.channels[:1]),
        8: read(public_data() / "skab" / "anomaly-free" / "anomaly-free.csv"),
    }
    found = {channels: instructions(fit(recording)) for channels, recording in recordings.items()}
    save("c_cores", {"instructions_by_channels": found})
    rows = [
        [f"`{core}`", channels, *(cell(counts[each], (channels, core, each)) for each in PRECISIONS)]
        for channels, cores in found.items()
        for core, counts in cores.items()
    ]
    publish("docs/c-performance.md", "c_cores", markdown_table(["", "Channels", *PRECISIONS], rows))


if __name__ == "__main__":
    main()
