"""Measuring memory in a process of its own, on Linux."""

import ctypes
import gc
import multiprocessing
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from edgezoo.core.arrays import Floats

Result = TypeVar("Result")


def waves(rows: int, channels: int = 8) -> Floats:
    values = np.random.default_rng(0).standard_normal((rows, channels), np.float32)
    for channel, column in enumerate(values.T):
        column[:] = 0.1 * column + np.sin(np.arange(rows) / (5 + 3 * channel))
    return values


def in_fresh_process(function: Callable[..., Result], *arguments: Any) -> Result:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


@contextmanager
def memory_added() -> Iterator[list[int]]:
    """Afterwards the list holds how many bytes the block's peak lay above its start."""

    def status(field: str) -> int:
        return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])

    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # Or the block could reuse freed memory unseen.
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before, added = status("VmRSS"), list[int]()
    yield added
    added.append(status("VmHWM") - before)
