"""Which rows of a source became which rows of a series, so that verdicts can be laid back on the source.

The reader only notes each step that it takes. The links are worked out when someone asks for them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from edgezoo.core.arrays import Array

if TYPE_CHECKING:
    import polars as pl

NOWHERE = -1


class Links(NamedTuple):
    """Row `rows[i]` of the source went into the rows from `first[i]` to `last[i]` of the series."""

    rows: Array
    """Ascending. Those of other series are not among them."""
    first: Array
    """NOWHERE for a row that the reader could not use."""
    last: Array


@dataclass(frozen=True, eq=False)
class Origin:
    height: int
    """The rows of the source."""
    length: int
    """The rows of the series."""
    time: Array | None = None
    """[height]: the time that was read from each row of the source."""
    zone: Any = None
    """The time zone that the source has its times in."""
    has_durations: bool = False
    """Whether the source has its times as durations, which the reader makes seconds."""
    index: Any = None
    """The index of a pandas source."""
    clock: "tuple[pl.Series, ...]" = ()
    """The columns of a polars source that hold its time, as they were given."""
    names: "tuple[pl.Series, ...]" = ()
    """Likewise, those that say which sensor or device a row belongs to."""
    steps: tuple[Callable[[Links], Links], ...] = ()

    @classmethod
    def of(cls, rows: int, time: Array | None = None) -> Self:
        """One to one."""
        return cls(rows, rows, time)

    def moved(self, places: Array, length: int) -> Self:
        """Row i is now row `places[i]` of `length`. Several may share a place, and one may go NOWHERE."""
        return self._then(partial(_moved, places), length)

    def narrowed(self, rows: Array | range) -> Self:
        """Only these rows, which ascend, belong to the series."""
        return self._then(partial(_narrowed, rows), len(rows))

    def unpacked(self, samples: int) -> Self:
        """Each row has become so many."""
        return self._then(partial(_unpacked, samples), self.length * samples)

    def links(self) -> Links:
        rows = np.arange(self.height)
        links = Links(rows, rows, rows)
        for step in self.steps:
            links = step(links)
        return links

    def _then(self, step: Callable[[Links], Links], length: int) -> Self:
        return replace(self, steps=(*self.steps, step), length=length)


def _moved(places: Array, links: Links) -> Links:
    first, last = (np.where(at == NOWHERE, NOWHERE, places[at]) for at in (links.first, links.last))
    return Links(links.rows, first, last)


def _narrowed(rows: Array | range, links: Links) -> Links:
    kept = np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows.astype(np.int64)
    first, last = np.searchsorted(kept, links.first), np.searchsorted(kept, links.last, "right") - 1
    inside = first <= last
    return Links(links.rows[inside], first[inside], last[inside])


def _unpacked(samples: int, links: Links) -> Links:
    return Links(links.rows, links.first * samples, (links.last + 1) * samples - 1)
