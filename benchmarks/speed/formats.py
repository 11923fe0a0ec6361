"""Every default config in every format and precision: size, cost on a Cortex-M4, and ROC-AUC."""

import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.detection.skab import FOLDERS, TRAINING_ROWS
from benchmarks.record import markdown_table, public_data, publish
from benchmarks.runs import Figures, Runs, models_of_rows
from edgezoo import Detector, Recording, fit, load, read
from edgezoo.evaluation.metrics import ranking_metrics
from edgezoo.export import bench, export
from edgezoo.export.backends.formats import FORMATS
from edgezoo.export.graph.capture import capture
from edgezoo.export.job import Job
from edgezoo.export.verify.probes import self_test_rows
from edgezoo.export.verify.quantized import quantized_graph

PAGE = "docs/formats.md"
EVERY = 8  # Of SKAB's 34 files.
CHIP = {"max_flash": "256KB", "max_ram": "64KB"}
MOST_CHANGE = {"int8": 0.01, "q20": 0.002}
MOST_WEIGHT_RATIO = 0.3
LEAST_INT8_GAIN, AUTOENCODERS = 1.4, ("ae", "dada")  # How their names end.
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
                figures = bench(path, "cortex-m4f", **CHIP)
                entry |= {key: figures[key] for key in ("flash_bytes", "ram_bytes", "instructions", "missed")}
            if format == "tflite":
                entry["arena_bytes"] = bench(path, "tflite-micro")["arena_bytes"]
            if precision == "int8":
                found["weight_ratio"] = result["weight_bytes"] / result["float32_weight_bytes"]
    return found


def cases() -> Iterator[tuple[str, Recording, Recording, int]]:
    """A name, what to fit on, what to score, and the first row that counts."""
    data = public_data()
    for path in [path for name in FOLDERS for path in sorted((data / "skab" / name).glob("*.csv"))][::EVERY]:
        whole = read(path, label="anomaly")
        train = read(path, rows=f":{TRAINING_ROWS}", channels=whole.channels)
        yield f"skab/{path.parent.name}/{path.stem}", train, whole, TRAINING_ROWS
    train, test = (
        read(data / "occupancy" / name, label="Occupancy") for name in ("datatraining.txt", "datatest2.txt")
    )
    yield "occupancy", train, test, 0


def changes(model: str, train: Recording, test: Recording, first: int) -> Figures:
    """ROC-AUC in float32, and how far each quantized variant's is from it."""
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


def kilobytes(run: Figures, variant: str, key: str) -> str:
    return f"{run[variant][key] / 1024:,.1f}" if variant in run else "-"


def marked(text: str, missed: bool) -> str:
    return f"**{text}**" if missed else text


def file_table(runs: dict[str, Figures]) -> str:
    columns = [(each, "bytes") for each in VARIANTS] + [
        (each, "arena_bytes") for each in VARIANTS if "tflite" in each
    ]
    rows = []
    for model, run in runs.items():
        ratio = run.get("weight_ratio")
        weights = marked(f"{ratio:.3f}", ratio > MOST_WEIGHT_RATIO) if ratio else "-"
        rows.append([f"`{model}`", *(kilobytes(run, *column) for column in columns), weights])
    titles = [variant if key == "bytes" else variant.replace("tflite", "arena,") for variant, key in columns]
    return markdown_table(["", *titles, "int8 weights over float32"], rows)


def chip_table(runs: dict[str, Figures]) -> str:
    def cell(run: Figures, variant: str) -> str:
        if variant not in run:
            return "-"
        memories = " / ".join(kilobytes(run, variant, key) for key in ("flash_bytes", "ram_bytes"))
        return marked(f"{memories} / {run[variant]['instructions']:,}", bool(run[variant]["missed"]))

    def int8_gain(model: str, run: Figures) -> str:
        if "c int8" not in run:
            return "-"
        gain = run["c float32"]["instructions"] / run["c int8"]["instructions"]
        return marked(f"{gain:.2f}x", model.endswith(AUTOENCODERS) and gain < LEAST_INT8_GAIN)

    precisions, rows = FORMATS["c"].precisions, []
    for model, run in runs.items():
        fitting = [each for each in precisions if f"c {each}" in run and not run[f"c {each}"]["missed"]]
        cells = [cell(run, f"c {each}") for each in precisions]
        rows.append([f"`{model}`", *cells, int8_gain(model, run), ", ".join(fitting) or "no"])
    return markdown_table(["", *precisions, "int8 against float32", "Fits"], rows)


def accuracy_table(runs: dict[str, list[Figures]]) -> str:
    def cell(files: list[Figures], variant: str) -> str:
        if variant not in files[0]:
            return "-"
        worst = max((run[variant] for run in files), key=abs)
        return marked(f"{worst:+.4f}" if worst else "0.0000", abs(worst) > MOST_CHANGE[variant.split()[1]])

    rows = [
        [
            f"`{model}`",
            f"{np.mean([run['float32'] for run in files]):.3f}",
            *(cell(files, v) for v in QUANTIZED),
        ]
        for model, files in runs.items()
    ]
    return markdown_table(["", "ROC-AUC in float32", *QUANTIZED], rows)


def main() -> None:
    runs, data = Runs("formats", __doc__), list(cases())
    sized = {model: runs.get(f"{model}/sizes", sizes, model) for model in models_of_rows()}
    publish(PAGE, "files", file_table(sized))
    publish(PAGE, "chip", chip_table(sized))
    for source in ("skab", "occupancy"):
        chosen = [case for case in data if case[0].startswith(source)]
        found = {
            model: [runs.get(f"{model}/{name}", changes, model, *case) for name, *case in chosen]
            for model in models_of_rows()
        }
        publish(PAGE, source, accuracy_table(found))


if __name__ == "__main__":
    main()
