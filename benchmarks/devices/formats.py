"""Every default config in every format and precision: size, cost on a Cortex-M4, and ROC-AUC."""

import functools
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.detection.skab import TRAINING_ROWS
from benchmarks.record import Column, public_data, publish, table
from benchmarks.runs import Figures, combined, models_of_rows
from benchmarks.workers import SharedRuns
from edgezoo import Detector, Recording, fit, load, read
from edgezoo.evaluation.metrics import ranking_metrics
from edgezoo.export import bench, export
from edgezoo.export.backends.formats import FORMATS
from edgezoo.export.graph.capture import capture
from edgezoo.export.job import Job
from edgezoo.export.verify.probes import self_test_rows
from edgezoo.export.verify.quantized import quantized_graph

PAGE = "docs/results/devices.md"
CASES = {  # Of SKAB's 34 files, every eighth.
    "skab": ("skab/valve1/0", "skab/valve1/2", "skab/valve2/0", "skab/other/13", "skab/other/8"),
    "occupancy": ("occupancy",),
}
VARIANTS = [
    f"{format} {precision}" for format, backend in FORMATS.items() for precision in backend.precisions
]
# The Verilog gives the bits of the Q20 C.
QUANTIZED = [each for each in VARIANTS if "float32" not in each and "verilog" not in each]


def variants(detector: Detector, among: list[str], folder: str) -> Iterator[tuple[str, str, Path]]:
    """The format and precision of each that the detector has, and a path for it."""
    online = any(node.op == "rls" for node in capture(detector).nodes)
    for format, precision in map(str.split, among):
        if (precision != "int8") if online else (format != "verilog"):
            yield format, precision, Path(folder, f"{format}_{precision}{FORMATS[format].suffix}")


def sizes(model: str) -> Figures:
    """They do not depend on how well the weights are trained, so one epoch does."""
    rows = read(public_data() / "skab" / "anomaly-free" / "anomaly-free.csv")
    detector = fit(rows, model, trainer={"max_epochs": 1})
    found: Figures = {}
    with tempfile.TemporaryDirectory() as folder:
        for format, precision, path in variants(detector, VARIANTS, folder):
            result = export(detector, path, format, precision=precision)
            entry = found[f"{format} {precision}"] = {"bytes": result["bytes"]}
            if format == "c":
                figures = bench(path, "cortex-m4f")
                entry |= {key: figures[key] for key in ("flash_bytes", "ram_bytes", "instructions")}
            if format == "tflite":
                entry["arena_bytes"] = bench(path, "tflite-micro")["arena_bytes"]
            if precision == "int8":
                found["weight_ratio"] = result["weight_bytes"] / result["float32_weight_bytes"]
    return found


def case(name: str) -> tuple[Recording, Recording, int]:
    """What to fit on, what to score, and the first row that counts."""
    if name == "occupancy":
        paths = (public_data() / name / file for file in ("datatraining.txt", "datatest2.txt"))
        train, test = (read(path, label="Occupancy") for path in paths)
        return train, test, 0
    whole = read(path := public_data() / f"{name}.csv", label="anomaly")
    return read(path, rows=f":{TRAINING_ROWS}", channels=whole.channels), whole, TRAINING_ROWS


def changes(model: str, name: str) -> Figures:
    """ROC-AUC in float32, and how far each quantized variant's is from it."""
    train, test, first = case(name)
    detector, labels = fit(train, model), np.asarray(test.labels)
    reference = detector.score(test).score
    rows = first + np.flatnonzero(~np.isnan(reference[first:]))
    found = {"float32": ranking_metrics(labels[rows], reference[rows])["roc_auc"]}
    # Straight from the back ends, as the rest of `export` is slow and moves only the threshold.
    normal, vectors = detector.held_out, self_test_rows(detector, detector.held_out)
    graph = functools.cache(lambda precision: quantized_graph(capture(detector), precision, normal))
    with tempfile.TemporaryDirectory() as folder:
        for format, precision, path in variants(detector, QUANTIZED, folder):
            FORMATS[format].write(Job(graph(precision), "detector", normal, vectors, {}), path)
            area = ranking_metrics(labels[rows], load(path).score(test).score[rows])["roc_auc"]
            found[f"{format} {precision}"] = area - found["float32"]
    return found


def of_variants(format: str, key: str, cell: Callable[[int], str]) -> dict[str, Column]:
    """A column for each precision of a format."""

    def column(variant: str) -> Column:
        return lambda run: cell(run[variant][key]) if variant in run else "-"

    return {each: column(each) for each in VARIANTS if each.startswith(format)}


def in_kilobytes(size: int) -> str:
    return f"{size / 1024:,.1f}"


def int8_gain(run: Figures) -> str:
    return (
        f"{run['c float32']['instructions'] / run['c int8']['instructions']:.2f}x" if "c int8" in run else "-"
    )


def weight_ratio(run: Figures) -> str:
    return f"{run['weight_ratio']:.3f}" if "weight_ratio" in run else "-"


def largest_changes(files: Sequence[Figures]) -> Figures:
    def cell(variant: str) -> str:
        if variant not in files[0]:
            return "-"
        worst = max((run[variant] for run in files), key=abs)
        return f"{worst:+.4f}" if worst else "0.0000"

    return {"float32": np.mean([run["float32"] for run in files]), **{each: cell(each) for each in QUANTIZED}}


def publish_tables(runs: SharedRuns) -> None:
    sized = [(f"`{model}`", runs.get(f"{model}/sizes", sizes, model)) for model in models_of_rows()]
    tables = {
        "instructions": of_variants("c", "instructions", "{:,}".format) | {"float32 over int8": int8_gain},
        "flash": of_variants("c", "flash_bytes", in_kilobytes),
        "ram": of_variants("c", "ram_bytes", in_kilobytes),
        "files": of_variants("", "bytes", in_kilobytes) | {"int8 weights over float32": weight_ratio},
        "arena": of_variants("tflite", "arena_bytes", in_kilobytes),
    }
    for name, columns in tables.items():
        publish(PAGE, name, table(["Model"], columns, sized))
    columns = {"ROC-AUC in float32": "{float32:.3f}"} | {each: f"{{{each}}}" for each in QUANTIZED}
    for source, names in CASES.items():
        rows = []
        for model in models_of_rows():
            files = [runs.get(f"{model}/{name}", changes, model, name) for name in names]
            rows.append((f"`{model}`", combined(files, largest_changes)))
        publish(PAGE, source, table(["Model"], columns, rows))


def main() -> None:
    SharedRuns("formats", __doc__).fill(publish_tables)


if __name__ == "__main__":
    main()
