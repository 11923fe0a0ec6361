"""Finds the smallest arena in which TFLite Micro runs a file, by trying."""

from __future__ import annotations

import os
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from edgezoo.core.errors import CheckError
from edgezoo.runtime.engines.tflite import TfliteMicroEngine
from edgezoo.runtime.measure.timing import latency, plausible_rows

ALIGNMENT = 16
AMPLE_ARENA = 1 << 30  # Pages that are never touched cost nothing.
STATEFUL_STEPS = 32  # So that each branch of a model that takes turns has run.


def measure_micro(path: Path) -> dict[str, Any]:
    """The arena, and the latency on this machine. Needs a process of its own."""
    try:
        engine = TfliteMicroEngine(path, AMPLE_ARENA)
        expected = _outputs(engine)
    except RuntimeError as error:
        raise CheckError(f"TFLite Micro cannot run this file ({error}). Try --format c.") from error
    fails, runs = 0, 1024
    while runs < AMPLE_ARENA and not _runs_in(path, runs, expected):
        fails, runs = runs, 2 * runs
    while runs - fails > ALIGNMENT:
        middle = (fails + runs) // 2
        fails, runs = (fails, middle) if _runs_in(path, middle, expected) else (middle, runs)
    return {
        "arena_bytes": runs,
        "estimated_32_bit_arena_bytes": _used_in_32_bits(engine),
        **latency(engine, 0.2),
    }


def _used_in_32_bits(engine: TfliteMicroEngine) -> int | None:
    """What stays in use once the tensors are planned, with the structs of pointers at half their size."""
    with tempfile.TemporaryFile() as log:
        stderr = os.dup(2)
        try:
            os.dup2(log.fileno(), 2)
            engine.micro.print_allocations()
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
        log.seek(0)
        printed = log.read().decode(errors="replace")
    total = re.search(r"allocation total (\d+)", printed)
    pointers = re.findall(r"'(?:\w* ?TfLite\w*Tensor data|NodeAndRegistration struct)' used (\d+)", printed)
    return int(total[1]) - sum(map(int, pointers)) // 2 if total and pointers else None


def _outputs(engine: TfliteMicroEngine) -> bytes:
    spec = engine.spec
    steps = STATEFUL_STEPS if spec.state_size else 2
    windows = plausible_rows(spec, steps * spec.window).reshape(steps, spec.window, -1)
    return b"".join(part.tobytes() for part in engine.run(windows, np.zeros(spec.state_size, np.float32)))


def _runs_in(path: Path, arena_bytes: int, expected: bytes) -> bool:
    # Short of memory, the interpreter may abort or crash, so each try has a process of its own.
    child = os.fork()
    if child:
        return os.waitpid(child, 0)[1] == 0
    try:
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        os._exit(_outputs(TfliteMicroEngine(path, arena_bytes)) != expected)
    finally:
        os._exit(1)
