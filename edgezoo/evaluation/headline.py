"""The figures that every account of a detector leads with: faults found, nuisance calls and lateness."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from edgezoo.core.arrays import Flags
from edgezoo.data.recording import Recording
from edgezoo.evaluation.calls import CallCounts, count_calls
from edgezoo.runtime.gaps import seconds
from edgezoo.scoring.limits import duration

DAY = 86400


def call_figures(recordings: Sequence[Recording], alarms: Sequence[Flags]) -> dict[str, float | None]:
    """Those of `CallCounts` over labelled recordings, and in time where all of them have a clock."""
    counts, waits = [], []
    for recording, alarm in zip(recordings, alarms, strict=True):
        assert recording.labels is not None
        counts.append(count_calls(recording.labels, alarm, recording.example_length))
        row_seconds = _row_seconds(recording) or 0
        waits += [rows * row_seconds for rows in counts[-1].lateness]
    total, days = CallCounts.total(counts), days_covered(recordings)
    return {
        **total.figures(),
        **({"lateness": None} if recordings[0].example_length else {}),
        "nuisance_per_day": total.nuisance / days if days else None,
        "lateness_seconds": float(np.median(waits)) if days and waits else None,
    }


def days_covered(recordings: Sequence[Recording]) -> float | None:
    """Without long gaps in time, in which nothing could call. None if a recording has no clock."""
    covered = [len(each) * (_row_seconds(each) or 0) for each in recordings]
    return sum(covered) / DAY if all(covered) else None


def _row_seconds(recording: Recording) -> float | None:
    if recording.example_length:
        return None
    if recording.time is None:
        return recording.interval
    steps = np.delete(np.diff(seconds(recording.time)), [row - 1 for row in recording.breaks if row])
    steps = steps[steps >= 0]
    return float(steps.mean()) if len(steps) else recording.interval


def headline(figures: Mapping[str, Any], unit: str) -> dict[str, str | None]:
    """What `call_figures` gave, in words and by title; None for a figure that the data cannot give."""
    per_day, rows, wait = (figures[key] for key in ("nuisance_per_day", "lateness", "lateness_seconds"))
    f1, in_alarm = figures["alarm_f1"], figures["normal_in_alarm"]
    late = None if rows is None else duration(rows, None) + (f" ({duration(wait, 1)})" if wait else "")
    return {
        "faults found": f"{figures['faults_found']:,} of {figures['faults']:,}"
        if figures["faults"]
        else None,
        "nuisance calls": calls_text(figures["nuisance_calls"], per_day),
        "median lateness": late,
        "alarm F1": None if f1 is None else f"{f1:.3f}",
        f"normal {unit}s in alarm": None if in_alarm is None else f"{in_alarm:.1%}",
    }


def calls_text(calls: int, per_day: float | None) -> str:
    """Less than a day gives no rate a day, so its length is given instead."""
    if not per_day:
        return f"{calls:,}"
    if (days := calls / per_day) < 0.99:
        return f"{calls:,} (in {duration(days * DAY, 1)})"
    return f"{calls:,} ({float(f'{per_day:.2g}'):,g} a day)"
