"""Runs that measure no time, and so can share the machine's cores."""

import argparse
import contextlib
import io
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any, Self

from benchmarks.runs import Figures, Runs, measured


class SharedRuns(Runs):
    """With --workers, the tables are first made only to learn which runs they lack."""

    _wanted: dict[str, tuple[Any, ...]] | None = None
    """The function and arguments of each run that is lacking. None unless they are being collected."""

    def add_options(self, parser: argparse.ArgumentParser) -> None:
        super().add_options(parser)
        parser.add_argument("--workers", type=int, default=1, help="how many runs to do at once")

    def fill(self, tables: Callable[[Self], None]) -> None:
        """Do the runs that `tables` asks for, and let it publish them."""
        while self._options.workers > 1 and (wanted := self._lacking(tables)):
            self._share(wanted)
        tables(self)

    @property
    def is_alone(self) -> bool:
        """Whether no worker is still to run. Only then may a benchmark measure time or draw a picture."""
        return self._wanted is None

    def _lacking(self, tables: Callable[[Self], None]) -> dict[str, tuple[Any, ...]]:
        self._wanted = wanted = {}
        with contextlib.redirect_stdout(io.StringIO()):
            tables(self)
        self._wanted = None
        return wanted

    def _do(self, key: str, run: Callable[..., Figures], *arguments: Any) -> None:
        if self._wanted is None:
            super()._do(key, run, *arguments)
        else:
            self._wanted[key] = (run, *arguments)

    def _share(self, wanted: dict[str, tuple[Any, ...]]) -> None:
        """A run that fails costs no other its figures."""
        self._save()  # Without the runs that are to be done again, which --resume must not take for new.
        os.environ.setdefault("OMP_NUM_THREADS", "1")
        pool = ProcessPoolExecutor(self._options.workers, multiprocessing.get_context("spawn"))
        try:
            keys = {pool.submit(measured, *call): key for key, call in wanted.items()}
            for finished in as_completed(keys):
                if finished.exception() is None:
                    self._keep(keys.pop(finished), *finished.result())
        finally:
            pool.shutdown(cancel_futures=True)
        if keys:
            failed = ", ".join(keys.values())
            message = f"These runs failed: {failed}. The rest are saved, for --resume or --publish."
            raise RuntimeError(message) from next(iter(keys)).exception()
