"""Scores lines as they arrive, in constant memory."""

import signal
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from edgezoo.runtime.stream import Stream
from edgezoo.scoring.scorer import Scorer, read_settings
from edgezoo.scoring.table import csv_header, csv_line

SAVE_EVERY_SECONDS = 5.0
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def resumed_stream(scorer: Scorer, state: Path | None) -> Stream:
    """The stream saved in `state`, or a fresh one if there is no such file yet."""
    return scorer.stream(state if state is not None and state.exists() else None)


def score_live(
    scorer: Scorer,
    source: BinaryIO,
    sink: BinaryIO,
    settings: Mapping[str, Any],
    state: Path | None,
    header: bool = True,
) -> None:
    """Write a verdict for each row until the source ends, the sink closes or a stop signal comes.

    `state` is saved every few seconds and at the end, always between two rows.
    """
    from edgezoo.data.live import read_lines

    stream = resumed_stream(scorer, state)
    saved_at, timed = -SAVE_EVERY_SECONDS, None
    with _Stopper() as stopper:
        try:
            for number, row in enumerate(
                read_lines(source, scorer.channels, read_settings(scorer, settings))
            ):
                with stopper.held_back():
                    verdict = stream.step(row.values, row.time)
                if timed is None:
                    timed = row.time is not None
                    sink.write(csv_header(timed) if header else b"")
                sink.write(csv_line(row.time if timed else number, verdict))
                sink.flush()
                if state is not None and time.monotonic() - saved_at > SAVE_EVERY_SECONDS:
                    stream.save(state)
                    saved_at = time.monotonic()
        except (KeyboardInterrupt, BrokenPipeError):
            pass
        finally:
            if state is not None:
                with suppress(KeyboardInterrupt), stopper.held_back():
                    stream.save(state)


class _Stopper:
    """Turns Ctrl-C and SIGTERM into KeyboardInterrupt, but never in the middle of a step."""

    def __enter__(self) -> "_Stopper":
        self._busy = self._asked = False
        self._earlier = {number: signal.signal(number, self._on_signal) for number in STOP_SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, handler)

    def _on_signal(self, *_: object) -> None:
        self._asked = True
        if not self._busy:
            raise KeyboardInterrupt

    @contextmanager
    def held_back(self) -> Iterator[None]:
        self._busy = True
        try:
            yield
        finally:
            self._busy = False
        if self._asked:
            raise KeyboardInterrupt
