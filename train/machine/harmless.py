"""Turns the alarms that a clip of normal running raises into signatures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgezoo.core.arrays import Floats
from edgezoo.core.errors import InputError, warn
from edgezoo.data.recording import Recording
from edgezoo.runtime.gaps import true_runs
from edgezoo.runtime.machine.knowledge import MOST_SIGNATURES
from edgezoo.runtime.machine.rounding import grids_of, restored
from edgezoo.runtime.machine.signatures import BRIDGE_ROWS, LASTING, LastAlarm, Seen, Signature
from edgezoo.runtime.spec import Spec
from edgezoo.runtime.stream import Stream
from edgezoo.scoring.stretches import Stretch, normal_levels
from edgezoo.zoo.detector import Detector

SEAM_ROWS = 8


def with_signatures(detector: Detector, recordings: Sequence[Recording]) -> tuple[Detector, list[Floats]]:
    """A detector that is quiet on the recordings, and normal rows to try both on."""
    spec = start = detector.teachable_spec
    spec = replace(spec, machine=replace(spec.known, jumps=True))
    clips = [clip for each in recordings for clip in normal_levels(each, spec) if len(clip) > SEAM_ROWS]
    seamed = [(led, len(led) - len(clip)) for clip in clips if (led := _warmed_up(detector, clip))]
    if not (clips := [clip for clip, _ in seamed]):
        raise InputError(
            f"The clip is too short: this detector gives its first score after {spec.first_verdict_rows:,} "
            "rows. Give a clip that begins so many rows before the event."
        )
    quiet = [clip.values[slice(*run)] for clip in clips for run in true_runs(~_alarms(detector, spec, clip))]
    for clip, seam in seamed:
        while signature := _first_alarm(detector, spec, clip, seam):
            if len(spec.known.signatures) == MOST_SIGNATURES:
                raise InputError(
                    f"That takes more than the {MOST_SIGNATURES} kinds of harmless event that a detector can "
                    "hold. If the machine has changed, adapt with --rebase; otherwise train again."
                )
            spec = replace(spec, machine=replace(spec.known, signatures=(*spec.known.signatures, signature)))
    if not (taught := spec.known.signatures[len(start.known.signatures) :]):
        spec = start
        warn("The clip raises no alarm, so there was nothing to teach, and the detector is as it was.")
    elif any(each.rows == LASTING for each in taught):
        warn(
            "The clip ends during its event, so the like is harmless for however long it lasts, and smaller "
            "faults during it are missed. If the machine now always runs so, adapt with --rebase instead."
        )
    adapted = Detector(detector.network, spec, detector.config)
    adapted.held_out = detector.held_out
    return adapted, list(detector.held_out or quiet)


def _alarms(detector: Detector, spec: Spec, clip: Stretch) -> np.ndarray:
    return Stream(detector.engine, spec=spec.for_levels).push(clip.values, clip.time).alarm


def _first_alarm(detector: Detector, spec: Spec, clip: Stretch, seam: int) -> Signature | None:
    """The clip's own rows begin at `seam`."""
    verdicts = Stream(detector.engine, spec=spec.for_levels).push(clip.values, clip.time)
    if not len(on := np.flatnonzero(verdicts.alarm)):
        return None
    pauses = np.flatnonzero(np.diff(on, append=len(clip) + BRIDGE_ROWS + 2) > BRIDGE_ROWS + 1)
    rows, event = slice(on[0], on[pauses[0]] + BRIDGE_ROWS + 2), LastAlarm()
    assert spec.known.profile is not None
    levels = restored(clip.values, grids_of(spec.for_levels.known.rounding, clip.values))
    changes = np.diff(levels, axis=0, prepend=levels[:1]) * spec.follows_jumps
    changes[seam] = 0  # The machine made no such jump.
    seen = Seen(levels, changes, verdicts.channel_error).part(rows)
    event.advance(spec.known.profile, verdicts.alarm[rows], seen)
    clear, reach = spec.alarm_rule.levels(spec.threshold).clear, spec.first_verdict_rows + spec.delay
    return event.signature(spec.known.profile, seen.rows[-1], reach, clear)


def _warmed_up(detector: Detector, clip: Stretch) -> Stretch | None:
    """A clip whose event begins during the warm-up gets other normal rows before it, where there are any."""
    spec = detector.spec
    lead = -(-spec.first_verdict_rows // spec.stride) * spec.stride
    if spec.aligned or spec.learns:
        return clip if len(clip) >= spec.first_verdict_rows else None
    alarm = _alarms(detector, spec, clip)
    if len(clip) > lead + SEAM_ROWS and not alarm[: lead + spec.alarm_rule.memory + SEAM_ROWS].any():
        return clip
    later = [clip.values[start:stop] for start, stop in true_runs(~alarm) if start]
    sources = [rows for rows in (*detector.held_out, *later) if len(rows) > lead + SEAM_ROWS]
    if not sources:
        return clip if len(clip) >= lead else None
    source, gain = max(sources, key=len), detector.network.scaler.gain.numpy()[:, None]
    seams = sliding_window_view(source[lead:], SEAM_ROWS, axis=0)
    at = lead + int(np.abs((seams - clip.values[:SEAM_ROWS].T) * gain).sum(axis=(1, 2)).argmin())
    time = None
    if clip.time is not None and spec.interval:
        step = (
            np.timedelta64(round(spec.interval * 1e6), "us") if clip.time.dtype.kind == "M" else spec.interval
        )
        time = np.concatenate([clip.time[0] - step * np.arange(lead, 0, -1), clip.time])
    before = source[at - lead : at].copy()
    for rounding, _, grid in grids_of(spec.for_levels.known.rounding, clip.values):
        if step_size := grid[-1]:  # Finer readings would end the allowance for the clip's own.
            column, origin = before[:, rounding.channel], float(clip.values[0, rounding.channel])
            column[:] = origin + np.rint((column.astype(np.float64) - origin) / step_size) * step_size
    return Stretch(np.concatenate([before, clip.values]), time)
