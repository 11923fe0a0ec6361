"""Measures NAME_push on an emulated Arm or RISC-V core, in blocks such as DMA delivers."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgezoo.core.errors import CheckError
from edgezoo.export.benchmark.targets.cores import Core
from edgezoo.export.benchmark.targets.emulator import EmulatedDetector
from edgezoo.export.benchmark.vectors import Vectors
from edgezoo.runtime.machine.rounding import FRAMED_CHANGES

BLOCK_SAMPLES = 256
LEAST_STRIDES = 4
NOISE_COUNTS = 1000


class BlockCost(NamedTuple):
    instructions_a_sample: float
    flash_bytes: int
    ram_bytes: int
    """With the stack, and without the block."""


def push_entry_point(source: Path, vectors: Vectors) -> str | None:
    """None where the export takes no blocks."""
    name = f"{vectors.name}_push{'_i32' * vectors.is_integer}"
    return name if f"bool {name}(".encode() in source.with_suffix(".h").read_bytes() else None


def measure_blocks(
    source: Path, vectors: Vectors, core: Core, scratch: Path, also_linked: Sequence[str] = ()
) -> BlockCost:
    """Pushes noise, and counts whole strides after the warm-up. The sizes include `also_linked` functions."""
    spec, channels = vectors.spec, len(vectors.spec.channels)
    device = EmulatedDetector(source, vectors, core, scratch, [f"-DBLOCK={BLOCK_SAMPLES}"], also_linked)
    # The opening samples also settle how the readings are rounded.
    warm_blocks = math.ceil(max(spec.first_verdict_rows, 2 * FRAMED_CHANGES) / BLOCK_SAMPLES)
    samples = LEAST_STRIDES * math.ceil(BLOCK_SAMPLES / spec.stride) * spec.stride
    shape = warm_blocks * BLOCK_SAMPLES + samples, channels
    noise = np.random.default_rng(0).integers(-NOISE_COUNTS, NOISE_COUNTS, shape).astype("<i2")
    verdicts, run = device.run(noise)
    if not verdicts["valid"][warm_blocks:].all():
        raise CheckError(f"On {core.cpu} blocks give no verdict. Export it again if it was edited.")
    instructions = sum(run.instructions[warm_blocks:]) / samples
    return BlockCost(
        instructions, len(device.firmware.flash), device.ram_bytes(run) - noise[:BLOCK_SAMPLES].nbytes
    )
