"""The default detector of one channel on each emulated core, in each precision."""

import tempfile
from pathlib import Path

from benchmarks.record import kilobytes, publish, table
from benchmarks.runs import Figures, Runs
from edgezoo import Recording, fit
from edgezoo.demo.pump import normal_running
from edgezoo.export import bench, export

PAGE = "docs/results/devices.md"
CORES = ("cortex-m4f", "cortex-m0", "cortex-m3", "rv32imc")
PRECISIONS = ("float32", "int8", "q20")


def costs(precision: str) -> Figures:
    """By core."""
    pump = normal_running(3000)
    detector = fit(Recording(pump.values[:, :1], pump.channels[:1]))
    with tempfile.TemporaryDirectory() as scratch:
        export(detector, folder := Path(scratch, "detector"), "c", precision=precision)
        found = {core: bench(folder, core) for core in CORES}
    kept = ("instructions", "flash_bytes", "ram_bytes")
    return {core: {key: figures[key] for key in kept} for core, figures in found.items()}


def main() -> None:
    runs = Runs("c_cores", __doc__)
    found = {precision: runs.get(precision, costs, precision) for precision in PRECISIONS}
    rows = [(f"`{core}`", each, found[each].get(core, {})) for core in CORES for each in PRECISIONS]
    columns = {
        "Instructions": "{instructions:,}",
        "Flash, KB": kilobytes("flash_bytes"),
        "RAM, KB": kilobytes("ram_bytes"),
    }
    publish(PAGE, "c_cores", table(["Core", "Precision"], columns, rows))


if __name__ == "__main__":
    main()
