"""Says what training will do without, or will mix."""

from collections.abc import Sequence

import numpy as np

from edgezoo.core.errors import warn
from edgezoo.data import names
from edgezoo.data.columns import assignment, roles
from edgezoo.data.recording import Recording
from edgezoo.data.settings import ReadSettings
from edgezoo.data.time.rates import rate_differs
from edgezoo.runtime.gaps import true_runs
from edgezoo.scoring.stretches import Stretch
from edgezoo.zoo.model import Model

# Columns that cannot be readings, and those that the reader has warned of itself.
_UNREMARKABLE = (
    *(assignment.EMPTY, assignment.CONSTANT, assignment.UNASKED, names.NOTE),
    *(roles.TIME, roles.IDENTIFIER, roles.COUNTER, roles.STEADY),
)
DEAD_SHARE, DEAD_ROWS = 0.1, 256
UNSCORED_SHARE = 0.25


def warn_of_input(
    recordings: Sequence[Recording], series: Sequence[Sequence[Stretch]], model: Model, settings: ReadSettings
) -> None:
    """`series` has each recording's unbroken stretches of normal rows."""
    if not settings.channels:
        _warn_of_columns(recordings)
    _warn_of_rates(recordings)
    _warn_of_dead_sensors(recordings)
    first = recordings[0]
    parted = first.understood.get("name_column")
    if parted and settings.name_column is None and not first.named:
        warn(
            f"The rows are parted by their tag ({parted}), and all are learnt as the "
            "same channels. If the tags measure different things, put each in a file of its own and train on "
            "one. If they are alike, set data.name_column to that column."
        )
    _warn_of_short_examples(first.example_length, model)
    least = model.window + model.warmup
    longest = [max(map(len, stretches), default=0) for stretches in series]
    short = [(each.name, rows) for each, rows in zip(recordings, longest, strict=True) if rows < least]
    if 0 < len(short) < len(recordings):  # With none left, training stops with an error of its own.
        warn(
            f"Too short to be used in training: {', '.join(name for name, _ in short[:8])}"
            f"{f' and {len(short) - 8:,} more' if len(short) > 8 else ''}. {model.name} needs {least:,} "
            f"normal rows in a row, and finds at most {max(rows for _, rows in short):,} there. Give longer "
            "recordings, or a shorter model.window."
        )


def _warn_of_short_examples(length: int | None, model: Model) -> None:
    if length and not model.framed and UNSCORED_SHARE * length < model.warmup < length:
        warn(
            f"{model.name} is made for unbroken streams, and gives no score in the first {model.warmup:,} of "
            f"each example's {length:,} rows. Name a model that judges an example whole, such as esn-ae."
        )


def _warn_of_columns(recordings: Sequence[Recording]) -> None:
    left_out = {
        name: why
        for recording in recordings
        for name, why in recording.left_out.items()
        if not why.startswith(_UNREMARKABLE)
    }
    if left_out:
        shown = ", ".join(f"{names.listed([name])} ({why})" for name, why in list(left_out.items())[:8])
        more = f" and {len(left_out) - 8:,} more" if len(left_out) > 8 else ""
        warn(f"Left out of training: {shown}{more}. To choose the columns yourself, set data.channels.")


def _warn_of_rates(recordings: Sequence[Recording]) -> None:
    timed = [recording for recording in recordings if recording.interval]
    for other in timed[1:]:
        first = timed[0]
        if all(
            rate_differs(one.time, one.interval, two.interval)
            for one, two in ((first, other), (other, first))
        ):
            warn(
                f"{first.name} has a row every {first.interval:g} s and {other.name} every "
                f"{other.interval:g} s. Set data.resample to bring them to one rate."
            )
            return


def _warn_of_dead_sensors(recordings: Sequence[Recording]) -> None:
    """Its last reading stands in, so a sensor that is stuck later would look normal."""
    least = max(DEAD_ROWS, DEAD_SHARE * sum(map(len, recordings)))
    for recording in recordings:
        missing = np.isnan(recording.values)
        others_report = np.asarray(~missing.all(axis=1))
        for channel in np.flatnonzero(missing.sum(axis=0) > least):
            for start, stop in true_runs(missing[:, channel]):
                if others_report[start:stop].sum() > least:
                    warn(
                        f"{recording.name}: {recording.channels[channel]!r} has no reading in rows "
                        f"{start:,} to {stop - 1:,}, so the detector will not notice when it dies or sticks. "
                        "If it had failed, leave those rows out with data.rows."
                    )
