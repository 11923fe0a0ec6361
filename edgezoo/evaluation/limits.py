"""What a detector can see, tried on its held-out rows or on the normal rows of any data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edgezoo.core.arrays import Flags, Floats
from edgezoo.core.errors import InputError
from edgezoo.core.files import PathLike
from edgezoo.data.reading import Data
from edgezoo.data.recording import Recording
from edgezoo.loading import load
from edgezoo.runtime.spec import Spec
from edgezoo.scoring import limits
from edgezoo.scoring.scorer import Scorer, read_to_score, reading_with
from edgezoo.scoring.stretches import normal_levels


def detection_limits(
    detector: Scorer | PathLike, data: Data | None = None, **settings: Any
) -> dict[str, Any]:
    """The smallest faults that raise an alarm at the detector's present sensitivity.

    Args:
        detector: A detector, or anything that `load` opens.
        data: The faults are added to its rows that are not labelled anomalous. By default they are added to
            the held-out rows of a run.
        **settings: Keys of a config's `data` section.

    Returns:
        Under `channels`, each one's smallest `step`, `drift` (over `drift_rows`) and `noise` in the sensor's
        own units, and its `stuck_rows`. None means that nothing tried raises an alarm. The list is empty if
        no stretch is long enough and free of alarms. `false_alarms` says in a sentence how many to expect.

    Example:
        >>> import edgezoo
        >>> from edgezoo.demo.pump import normal_running
        >>> detector = edgezoo.fit(normal_running(2000), data={"channels": ["flow_lpm"]})
        >>> (flow,) = edgezoo.train.detection_limits(detector)["channels"]
        >>> flow["step"] < 15  # litres a minute
        True
    """
    scorer = reading_with(detector if isinstance(detector, Scorer) else load(detector), settings)
    if data is None:
        if not (series := held_out_rows(scorer)):
            raise InputError(
                "This detector has no held-out rows to try faults on: only a run folder keeps them. "
                "Give a recording of normal running as `data`."
            )
        return limits.detection_limits(scorer, series)
    recordings = read_to_score(scorer, data, settings)
    return limits.detection_limits(
        scorer, [rows for each in recordings for rows in quiet_rows(each, scorer.spec)]
    )


def held_out_rows(scorer: Scorer) -> Sequence[Floats]:
    """An artifact has none."""
    return getattr(scorer, "held_out", ())


def quiet_rows(recording: Recording, spec: Spec, alarm: Flags | None = None) -> list[Floats]:
    """The rows between labelled anomalies, alarms and long gaps. Separate examples are laid end to end."""
    marks = [marked for marked in (recording.labels, alarm) if marked is not None]
    breaks = () if recording.example_length else recording.breaks
    marked = replace(recording, labels=np.any(marks, axis=0) if marks else None, breaks=breaks)
    return [each.values for each in normal_levels(marked, spec)]
