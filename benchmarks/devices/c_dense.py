"""Instructions for each multiply-add of a dense layer, counted in an emulated Cortex-M."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.record import publish, table
from benchmarks.runs import Figures, Runs
from edgezoo.export.backends.c.function import write_function
from edgezoo.export.benchmark.targets.cores import CORES
from edgezoo.export.benchmark.targets.emulator import emulate
from edgezoo.export.benchmark.targets.firmware import build_firmware
from edgezoo.export.graph.builder import Builder
from edgezoo.export.graph.ir import Graph, Int8, Value, constant
from edgezoo.runtime.spec import Spec

PAGE = "docs/results/devices.md"
CASES = {"q20": "cortex-m3", "int8": "cortex-m4f", "float32": "cortex-m4f"}
SIZES = {
    f"{inputs} to {outputs}": (inputs, outputs)
    for inputs, outputs in ((28, 28), (56, 28), (64, 64), (128, 128))
}

# Gives the layer the interface of a detector, which the firmware calls.
HEADER = """#include "layer.h"
typedef layer_t shim_t;
typedef struct {{ {type} score; int32_t channel; bool alarm; {type} y[{outputs}]; }} shim_result{suffix}_t;
void shim_init(shim_t *d);
bool shim_step{suffix}(shim_t *d, const {type} *x, shim_result{suffix}_t *r);
"""
SOURCE = """#include "shim.h"
#include "layer.c"
void shim_init(shim_t *d) {{ layer_init(d); }}
bool shim_step{suffix}(shim_t *d, const {type} *x, shim_result{suffix}_t *r)
{{ layer_step(d, x, r->y); return true; }}
"""


def dense_layer(inputs: int, outputs: int, precision: str) -> Graph:
    rng, builder, x = np.random.default_rng(0), Builder(), Value((inputs,))
    integers = rng.integers(-127, 128, (outputs, inputs), np.int8)
    scale = rng.uniform(1e-3, 2e-3, outputs).astype(np.float32)
    rounded = Int8(integers, scale, 1, 1) if precision == "int8" else None
    weight = Value(integers.shape, integers * scale[:, None], rounded)
    y = builder.dense(x, weight, constant(rng.normal(size=outputs)))
    spec = Spec("dense", [], 1, 1, 0, 0, [], 0, "", precision=precision)
    return Graph(spec, {"x": x}, builder.nodes, {"y": y})


def instructions_per_weight(inputs: int, outputs: int, precision: str) -> float:
    """Of the whole layer: the call, quantizing the input, bias, rounding and copying the result out."""
    fixed, core = precision == "q20", CORES[CASES[precision]]
    words = {"type": "int32_t" if fixed else "float", "suffix": "_i32" * fixed, "outputs": outputs}
    x = np.random.default_rng(1).normal(size=inputs)
    sample = (x * 2**20).astype(np.int32) if fixed else x.astype(np.float32)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_function(dense_layer(inputs, outputs, precision), "layer", folder)
        (folder / "shim.h").write_text(HEADER.format(**words))
        (folder / "shim.c").write_text(SOURCE.format(**words))
        firmware = build_firmware(folder / "shim.c", inputs, fixed, core, folder)
    return emulate(firmware, core, sample.tobytes()).instructions[0] / (inputs * outputs)


def at_each_size(precision: str) -> Figures:
    return {title: instructions_per_weight(*size, precision) for title, size in SIZES.items()}


def main() -> None:
    runs = Runs("c_dense", __doc__)
    rows = [(each, f"`{core}`", runs.get(each, at_each_size, each)) for each, core in CASES.items()]
    publish(
        PAGE, "c_dense", table(["Precision", "Core"], {title: f"{{{title}:.2f}}" for title in SIZES}, rows)
    )


if __name__ == "__main__":
    main()
