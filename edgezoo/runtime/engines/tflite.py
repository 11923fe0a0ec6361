"""Runs a TFLite artifact in LiteRT, tflite-runtime or TFLite Micro."""

from __future__ import annotations

import ctypes
import importlib
import os
import struct
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from edgezoo.core.arrays import Array, Floats
from edgezoo.core.errors import InputError
from edgezoo.runtime.engine import Steps
from edgezoo.runtime.engines.levels import FileEngine
from edgezoo.runtime.engines.refusal import refusal
from edgezoo.runtime.engines.stepwise import OUTPUTS
from edgezoo.runtime.spec import METADATA_KEY, Spec

LEAST_BOUND = 8  # Fewer steps do not repay finding the tensors' memory.


class TfliteEngine(FileEngine):
    """LiteRT, or tflite-runtime where only that is installed."""

    format = "tflite"

    def __init__(self, path: Path, content: bytes | None = None) -> None:
        package = _first_installed("ai_edge_litert", "tflite_runtime")
        self.interpreter = f"{package.__name__.replace('_', '-')} {package.__version__}"
        content = path.read_bytes() if content is None else content
        self._source = (path, content)
        super().__init__(read_spec(content, path))
        self._lock = threading.Lock()  # The interpreter has one set of tensors.
        try:
            module = importlib.import_module(f"{package.__name__}.interpreter")
            self._interpreter = module.Interpreter(model_content=content, num_threads=1)
            inputs = self._interpreter.get_input_details()
            self.bare_spec.check_inputs([list(entry["shape"]) for entry in inputs], path)
            self._interpreter.allocate_tensors()
        except InputError:
            raise
        except (ValueError, RuntimeError) as error:
            raise refusal(self.interpreter, path, error) from error
        self._inputs = [entry["index"] for entry in inputs]
        self._outputs = [entry["index"] for entry in self._interpreter.get_output_details()]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._source

    def bare_call(self, window: Floats, state: Floats) -> Sequence[Array]:
        with self._lock:
            for index, value in zip(self._inputs, (window, state)):
                self._interpreter.set_tensor(index, value)
            self._interpreter.invoke()
            return [self._interpreter.get_tensor(index) for index in self._outputs]

    def bare_run(self, windows: Floats, state: Floats) -> Steps:
        """Copies straight to and from the tensors, as `set_tensor` and `get_tensor` can outlast a step."""
        if len(windows) < LEAST_BOUND or not self._tensors_stay_put:
            return super().bare_run(windows, state)
        count, source = len(windows), np.ascontiguousarray(windows, np.float32).data.cast("B")
        scores, errors = np.empty(count, np.float32), np.empty(windows.shape, np.float32)
        alarms, valids = np.empty(count, bool), np.empty(count, bool)
        all_scores, all_errors = scores.data, errors.data.cast("B")
        all_alarms, all_valids = alarms.data, valids.data
        size, invoke, nothing = len(source) // count, self._interpreter.invoke, memoryview(bytearray())
        with self._lock:
            window, held = [*map(self._memory, self._inputs), nothing][:2]
            score, alarm, valid, error, following = [*map(self._memory, self._outputs), nothing][:5]
            number: Any = score.cast("f")
            held[:] = state.tobytes()
            for step, at in enumerate(range(0, len(source), size)):
                window[:] = source[at : at + size]
                invoke()
                all_scores[step], all_alarms[step], all_valids[step] = number[0], alarm[0], valid[0]
                all_errors[at : at + size], held[:] = error, following
            return Steps(scores, alarms, valids, errors, np.frombuffer(following, np.float32).copy())

    @cached_property
    def _tensors_stay_put(self) -> bool:
        """They do if all shapes are fixed, as in our files. Otherwise a step allocates, or moves, some."""

        def addresses() -> list[int]:
            return [self._interpreter.tensor(index)().ctypes.data for index in self._inputs + self._outputs]

        with self._lock, suppress(ValueError):
            before = addresses()
            self._interpreter.invoke()
            return addresses() == before
        return False

    def _memory(self, index: int) -> memoryview:
        """The interpreter refuses to run while one of its own views exists."""
        view = self._interpreter.tensor(index)()
        return memoryview((ctypes.c_ubyte * view.nbytes).from_address(view.ctypes.data)).cast("B")


class TfliteMicroEngine(FileEngine):
    """TFLite Micro, built for the host. It can abort, so it is for a process of its own."""

    format = "tflite"
    interpreter = "tflite-micro"

    def __init__(self, path: Path, arena_bytes: int = 64 << 20) -> None:
        _first_installed("tflite_micro")
        content = path.read_bytes()
        super().__init__(read_spec(content, path))
        runtime = importlib.import_module("tflite_micro.python.tflite_micro.runtime")
        with _logged_reason():
            self.micro = runtime.Interpreter.from_bytes(content, arena_size=arena_bytes)

    def bare_call(self, window: Floats, state: Floats) -> Sequence[Array]:
        self.micro.set_input(window, 0)
        if len(state):
            self.micro.set_input(state, 1)
        self.micro.invoke()
        return [self.micro.get_output(index) for index in range(len(OUTPUTS) - (not len(state)))]


@contextmanager
def _logged_reason() -> Iterator[None]:
    """TFLite Micro gives its reason on stderr, and not in its error."""
    with tempfile.TemporaryFile() as log:
        stderr = os.dup(2)
        os.dup2(log.fileno(), 2)
        try:
            yield
        except RuntimeError as error:
            log.seek(0)
            raise RuntimeError(
                " ".join([*log.read().decode(errors="replace").split(), str(error)])
            ) from error
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)


def _first_installed(*packages: str) -> Any:
    for package in packages:
        try:
            return importlib.import_module(package)
        except ImportError:
            continue
    raise InputError(
        f"Running a TFLite file needs an interpreter: pip install {packages[0].replace('_', '-')}"
    )


def read_spec(content: bytes, path: Path) -> Spec:
    """Find our metadata entry. tflite-runtime has no schema classes, so this walks the flatbuffer itself."""
    buffers_field, metadata_field = 4, 6

    def follow(at: int) -> int:
        return at + int(struct.unpack_from("<I", content, at)[0])

    def field(table: int, number: int) -> int:
        vtable = table - struct.unpack_from("<i", content, table)[0]
        slot = 4 + 2 * number
        present = slot < struct.unpack_from("<H", content, vtable)[0]
        offset = int(struct.unpack_from("<H", content, vtable + slot)[0]) if present else 0
        if not offset:
            raise KeyError(number)
        return table + offset

    def vector(table: int, number: int, item_bytes: int) -> range:
        start = follow(field(table, number))
        return range(
            start + 4, start + 4 + item_bytes * struct.unpack_from("<I", content, start)[0], item_bytes
        )

    def text(table: int) -> bytes:
        span = vector(table, 0, 1)
        return content[span.start : span.stop]

    if content[4:8] != b"TFL3":
        raise InputError(f"{path} is not a TFLite file. Make one with `edgezoo export`.")
    try:
        model = follow(0)
        for entry in map(follow, vector(model, metadata_field, 4)):
            if text(entry) == METADATA_KEY.encode():
                number = struct.unpack_from("<I", content, field(entry, 1))[0]
                return Spec.from_json(text(follow(vector(model, buffers_field, 4)[number])), path)
    except (struct.error, KeyError, IndexError):
        pass
    raise InputError(f"{path} has no edgezoo metadata, or is damaged. Make it with `edgezoo export`.")
