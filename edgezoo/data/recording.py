"""One series of sensor readings."""

from dataclasses import dataclass, field

from edgezoo.core.arrays import Array, Flags, Floats
from edgezoo.data.origin import Origin


@dataclass(frozen=True, eq=False)
class Recording:
    """One series, in time order. `read` makes one, and so can you.

    Example:
        >>> import edgezoo, numpy as np
        >>> len(edgezoo.Recording(np.zeros((100, 2), np.float32), ["flow", "pressure"], interval=0.5))
        100
    """

    values: Floats
    """[rows, channels] in the sensors' own units; NaN is a missing reading."""
    channels: list[str]
    """The name of each column of `values`."""
    time: Array | None = None
    """[rows]: datetime64 (UTC where the source gives an offset), or float64 elapsed seconds."""
    labels: Flags | None = None
    """[rows]: true on anomalous rows."""
    name: str = "data"
    """What messages call it: the file's path, where there is one."""
    named: bool = True
    """False if the source has no column names, so that its channels are matched by position."""
    interval: float | None = None
    """The usual number of seconds between rows."""
    breaks: tuple[int, ...] = ()
    """Rows that follow a long gap in time. No window spans one."""
    left_out: dict[str, str] = field(default_factory=dict)
    """Columns that are not channels, each with the reason."""
    likely_label: str | None = None
    """A column that looks like a label and was left out, when no label was asked for."""
    example_length: int | None = None
    """The rows of one example, if the series is a run of separate examples with a break between them."""
    understood: dict[str, str] = field(default_factory=dict)
    """What the reader worked out, keyed by the setting that overrides it."""
    words: dict[str, list[str]] = field(default_factory=dict)
    """For each channel that was written in words, those that became 0, 1, 2 and so on."""
    _spare_words: dict[str, list[str]] = field(default_factory=dict, repr=False)
    """Some words of the other text columns. Another series may show that such a column is a state."""
    _origin: Origin | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.values)


def origin_of(recording: Recording) -> Origin:
    """A Recording that was made or cut by hand is its own source."""
    origin = recording._origin
    return origin if origin and origin.length == len(recording) else Origin.of(len(recording), recording.time)
