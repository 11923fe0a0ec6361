"""Runs an exported C folder, by compiling it for this machine."""

from __future__ import annotations

import ctypes
import itertools
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from edgezoo.core.arrays import Array, Floats
from edgezoo.core.errors import InputError
from edgezoo.runtime.engine import Steps
from edgezoo.runtime.engines.compiler import host_compiler, load_library
from edgezoo.runtime.manifest import MANIFEST, read_manifest

BINDING = "extras/binding.c"
CACHE_LINE = 64
# A step's alarm and validity as arrays, by their two bytes. They are read-only, so calls can share them.
_FLAGS = {
    int.from_bytes(pair, sys.byteorder): tuple(np.frombuffer(pair, bool).reshape(2, 1))
    for pair in map(bytes, itertools.product((0, 1), repeat=2))
}


class CEngine:
    format = "c"

    def __init__(self, folder: Path) -> None:
        manifest = read_manifest(folder)
        spec = self.spec = manifest.spec
        sources = [folder / f"{manifest.name}{suffix}" for suffix in (".c", ".h")]
        for path in (*sources, folder / BINDING):
            if not path.is_file():
                raise InputError(f"{path} is missing. Copy the whole folder, or export again.")
        self._files = {
            path.relative_to(folder).as_posix(): path.read_bytes()
            for path in (*sources, folder / BINDING, folder / MANIFEST)
        }
        self.interpreter = f"compiled by {' '.join(Path(word).name for word in host_compiler())}"
        library = load_library(folder / BINDING, sources)
        try:
            self._bytes, *sizes = (ctypes.c_uint32 * 4).in_dll(library, "edgezoo_sizes")
            self._run = library.edgezoo_run
        except (ValueError, AttributeError) as error:
            raise InputError(f"{folder / BINDING} is damaged. Export again.") from error
        if sizes != [spec.window, len(spec.channels), spec.state_size]:
            raise InputError(f"{folder} has code that contradicts its metadata. Export it again.")
        self._run.restype = None

        # `call` works in arrays of its own, whose addresses it need not look up each time. One step is too
        # short to be worth releasing the interpreter's lock.
        self._step = ctypes.PyDLL(library._name, handle=library._handle).edgezoo_run
        self._step.restype = None
        self._lock = threading.Lock()
        self._window = np.zeros((1, spec.window, len(spec.channels)), np.float32)
        self._score, _, _, self._error, self._state = self._room_for(
            self._window, np.zeros(spec.state_size, np.float32)
        )
        flags, self._workspace = np.zeros(2, bool), self._new_workspace()
        self._flags = flags.view(np.uint16).data
        outputs = Steps(self._score, flags[:1], flags[1:], self._error, self._state)
        self._batch = ctypes.byref(_batch(self._window, outputs, self._workspace))

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_files, (self._files,)

    def call(self, window: Floats, state: Floats) -> Sequence[Array]:
        self._lock.acquire()  # `with` takes as long as a small model's step.
        try:
            self._window[...] = window
            if not self.spec.state_size:
                self._step(self._batch)
                alarm, valid = _FLAGS[self._flags[0]]
                return self._score.copy(), alarm, valid, self._error.copy()
            self._state[...] = state
            self._step(self._batch)
            alarm, valid = _FLAGS[self._flags[0]]
            return self._score.copy(), alarm, valid, self._error.copy(), self._state.copy()
        finally:
            self._lock.release()

    def run(self, windows: Floats, state: Floats) -> Steps:
        if windows.shape[1:] != self._window.shape[1:] or state.shape != (self.spec.state_size,):
            raise ValueError(f"windows {windows.shape} and state {state.shape} do not fit this detector")
        windows, workspace = np.ascontiguousarray(windows, np.float32), self._new_workspace()
        steps = self._room_for(windows, state)
        self._run(_batch(windows, steps, workspace))
        return steps

    @staticmethod
    def _room_for(windows: Floats, state: Floats) -> Steps:
        count = len(windows)
        score, error = np.empty(count, np.float32), np.empty(windows.shape, np.float32)
        return Steps(score, np.empty(count, bool), np.empty(count, bool), error, state.astype(np.float32))

    def _new_workspace(self) -> Array:
        room = np.zeros(self._bytes + CACHE_LINE, np.uint8)
        return room[-room.ctypes.data % CACHE_LINE :]


def _from_files(files: Mapping[str, bytes]) -> CEngine:
    """A copy is built from the sources, as it may be for another machine."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(content)
        return CEngine(Path(folder))


def _batch(windows: Floats, steps: Steps, workspace: Array) -> ctypes.Array[ctypes.c_size_t]:
    """The binding's ez_batch. The arrays must outlive it."""
    return (ctypes.c_size_t * 8)(*(array.ctypes.data for array in (windows, *steps, workspace)), len(windows))
