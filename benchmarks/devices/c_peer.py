"""Instructions a step on an emulated Cortex-M4F: our C against emx-onnx-cgen's C of the same ONNX file."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.host.c_speed import noisy_waves
from benchmarks.record import publish, table
from benchmarks.runs import Figures, Runs, models_of_rows
from edgezoo import fit
from edgezoo.core.arrays import Floats
from edgezoo.export import bench, export
from edgezoo.export.benchmark.targets.cores import CORES
from edgezoo.export.benchmark.targets.emulator import emulate
from edgezoo.export.benchmark.targets.firmware import GCC, build_firmware
from edgezoo.export.verify.probes import windows_of
from edgezoo.runtime.artifacts import open_artifact

PAGE = "docs/results/devices.md"
PEER, TARGET = "emx-onnx-cgen", "cortex-m4f"
CORE = CORES[TARGET]
VALID_STEPS = 16
VERDICT = np.dtype([("score", "<f4"), ("rest", "<u4")])
# The peer gets the compiler's built-in functions and newlib, which the firmware of `bench` does without.
FLAGS = [
    *("-mthumb", f"-mcpu={CORE.cpu}", "-mfloat-abi=hard", f"-mfpu={CORE.fpu}"),
    *("-O2", "-ffp-contract=fast", "-fno-math-errno", "-ffunction-sections", "-fdata-sections"),
]
# In place of those of newlib, as the firmware can have no variable that starts from a value.
ERRNO = "int *__errno(void) { static int number; return &number; }\nconst int __fdlib_version = -1;\n"

# Gives the peer's function the interface of a detector. A sample is a whole window. This is not counted.
HEADER = """#include <stdbool.h>
typedef struct {{ float states[2][{state} + 1], error[{values}]; int turn; }} shim_t;
typedef struct {{ float score; int channel; bool alarm, valid; }} shim_result_t;
void peer();
void shim_init(shim_t *d);
bool shim_step(shim_t *d, const float *window, shim_result_t *r);
"""
SOURCE = """#include "shim.h"
void shim_init(shim_t *d) {{ d->turn = 0; }}
__attribute__((section(".harness"))) bool shim_step(shim_t *d, const float *window, shim_result_t *r)
{{
#if {state}
    peer(window, d->states[d->turn], &r->score, &r->alarm, &r->valid, d->error, d->states[!d->turn]);
    d->turn = !d->turn;
#else
    peer(window, &r->score, &r->alarm, &r->valid, d->error);
#endif
    return r->valid;
}}
"""


def translate(onnx: Path, has_state: bool) -> str | None:
    """Write peer.c beside the file. Returns the reason if the peer refuses it."""
    options = ["--model-name", "peer", "--fp32-accumulation-strategy", "simple"]
    options += [
        "--large-weight-threshold",
        str(2**30),
        "--large-temp-threshold",
        str(2**30),
    ]  # No file or heap.
    options += ["--input-dim", "batch=1"] * (not has_state)
    command = [PEER, "compile", onnx.name, "peer.c", *options]
    done = subprocess.run(command, cwd=onnx.parent, capture_output=True, text=True)
    return (done.stdout + done.stderr).strip().splitlines()[-1] if done.returncode else None


def peer_figures(onnx: Path, windows: Floats) -> Figures:
    folder, engine = onnx.parent, open_artifact(onnx)
    state = np.zeros(engine.spec.state_size, np.float32)
    if refusal := translate(onnx, bool(len(state))):
        return {"refusal": refusal}
    sizes = {"state": len(state), "values": windows[0].size}
    for name, text in {
        "shim.h": HEADER.format(**sizes),
        "shim.c": SOURCE.format(**sizes),
        "errno.c": ERRNO,
    }.items():
        (folder / name).write_text(text)
    for command in (
        [GCC, *FLAGS, "-r", "peer.c", "errno.c", "-lm", "-lc", "-o", "peer.o"],
        [GCC.replace("gcc", "objcopy"), "--keep-global-symbol=peer", "peer.o"],
    ):
        subprocess.run(command, cwd=folder, check=True)
    firmware = build_firmware(
        folder / "shim.c", windows[0].size, False, CORE, folder, flags=[str(folder / "peer.o")]
    )
    run, expected = emulate(firmware, CORE, windows.tobytes()), engine.run(windows, state)
    scores = np.frombuffer(run.output, VERDICT)["score"]
    np.testing.assert_allclose(scores[-VALID_STEPS:], expected.score[-VALID_STEPS:], rtol=1e-2, atol=1e-4)
    return {"peer": max(run.instructions[-VALID_STEPS:]), "peer_flash_bytes": len(firmware.flash)}


def instructions(model: str) -> Figures:
    for program in (PEER, GCC):
        if not shutil.which(program):
            sys.exit(f"{program} is not on PATH. {PAGE} says how to install it.")
    rows = noisy_waves(4000, 8)
    detector = fit(rows, model, trainer={"max_epochs": 1})
    windows = windows_of(rows, detector)[: detector.spec.warmup + VALID_STEPS].copy()
    with tempfile.TemporaryDirectory() as name:
        export(detector, folder := Path(name, "detector"), "c")
        export(detector, onnx := Path(name, "detector.onnx"))
        ours = bench(folder, TARGET)
        return {
            "ours": ours["instructions"],
            "flash_bytes": ours["flash_bytes"],
            **peer_figures(onnx, windows),
        }


def unless_refused(cell: Callable[[Figures], str]) -> Callable[[Figures], str]:
    return lambda run: "refused" if "refusal" in run else cell(run)


def main() -> None:
    runs = Runs("c_peer", __doc__)
    columns = {
        "Its instructions": unless_refused(lambda run: f"{run['peer']:,}"),
        "Over those of our C": unless_refused(lambda run: f"{run['peer'] / run['ours']:.1f}x"),
        "Its flash, KB": unless_refused(lambda run: f"{run['peer_flash_bytes'] / 1024:.1f}"),
        "Over that of our C": unless_refused(
            lambda run: f"{run['peer_flash_bytes'] / run['flash_bytes']:.2f}x"
        ),
    }
    rows = [(f"`{model}`", runs.get(model, instructions, model)) for model in models_of_rows()]
    publish(PAGE, "c_peer", table(["Model"], columns, rows))


if __name__ == "__main__":
    main()
