"""Runs firmware in unicorn, as the host at the other end of its semihosting calls."""

import ctypes
import enum
import functools
import io
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import unicorn
from unicorn import arm_const as arm
from unicorn import riscv_const as riscv
from unicorn.unicorn_py3.unicorn import uclib

from edgezoo.core.arrays import Array
from edgezoo.core.errors import CheckError
from edgezoo.export.benchmark.targets.cores import Core
from edgezoo.export.benchmark.targets.firmware import Firmware, build_firmware
from edgezoo.export.benchmark.vectors import Vectors
from edgezoo.runtime.engines.compiler import load_library

TIMEOUT_SECONDS = 600
PAINT = b"\xa5"
PAGE = 4096
SYSTEM_CONTROL = 0xE000_E000
NOWHERE = 0xFFFF_FFFE
SYS_WRITE, SYS_READ, SYS_EXIT = 0x05, 0x06, 0x18


class _Registers(NamedTuple):
    operation: int
    argument: int
    stack: int
    counter: int


_ARM = _Registers(arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R1, arm.UC_ARM_REG_SP, arm.UC_ARM_REG_PC)
_RISCV = _Registers(
    riscv.UC_RISCV_REG_A0, riscv.UC_RISCV_REG_A1, riscv.UC_RISCV_REG_SP, riscv.UC_RISCV_REG_PC
)
_BKPT, _EBREAK = bytes.fromhex("abbe"), bytes.fromhex("73001000")


@dataclass(frozen=True)
class EmulatorRun:
    output: bytes
    instructions: list[int]
    """For each row: those of the detector's step and all that it calls."""
    stack_bytes: int
    """The deepest that the stack went, rounded up as the ABI aligns it."""


class _Meter(ctypes.Structure):
    """As in meter.c."""

    _fields_ = (
        ("instructions", ctypes.c_uint64),
        ("flash", ctypes.c_char_p),
        ("read_register", ctypes.c_void_p),
        ("stack_register", ctypes.c_int),
        ("is_thumb", ctypes.c_int),
        ("flash_start", ctypes.c_uint32),
        ("counted_from", ctypes.c_uint32),
        ("counted_to", ctypes.c_uint32),
        ("lowest_stack", ctypes.c_uint32),
    )


class Call(enum.IntFlag):
    """What firmware.c does with a sample when it is built with CALLS. With none of them it steps."""

    LEARN = 1
    SAVE = 2
    POWER_CYCLE = 4
    RESTART = 8


class EmulatedDetector:
    """An export's C on an emulated core, called as firmware would call it."""

    def __init__(
        self,
        source: Path,
        vectors: Vectors,
        core: Core,
        scratch: Path,
        flags: Sequence[str] = (),
        also_linked: Sequence[str] = (),
    ) -> None:
        """`flags` choose what firmware.c calls, and the sizes include the `also_linked` functions."""
        flags = [*flags, *(f"-Wl,-u,{name}" for name in also_linked)]
        self.firmware = build_firmware(
            source, len(vectors.spec.channels), vectors.is_integer, core, scratch, flags=flags
        )
        self._core, self._vectors = core, vectors

    def run(self, samples: Array, metered: bool = True) -> tuple[Array, EmulatorRun]:
        """From a reset. Returns the verdicts too."""
        run = emulate(self.firmware, self._core, samples.tobytes(), metered)
        return np.frombuffer(run.output, self._vectors.verdicts.dtype), run

    def call(self, calls: Array, rows: Array) -> Array:
        """The verdicts of a build with CALLS, given a `Call` for each row."""
        words = np.column_stack([calls.astype("<u4"), rows.astype(self._vectors.rows.dtype).view("<u4")])
        return self.run(words, metered=False)[0]

    def ram_bytes(self, run: EmulatorRun) -> int:
        """With the stack that the run took."""
        return self.firmware.ram_bytes - self.firmware.stack_bytes + run.stack_bytes


def emulate(firmware: Firmware, core: Core, rows: bytes, metered: bool = True) -> EmulatorRun:
    """Run from reset until the rows are used up. A fault is a CheckError.

    Unless it is `metered` it is quicker, and counts no instructions.
    """
    machine = _machine(firmware, core)
    thumb = core.family == "arm"
    registers, trap = (_ARM, _BKPT) if thumb else (_RISCV, _EBREAK)
    meter = (
        _attach_meter(machine, firmware, registers.stack, thumb) if metered else _Meter(lowest_stack=NOWHERE)
    )
    source, output = io.BytesIO(rows), bytearray()
    instructions: list[int] = []
    endings: list[str | None] = []

    def on_trap(*_: Any) -> None:
        operation = machine.reg_read(registers.operation)
        if operation == SYS_EXIT:
            end(None)
            return
        _, address, size = struct.unpack("<3I", machine.mem_read(machine.reg_read(registers.argument), 12))
        left_over = 0
        if operation == SYS_READ:
            row = source.read(size)
            machine.mem_write(address, row)
            left_over, meter.instructions = size - len(row), 0
        elif operation == SYS_WRITE:
            output.extend(machine.mem_read(address, size))
            instructions.append(meter.instructions)
        machine.reg_write(registers.operation, left_over)
        machine.reg_write(registers.counter, machine.reg_read(registers.counter) + len(trap) | thumb)

    def end(fault: str | None) -> None:
        endings.append(fault)
        machine.emu_stop()

    harness = firmware.flash[: firmware.symbols["bench_code_end"] - firmware.flash_start]
    for at in range(0, len(harness), 2):
        if harness.startswith(trap, at):
            address = firmware.flash_start + at
            machine.hook_add(unicorn.UC_HOOK_CODE, on_trap, begin=address, end=address)
    machine.hook_add(unicorn.UC_HOOK_INTR, lambda _, number, __: end(f"exception {number}"))
    stack_top = firmware.symbols["bench_stack_top"]
    machine.reg_write(registers.stack, stack_top)
    try:
        machine.emu_start(
            firmware.symbols["bench_reset"], NOWHERE, timeout=TIMEOUT_SECONDS * unicorn.UC_SECOND_SCALE
        )
    except unicorn.UcError as error:
        endings.append(str(error))
    if fault := (endings or [f"no end after {TIMEOUT_SECONDS} s"])[0]:
        raise CheckError(f"The firmware stopped on {core.cpu} at row {len(instructions)}: {fault}.")

    if meter.lowest_stack < firmware.ram_start:  # Nothing was written there, but an interrupt would do so.
        raise CheckError(f"The firmware on {core.cpu} moved its stack into UNMAPPED memory.")

    # Paint misses what is reserved but never written; the meter misses what one block pushes and pops.
    written = len(machine.mem_read(firmware.ram_start, firmware.stack_bytes).lstrip(PAINT))
    deepest = max(written, stack_top - meter.lowest_stack)
    return EmulatorRun(bytes(output), instructions, _round_up(deepest, 8 if thumb else 16))


def _machine(firmware: Firmware, core: Core) -> Any:
    code, data = unicorn.UC_PROT_READ | unicorn.UC_PROT_EXEC, unicorn.UC_PROT_READ | unicorn.UC_PROT_WRITE
    if core.family == "arm":
        machine = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)  # UC_MODE_MCLASS overrides the CPU.
        machine.ctl_set_cpu_model(getattr(arm, f"UC_CPU_ARM_{core.cpu.upper().replace('-', '_')}"))
        machine.mem_map(SYSTEM_CONTROL, PAGE, data)
    else:
        machine = unicorn.Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32)
        machine.ctl_set_cpu_model(riscv.UC_CPU_RISCV32_SIFIVE_E31)  # It has no FPU.
    machine.mem_map(firmware.flash_start, _round_up(len(firmware.flash), PAGE), code)
    machine.mem_write(firmware.flash_start, firmware.flash)
    machine.mem_map(firmware.ram_start, _round_up(firmware.ram_bytes, PAGE), data)
    machine.mem_write(firmware.ram_start, PAINT * firmware.ram_bytes)
    return machine


def _attach_meter(machine: Any, firmware: Firmware, stack_register: int, thumb: bool) -> _Meter:
    meter = _Meter(
        flash=firmware.flash,
        read_register=ctypes.cast(uclib.uc_reg_read, ctypes.c_void_p),
        stack_register=stack_register,
        is_thumb=thumb,
        flash_start=firmware.flash_start,
        counted_from=firmware.symbols["bench_code_end"],
        counted_to=firmware.flash_start + len(firmware.flash),
        lowest_stack=firmware.symbols["bench_stack_top"],
    )
    # unicorn's Python interface takes only Python hooks, so this goes to its C interface.
    hook, handle, everywhere = _meter_library().on_block, ctypes.c_size_t(), (1, 0)
    if status := uclib.uc_hook_add(
        machine._uch, ctypes.byref(handle), unicorn.UC_HOOK_BLOCK, hook, ctypes.byref(meter), *everywhere
    ):
        raise unicorn.UcError(status)
    return meter


@functools.cache
def _meter_library() -> ctypes.CDLL:
    return load_library(Path(__file__).with_name("meter.c"), [])


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
