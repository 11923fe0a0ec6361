"""What `spectral` costs on an emulated Cortex-M4F, whole and for its FFT alone."""

import tempfile
from pathlib import Path

from benchmarks.host.spectral import motor
from benchmarks.record import kilobytes, publish, table
from benchmarks.runs import Figures, Runs
from edgezoo import Detector
from edgezoo.export import export
from edgezoo.export.backends.c import literals
from edgezoo.export.backends.c.rendering import _kernels
from edgezoo.export.benchmark.targets.blocks import measure_blocks
from edgezoo.export.benchmark.targets.cores import CORES
from edgezoo.export.benchmark.targets.emulator import emulate
from edgezoo.export.benchmark.targets.firmware import build_firmware
from edgezoo.export.benchmark.vectors import Vectors
from edgezoo.export.quantize.q20.fourier import FourierTables

PAGE = "docs/results/vibration.md"
CORE = CORES["cortex-m4f"]
CMSIS_DSP = {("float32", 256): 11_330, ("float32", 1024): 44_683, ("q20", 256): 19_159, ("q20", 1024): 87_273}
"""The instructions of arm_rfft_fast_f32 and arm_rfft_q31, counted under QEMU with gcc 12.2 at -O2."""


def on_the_core(detector: Detector, precision: str, folder: Path) -> dict[str, float]:
    export(detector, out := folder / precision, "c", precision=precision, name="motor")
    fixed, vectors = precision == "q20", Vectors.of(out)
    run = emulate(build_firmware(out / "motor.c", 1, fixed, CORE, folder), CORE, vectors.rows.tobytes())
    vectors.check(run.output, CORE.cpu)
    stepped = run.instructions[detector.window : detector.window + detector.stride]
    teaching = ["motor_forget", "motor_mark_harmless", "motor_learn_block"]
    pushed = measure_blocks(out / "motor.c", vectors, CORE, folder, teaching)
    return {
        "pushed": pushed.instructions_a_sample,
        "stepped": sum(stepped) / len(stepped),
        "flash_bytes": pushed.flash_bytes,
        "ram_bytes": pushed.ram_bytes,
    }


def fft_instructions(size: int, precision: str, folder: Path) -> int:
    """The kernel stands in for a detector's step, behind the header of the export in `folder`.

    It transforms the detector's struct, and has no branch that depends on the numbers.
    """
    fixed = precision == "q20"
    number, suffix = ("int32_t", "_i32") if fixed else ("float", "")
    tables = FourierTables.of(size, (0, 1, 2), fixed)
    code = f"""
        static const {number} sines[] = {literals.initializer(tables.sines, number)};
        static const uint16_t places[] = {literals.initializer(tables.places, "uint16_t")};
        void motor_init(motor_t *d) {{ (void)d; }}
        bool motor_step{suffix}(motor_t *d, const {number} *row, motor_result{suffix}_t *result)
        {{
            const volatile int size = {size};
            ez_real_fft(({number} *)d, size, sines, places);
            return false;
        }}
    """
    source = folder / precision / "motor.c"
    source.write_text(f'#include "motor.h"\n{_kernels(code, fixed)}{code}')
    return emulate(build_firmware(source, 1, fixed, CORE, folder), CORE, bytes(4)).instructions[0]


def costs(precision: str) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        whole = on_the_core(motor(), precision, Path(folder))
        sizes = [size for each, size in CMSIS_DSP if each == precision]
        return whole | {f"fft {size}": fft_instructions(size, precision, Path(folder)) for size in sizes}


def main() -> None:
    runs = Runs("spectral_core", __doc__)
    found = {precision: runs.get(precision, costs, precision) for precision in ("float32", "q20")}
    columns = {
        "Instructions a sample, by `NAME_push`": "{pushed:.0f}",
        "By `NAME_step`": "{stepped:.0f}",
        "Flash, KB": kilobytes("flash_bytes"),
        "RAM, KB": kilobytes("ram_bytes"),
    }
    publish(PAGE, "spectral_core", table(["Precision"], columns, found.items()))
    rows = [
        (precision, size, found[precision] and {"ours": found[precision][f"fft {size}"], "theirs": theirs})
        for (precision, size), theirs in CMSIS_DSP.items()
    ]
    columns = {
        "Instructions": "{ours:,}",
        "Over CMSIS-DSP's": lambda run: f"{run['ours'] / run['theirs']:.2f}x",
    }
    publish(PAGE, "spectral_fft", table(["Precision", "Points"], columns, rows))


if __name__ == "__main__":
    main()
