"""Parquet is unpacked in a child process: one wrong byte can make polars panic or abort the interpreter."""

import io
import os
import subprocess
import sys

import polars as pl

from edgezoo.data.table import check_size
from edgezoo.runtime.errors import InputError

_TOO_LARGE = 3


def parquet_frame(data: bytes, source: str) -> pl.DataFrame:
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=data,
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        check=False,
    )
    if child.returncode == _TOO_LARGE:
        rows, columns = map(int, child.stdout.split())
        check_size(rows, columns, source)
    if child.returncode:
        raise InputError(
            f"{source} is not a readable Parquet file: it is damaged, cut off, or too large for this "
            "machine's memory. Copy or export it again."
        )
    return pl.read_ipc_stream(child.stdout)


def _unpack() -> None:
    query = pl.scan_parquet(io.BytesIO(sys.stdin.buffer.read()))
    rows, columns = query.select(pl.len()).collect().item(), len(query.collect_schema())
    try:
        check_size(rows, columns, "")
    except InputError:
        sys.stdout.write(f"{rows} {columns}")
        sys.exit(_TOO_LARGE)
    query.collect().write_ipc_stream(sys.stdout.buffer)


if __name__ == "__main__":
    _unpack()
