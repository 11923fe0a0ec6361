"""Ten million steps of a Q20 RLS-ESN, 28 inputs and 28 units, beside float64; and its flash and RAM."""

import ctypes
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import edgezoo
from benchmarks.record import kilobytes, public_data, publish, table
from benchmarks.runs import Figures, Runs
from edgezoo.core.arrays import Array, Floats
from edgezoo.export import bench, export
from edgezoo.runtime.artifacts import open_artifact
from edgezoo.runtime.engines.compiler import load_library
from edgezoo.zoo.detector import Detector

PAGE = "docs/results/devices.md"
CHANNELS, BLOCK_ROWS, BLOCKS = 28, 100_000, 100
# Each million rows, in blocks.
CYCLE = ("live", "live", "live", "stuck", "stuck", "live", "live", "half stuck", "half stuck", "live")


def pump_rows() -> Floats:
    """SKAB's 8 channels at four moments far apart, cut to 28."""
    values = edgezoo.read(next((public_data() / "skab").rglob("anomaly-free.csv"))).values
    return np.hstack([np.roll(values, at * len(values) // 4, axis=0) for at in range(4)])[:, :CHANNELS]


def blocks(rows: Floats) -> Iterator[tuple[str, Floats]]:
    last = rows[0]
    for at in range(BLOCKS):
        kind = CYCLE[at % len(CYCLE)]
        block = rows[(at * BLOCK_ROWS + np.arange(BLOCK_ROWS)) % len(rows)]
        stuck = {"live": 0, "half stuck": CHANNELS // 2, "stuck": CHANNELS}[kind]
        block[:, :stuck] = last[:stuck]
        last = block[-1]
        yield kind, block


class Float64Learner:
    def __init__(self, detector: Detector) -> None:
        weights = {name: each.double().numpy() for name, each in detector.network.state_dict().items()}
        self._centre, self._gain = weights["scaler.centre"], weights["scaler.gain"]
        root, settings = weights["model.readout.root"], detector.model.settings
        parts = (
            weights["model.hidden.weight"],
            np.zeros(CHANNELS),
            weights["model.readout.weight"],
            root @ root.T,
        )
        self._arrays = [np.ascontiguousarray(part) for part in parts]
        self._numbers = ctypes.c_double(settings.forgetting), ctypes.c_double(settings.units / settings.ridge)
        self._washout = detector.spec.warmup
        ctypes.CDLL("libm.so.6", ctypes.RTLD_GLOBAL)
        self._run = load_library(Path(__file__).with_suffix(".c"), []).run

    def losses(self, rows: Floats) -> Array:
        scaled, loss = (rows - self._centre) * self._gain, np.empty(len(rows))
        counts, self._washout = (ctypes.c_long(len(rows)), ctypes.c_long(self._washout)), 0
        pointers = [each.ctypes for each in self._arrays]
        self._run(counts[0], scaled.ctypes, loss.ctypes, counts[1], *pointers, *self._numbers)
        return loss


def endure() -> Figures:
    warnings.simplefilter("ignore")
    rows = pump_rows()
    detector = edgezoo.fit(rows, "rls-esn-paper")
    with tempfile.TemporaryDirectory() as folder:
        export(detector, path := Path(folder, "learner"), "c", precision="q20")
        engine, figures = open_artifact(path), bench(path, "cortex-m3")
    exact, state = Float64Learner(detector), np.zeros(engine.spec.state_size, np.float32)
    errors: dict[str, list[tuple[float, float]]] = {kind: [] for kind in CYCLE}
    for kind, block in blocks(rows):
        steps = engine.run(block[:, None], state)
        state = steps.state
        errors[kind].append((float(steps.error.mean(dtype=np.float64)), float(exact.losses(block).mean())))

    sizes = {name: figures[name] for name in ("flash_bytes", "ram_bytes", "instructions")}
    return {"q20_and_float64_by_block": errors, "cortex-m3": sizes}


def compared(pairs: list[tuple[float, float]]) -> Figures:
    if not pairs:
        return {}
    fixed, wide = np.array(pairs).T
    gap = np.abs(fixed - wide).max()
    return {"steps": len(pairs) * BLOCK_ROWS, "wide": wide.mean(), "fixed": fixed.mean(), "gap": gap}


def main() -> None:
    run = Runs("c_endurance", __doc__).get("learner", endure)
    errors = {kind: run["q20_and_float64_by_block"][kind] if run else [] for kind in CYCLE}
    errors["all"] = [pair for each in errors.values() for pair in each]
    columns = {
        "Steps": "{steps:,}",
        "Error in float64": "{wide:.4g}",
        "Error in Q20": "{fixed:.4g}",
        "Largest gap in a block": "{gap:.1e}",
    }
    publish(
        PAGE,
        "c_endurance",
        table(["Rows"], columns, [(kind, compared(each)) for kind, each in errors.items()]),
    )
    costs = {
        "Instructions": "{instructions:,}",
        "Flash, KB": kilobytes("flash_bytes"),
        "RAM, KB": kilobytes("ram_bytes"),
    }
    publish(PAGE, "c_endurance_cost", table([], costs, [[run.get("cortex-m3", {})]]))


if __name__ == "__main__":
    main()
