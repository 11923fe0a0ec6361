"""The runtime as one zipapp, and running it in a process of its own."""

import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Sequence
from pathlib import Path

import edgezoo
from edgezoo.core.errors import CheckError, InputError
from edgezoo.core.files import PathLike, whole_file

TIMEOUT_SECONDS = 1800


def write_runtime(path: PathLike) -> None:
    """Write the file that runs artifacts on a machine with Python 3.9+, numpy and their interpreter.

    Args:
        path: The file to write, which Python runs as a program.

    Example:
        >>> from edgezoo.export import write_runtime
        >>> write_runtime("edgezoo-runtime.pyz")
    """
    source = Path(edgezoo.__file__).parent
    with whole_file(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__main__.py", Path(__file__).with_name("runtime_main.py").read_bytes())
        archive.writestr("edgezoo/__init__.py", "")
        for module in sorted(path for name in ("core", "runtime") for path in (source / name).rglob("*.py")):
            archive.writestr(f"edgezoo/{module.relative_to(source).as_posix()}", module.read_bytes())


def run_runtime(*arguments: PathLike, python: PathLike = sys.executable) -> str:
    """What a runtime command prints. An interpreter that crashes takes only that process with it."""
    with tempfile.TemporaryDirectory() as folder:
        write_runtime(app := Path(folder, "edgezoo-runtime.pyz"))
        return runtime_output(run_patiently([python, app, *arguments]))


def run_patiently(command: Sequence[PathLike], stdin: bytes = b"") -> "subprocess.CompletedProcess[bytes]":
    try:
        return subprocess.run(command, input=stdin, capture_output=True, timeout=TIMEOUT_SECONDS)
    except subprocess.TimeoutExpired:
        raise CheckError(f"The runtime did not finish in {TIMEOUT_SECONDS} s. Try a smaller model.") from None


def runtime_output(done: "subprocess.CompletedProcess[bytes]", where: str = "") -> str:
    """What the runtime printed, or its error raised again here. `where` opens the message."""
    last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    if done.returncode in (1, 2) and last_words.startswith("error: "):
        raise (InputError if done.returncode == 2 else CheckError)(where + last_words.removeprefix("error: "))
    if done.returncode:
        raise CheckError(f"{where}The runtime failed with exit code {done.returncode}: {last_words}")
    return done.stdout.decode(errors="replace")
