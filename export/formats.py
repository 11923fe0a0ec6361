"""The back ends by name. Each is imported when it is used."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from edgezoo.export.job import Job


@dataclass(frozen=True)
class Format:
    write: Callable[[Job, Path], None]
    suffix: str
    """Empty for a format that is a folder."""
    precisions: tuple[str, ...]


def _write_onnx(job: Job, path: Path) -> None:
    from edgezoo.export.onnx_file import to_onnx

    path.write_bytes(to_onnx(job.graph))


def _write_tflite(job: Job, path: Path) -> None:
    from edgezoo.export.tflite_file import to_tflite

    path.write_bytes(to_tflite(job.graph))


def _write_c(job: Job, folder: Path) -> None:
    from edgezoo.export.c.folder import write

    write(job, folder)


FORMATS = {
    "onnx": Format(_write_onnx, ".onnx", ("float32", "int8")),
    "tflite": Format(_write_tflite, ".tflite", ("float32", "int8")),
    "c": Format(_write_c, "", ("float32", "int8", "q20")),
}
