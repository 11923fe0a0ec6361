"""The back ends by name. Each is imported when it is used."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from edgezoo.export.graph.ir import Graph, Op
from edgezoo.export.job import Job


@dataclass(frozen=True)
class Format:
    write: Callable[[Job, Path], None]
    suffix: str
    """Empty for a format that is a folder."""
    precisions: tuple[str, ...]
    """The first is the default."""
    simulate: Callable[[Job, Path], dict[str, Any]] | None = None
    """For hardware, which cannot be loaded: runs its test bench against the model of its arithmetic."""
    check_graph: Callable[[Graph], None] = lambda graph: None
    """Refuses a detector that the format has no form of."""
    files: tuple[str, ...] = ()
    """What it wrote into a folder whose manifest lists no files, with {} for the name."""
    write_in_float: Callable[[Job, Path], None] | None = None
    """For int8 whose integer arithmetic loses too much: the same weights, with float32 arithmetic."""


def _write_onnx(job: Job, path: Path, in_integers: bool = True) -> None:
    from edgezoo.export.backends.onnx import to_onnx

    path.write_bytes(to_onnx(job.graph, in_integers))


def _write_tflite(job: Job, path: Path) -> None:
    from edgezoo.export.backends.tflite.writer import to_tflite

    path.write_bytes(to_tflite(job.graph))


def _write_c(job: Job, folder: Path) -> None:
    from edgezoo.export.backends.c.folder import write

    write(job, folder)


def _write_verilog(job: Job, folder: Path) -> None:
    from edgezoo.export.backends.verilog import write

    write(job, folder)


def _simulate_verilog(job: Job, folder: Path) -> dict[str, Any]:
    from edgezoo.export.backends.verilog import verify

    return verify(job, folder)


def _check_for_verilog(graph: Graph) -> None:
    from edgezoo.export.backends.verilog.structure import refusal

    if not any(node.op == Op.RLS for node in graph.nodes):
        raise refusal(graph)


_C_FILES = (
    "{}.c", "{}.h", "CMakeLists.txt", "library.properties", "extras/binding.c", "extras/self_test.c",
    "examples/self_test/self_test.ino", "examples/self_test/self-test.h",
)  # fmt: skip
_VERILOG_FILES = (
    "{}_top.v", "{}_core.v", "{}_alu.v", "{}_mac.v", "{}_scalar_unit.v", "{}_smoother.v", "{}_tanh.v",
    "{}_input_memory.v", "{}_weight_memory.v", "{}_tb.v", "{}_vectors.hex", "{}_scaling.mem", "{}_tanh.mem",
    "{}_weights_x1.mem", "{}_weights_x2.mem", "{}_weights_x4.mem", "{}_weights_x8.mem",
)  # fmt: skip

FORMATS = {
    "onnx": Format(
        _write_onnx, ".onnx", ("float32", "int8"), write_in_float=partial(_write_onnx, in_integers=False)
    ),
    "tflite": Format(_write_tflite, ".tflite", ("float32", "int8")),
    "c": Format(_write_c, "", ("float32", "int8", "q20"), files=_C_FILES),
    "verilog": Format(_write_verilog, "", ("q20",), _simulate_verilog, _check_for_verilog, _VERILOG_FILES),
}
