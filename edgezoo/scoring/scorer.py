"""What checkpoints and artifacts have in common."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, overload

from edgezoo.core.errors import InputError, suggestion
from edgezoo.core.files import PathLike
from edgezoo.data.reading import Data, Rows, Source, read_for
from edgezoo.data.recording import Recording
from edgezoo.data.settings import ReadSettings
from edgezoo.data.time.rates import warn_of_rate
from edgezoo.data.time.timeline import paced
from edgezoo.runtime.engine import Engine
from edgezoo.runtime.stream import Stream, spec_of_stream
from edgezoo.scoring.machine import ModeFinder
from edgezoo.scoring.result import Result
from edgezoo.scoring.rounding import warn_of_rounding


class Scorer:
    """A detector that can score: raw readings go in and verdicts come out.

    It is what a `Detector` and an `Artifact` have in common.

    Example:
        >>> import edgezoo
        >>> from edgezoo.demo.pump import faulty_running, normal_running
        >>> detector = edgezoo.fit(normal_running(1000))
        >>> quiet = detector.with_sensitivity(0.5)
        >>> quiet.threshold > detector.threshold
        True
        >>> [len(result) for result in quiet.score([normal_running(500, seed=2), faulty_running()])]
        [500, 4200]
    """

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        """Its step function."""
        self.spec = engine.spec
        """What it says about itself, with the rules around its step function."""

    @property
    def channels(self) -> list[str]:
        """The names of the readings that it takes, in order."""
        return list(self.spec.channels)

    @property
    def threshold(self) -> float:
        """A score above this raises an alarm at once."""
        return self.spec.threshold

    @property
    def window(self) -> int:
        """Rows that one step reads."""
        return self.spec.window

    @property
    def stride(self) -> int:
        """Rows from one step to the next; the verdict holds in between."""
        return self.spec.stride

    @property
    def delay(self) -> int:
        """How many rows back the evidence for a score is centred."""
        return self.spec.delay

    @overload
    def score(self, data: Source | Rows, **settings: Any) -> Result: ...

    @overload
    def score(self, data: Sequence[Source], **settings: Any) -> list[Result]: ...

    def score(self, data: Data, **settings: Any) -> Result | list[Result]:
        """Score a series, or several, each afresh.

        Args:
            data: Anything that `read` takes. A folder, a glob or a table of several devices holds several
                series. Put it in a list, and the result is a list however many it holds.
            **settings: Keys of a config's `data` section.

        Returns:
            A `Result`, or a list of them for several series.
        """
        scorer = reading_with(self, settings)
        results = [score_recording(scorer, recording) for recording in read_to_score(scorer, data, settings)]
        several = len(results) > 1 or (isinstance(data, list | tuple) and _holds_series(data))
        return results if several else results[0]

    def stream(self, state: PathLike | None = None) -> Stream:
        """Start scoring row by row.

        Args:
            state: A file that `Stream.save` wrote, to carry on from. By default it starts afresh.

        Returns:
            The `Stream`.
        """
        return Stream(self.engine, state, self.spec)

    def with_sensitivity(self, sensitivity: float) -> Self:
        """Make the detector keener or quieter, without training.

        Args:
            sensitivity: 1 is as trained, and 2 halves the way from a typical score to the threshold.

        Returns:
            A new detector.
        """
        changed = copy.copy(self)
        changed.spec = self.spec.with_sensitivity(sensitivity)
        return changed

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.spec.model}, channels={self.channels}, "
            f"window={self.window}, threshold={self.threshold:.4g})"
        )

    def _repr_html_(self) -> str:
        from edgezoo.scoring.notebook import detector_html

        return detector_html(type(self).__name__, self.spec, self._more_facts())

    def _more_facts(self) -> dict[str, str]:
        """What a notebook shows beside the Spec."""
        format = getattr(self.engine, "format", None)
        return {"format": f"{format}, {self.spec.precision}"} if format else {}


def _holds_series(data: Any) -> bool:
    """Whether a list holds series, and not the numbers or rows of one."""
    return len(data) == 1 and not isinstance(data[0], int | float | list | tuple)


def read_settings(scorer: Scorer, settings: Mapping[str, Any]) -> ReadSettings:
    """The reader's settings from training, overlaid with the caller's."""
    return ReadSettings.from_keywords({**scorer.spec.reading, **settings})


def reading_with(scorer: Scorer, settings: Mapping[str, Any]) -> Scorer:
    """The same detector, with the caller's settings in place of the input rules from training."""
    if not settings:
        return scorer
    read, changed = read_settings(scorer, settings), copy.copy(scorer)
    stated = (read.resample or read.interval) if settings.keys() & {"resample", "interval"} else None
    max_gap = read.max_gap if "max_gap" in settings else scorer.spec.max_gap
    changed.spec = replace(
        scorer.spec, reading=read.for_scoring(), max_gap=max_gap, pace=stated or scorer.spec.pace
    )
    return changed


def read_to_score(scorer: Scorer, data: Data, settings: Mapping[str, Any]) -> list[Recording]:
    recordings = read_for(data, scorer.channels, read_settings(scorer, settings))
    for recording in recordings:
        warn_of_rate(recording.name, recording.time, recording.interval, scorer.spec)
        warn_of_rounding(recording, scorer.spec)
    spec = reading_with(scorer, settings).spec
    if spec.pace is None or spec.max_pause is None:
        return recordings
    return [paced(recording, spec.max_gap, spec.max_pause) for recording in recordings]


def require_labels(recordings: Sequence[Recording], column: str) -> None:
    for recording in recordings:
        if recording.labels is None:
            advice = (
                suggestion(column, recording.left_out) if recording.left_out else "Give data that has it."
            )
            raise InputError(f"{recording.name} has no label column {column!r}. {advice}")


def score_recording(scorer: Scorer, recording: Recording, stream: Stream | None = None) -> Result:
    """Score a recording whose channels are the detector's, afresh or as the next rows of `stream`."""
    spec = scorer.spec
    if stream is None and len(recording) < spec.first_verdict_rows:
        warmup = f" and warm-up {spec.warmup}" if spec.warmup else ""
        raise InputError(
            f"{recording.name} has {len(recording)} rows, but with window {spec.window}{warmup} the detector "
            f"needs {spec.first_verdict_rows} for its first score. Give more rows, or train with a shorter "
            f"{'warm-up (model.span or model.washout)' if spec.warmup > spec.window else 'model.window'}."
        )
    if stream is not None:
        spec = spec_of_stream(stream)
    elif recording.example_length:  # No alarm holds into the next example, and no pause lies before it.
        spec = replace(spec, alarm=None, pace=None)
    stream = stream or Stream(scorer.engine, spec=spec)
    verdicts = stream.push(recording.values, recording.time, recording.breaks)
    modes = ModeFinder(recording, spec) if spec.known.modes else None
    rule, time = spec.alarm_rule, recording.time
    return Result(*verdicts, list(spec.channels), spec.threshold, spec.delay, time, rule, modes, recording)
