"""The Verilog core at the paper's size, beside the paper's figures."""

import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

from benchmarks.record import NOT_RUN, markdown_table, publish, table
from benchmarks.runs import Figures, Runs, series
from edgezoo import fit
from edgezoo.export import export
from edgezoo.export.backends.verilog.folder import LANES
from edgezoo.export.backends.verilog.measuring import synthesize
from edgezoo.export.backends.verilog.simulation import simulate

PAGE = "docs/results/devices.md"
INPUTS = 28
# Tables 2 and 4, the times as cycles of the paper's 100 MHz clock.
PAPER = {
    "rls-esn": {"learn_cycles": 22_945, "predict_cycles": 720, "weight_bytes": 12_544, "area": 775_842},
    "os-elm": {"learn_cycles": 20_593, "predict_cycles": 485, "weight_bytes": 9_408, "area": 623_229},
}


def measure(model: str, lanes: int) -> Figures:
    rows = series(np.random.default_rng(0).standard_normal((2000, INPUTS)))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, model.replace("-", "_"))
        export(fit(rows, f"{model}-paper"), folder, "verilog", precision="q20")
        circuit, cycles = synthesize(folder, folder.name, lanes), simulate(folder, folder.name, lanes)
    memory = circuit.pop("memory")
    weights = {
        "weight_bytes": memory["rom"]["weight_memory.trained"],
        "learned_bytes": memory["ram"]["weight_memory.learned"],
    }
    return {**asdict(cycles), **circuit, **weights}


def paper_table(esn: Figures, elm: Figures) -> str:
    def trio(key: str, first: Figures, second: Figures) -> list[str]:
        if not (first and second):
            return [NOT_RUN] * 3
        if key not in first:
            return [""] * 3
        return [f"{first[key]:,}", f"{second[key]:,}", f"{first[key] / second[key]:.2f}"]

    titles = {
        "learn_cycles": "Cycles to predict and learn",
        "predict_cycles": "Cycles to predict",
        "verdict_cycles": "Cycles until the verdict",
        "weight_bytes": "Bytes of weights",
        "learned_bytes": "Bytes for the learned copy",
        "memory_bytes": "Bytes of all memories",
        "cells": "Logic cells",
        "area": "Area at 45 nm, µm²",
    }
    rows = [[title, *trio(key, esn, elm), *trio(key, *PAPER.values())] for key, title in titles.items()]
    return markdown_table(
        ["", "RLS-ESN", "OS-ELM", "Ratio", "Paper's RLS-ESN", "Paper's OS-ELM", "Paper's ratio"], rows
    )


def main() -> None:
    runs = Runs("verilog", __doc__)
    publish(PAGE, "paper", paper_table(*(runs.get(f"{model}/1", measure, model, 1) for model in PAPER)))
    columns = {
        "Cycles to predict and learn": "{learn_cycles:,}",
        "Cycles to predict": "{predict_cycles:,}",
        "Cycles until the verdict": "{verdict_cycles:,}",
        "Logic cells": "{cells:,}",
    }
    rows = [(lanes, runs.get(f"rls-esn/{lanes}", measure, "rls-esn", lanes)) for lanes in LANES[1:3]]
    publish(PAGE, "lanes", table(["Lanes"], columns, rows))


if __name__ == "__main__":
    main()
