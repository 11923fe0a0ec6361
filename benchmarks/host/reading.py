"""Times `edgezoo.read` against `polars.read_csv` on a clean CSV of ten million rows.

Both read the same file, in turn, in one process. polars leaves the time column as text; edgezoo also
parses it, checks it for order and gaps, and lays the readings out as one float32 array.
"""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.record import publish, table
from benchmarks.runs import Figures, Runs
from edgezoo.data.reading import read

PAGE = "docs/results/host.md"
CHANNELS = 8
SIZES, REPEATS = (1_000_000, 10_000_000), 3


def write_recording(path: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    seconds = np.datetime64("2024-01-01", "ms") + np.arange(rows) * np.timedelta64(1, "s")
    readings = {f"sensor_{index}": random.normal(20 * index, 3, rows) for index in range(CHANNELS)}
    frame = pl.DataFrame({"time": seconds, **readings})
    frame.write_csv(path, float_precision=4, datetime_format="%Y-%m-%d %H:%M:%S")


def measure(rows: int) -> Figures:
    readers = {"polars": pl.read_csv, "edgezoo": read}
    seconds: dict[str, list[float]] = {name: [] for name in readers}
    cpu_seconds: dict[str, list[float]] = {name: [] for name in readers}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "clean.csv"
        write_recording(path, rows)
        for _ in range(REPEATS + 1):
            for name, reader in readers.items():
                start, cpu_start = time.perf_counter(), time.process_time()
                result = reader(path)
                seconds[name].append(time.perf_counter() - start)
                cpu_seconds[name].append(time.process_time() - cpu_start)
                if len(result) != rows:
                    raise SystemExit(f"{name} read {len(result):,} of {rows:,} rows")
                del result
        size = path.stat().st_size
    # The first round fills the page cache and does the imports.
    polars_seconds, edgezoo_seconds = (statistics.median(seconds[name][1:]) for name in readers)
    polars_cpu, edgezoo_cpu = (statistics.median(cpu_seconds[name][1:]) for name in readers)
    return {
        "rows": rows,
        "file_bytes": size,
        "polars_seconds": round(polars_seconds, 3),
        "edgezoo_seconds": round(edgezoo_seconds, 3),
        "ratio": round(edgezoo_seconds / polars_seconds, 2),
        "cpu_ratio": round(edgezoo_cpu / polars_cpu, 2),
        "polars": pl.__version__,
    }


def main() -> None:
    runs = Runs("reading", __doc__)
    columns = {
        "File, MB": lambda run: f"{run['file_bytes'] / 2**20:.0f}",
        "`polars.read_csv`, s": "{polars_seconds:.2f}",
        "`edgezoo.read`, s": "{edgezoo_seconds:.2f}",
        "Ratio": "{ratio:.2f}x",
        "Ratio of CPU time": "{cpu_ratio:.2f}x",
    }
    sizes = [(f"{rows:,}", runs.get(str(rows), measure, rows)) for rows in SIZES]
    publish(PAGE, "reading", table(["Rows"], columns, sizes))


if __name__ == "__main__":
    main()
