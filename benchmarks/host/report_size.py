"""What a million rows cost the report, beside ten thousand."""

import tempfile
import time
from pathlib import Path

import edgezoo
from benchmarks.browser import open_page
from benchmarks.record import publish, table
from benchmarks.runs import Figures, Runs
from edgezoo.demo.pump import normal_running
from edgezoo.report.page import write_report

PAGE = "docs/results/host.md"


def measure(rows: int) -> Figures:
    detector = edgezoo.fit(normal_running(12_000), "vanilla-esn-ae")
    recording = edgezoo.inject_fault(normal_running(rows, seed=1), "burst", rows // 2, length=100)
    result, writing, opening = detector.score(recording), [], []
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "report.html")
        for _ in range(3):
            began = time.perf_counter()
            write_report(page, detector, [recording], [result])
            written = time.perf_counter()
            open_page(page, "--window-size=1280,2000", f"--screenshot={folder}/shot.png")
            writing.append(written - began)
            opening.append(time.perf_counter() - written)
        size = page.stat().st_size
    return {
        "events": len(result.events),
        "bytes": size,
        "write_seconds": min(writing),
        "open_seconds": min(opening),
    }


def main() -> None:
    runs = Runs("report_size", __doc__)
    columns = {
        "Events": "{events:,}",
        "Page, MB": lambda run: f"{run['bytes'] / 2**20:.1f}",
        "To write, s": "{write_seconds:.1f}",
        "To start Chromium and draw, s": "{open_seconds:.1f}",
    }
    sizes = [(f"{rows:,}", runs.get(str(rows), measure, rows)) for rows in (10_000, 1_000_000)]
    publish(PAGE, "report_size", table(["Rows"], columns, sizes))


if __name__ == "__main__":
    main()
