"""Judges a detector against labelled data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from edgezoo.data.reading import Data
from edgezoo.data.recording import Recording
from edgezoo.loading import load
from edgezoo.runtime.arrays import Array, Flags
from edgezoo.runtime.errors import InputError, suggestion
from edgezoo.runtime.files import PathLike
from edgezoo.scoring.result import Result
from edgezoo.scoring.scorer import Scorer, read_to_score, score_recording
from edgezoo.train.metrics import alarm_metrics, event_metrics, ranking_metrics

Series = tuple[Flags, Array, Flags]  # Labels, scores and alarms.


def evaluate(
    detector: Scorer | PathLike, data: Data, label: str | None = None, **settings: Any
) -> dict[str, Any]:
    """Metrics of the scores as emitted, with those of a detector that always alarms under `always_alarm`.

    `label` names the column of labels; by default it is the one from training, or one clearly named so.
    Rows without a verdict are left out. Data made of separate examples is judged example by example.
    """
    scorer = detector if isinstance(detector, Scorer) else load(detector)
    recordings = read_labelled(scorer, data, label, settings)
    return judge(recordings, [score_recording(scorer, recording) for recording in recordings])


def read_labelled(scorer: Scorer, data: Data, label: str | None, settings: dict[str, Any]) -> list[Recording]:
    if label is not None:
        settings = {**settings, "label": label}
    recordings = read_to_score(scorer, data, settings)
    unlabelled = next((recording for recording in recordings if recording.labels is None), None)
    if unlabelled is None:
        return recordings
    if "label" in settings:
        wanted = settings["label"]
        advice = suggestion(wanted, unlabelled.left_out) if unlabelled.left_out else "Give data that has it."
        raise InputError(f"{unlabelled.name} has no label column {wanted!r}. {advice}")
    if unlabelled.likely_label is None:
        raise InputError(
            f"It is not clear which column of {unlabelled.name} holds labels. Name it with --label."
        )
    return read_labelled(scorer, data, unlabelled.likely_label, settings)


def judge(recordings: Sequence[Recording], results: Sequence[Result]) -> dict[str, Any]:
    series = [_series(recording, result) for recording, result in zip(recordings, results, strict=True)]
    labels, score, _ = map(np.concatenate, zip(*series, strict=True))
    scored = ~np.isnan(score)
    if not scored.any():
        raise InputError(
            "No row got a score: gaps leave no stretch as long as the window. Raise data.max_gap."
        )
    by_example = recordings[0].example_length is not None
    always = [
        (marks, np.where(np.isnan(scores), np.nan, 1.0), ~np.isnan(scores)) for marks, scores, _ in series
    ]
    delay = 0 if by_example else results[0].delay
    return {
        "unit": "example" if by_example else "row",
        "scores": "as emitted",
        "scored": int(scored.sum()),
        "unscored": int((~scored).sum()),
        "anomalous_share": float(labels[scored].mean()),
        **_metrics(series, delay),
        "always_alarm": _metrics(always, delay),
    }


def _series(recording: Recording, result: Result) -> Series:
    assert recording.labels is not None
    length = recording.example_length
    if length is None:
        return recording.labels, result.score, result.alarm
    columns = (recording.labels, result.score, result.alarm)
    labels, score, alarm = (np.fmax.reduce(column.reshape(-1, length), axis=1) for column in columns)
    return labels, score, alarm


def _metrics(series: Sequence[Series], delay: int) -> dict[str, float | None]:
    labels, score, alarm = map(np.concatenate, zip(*series, strict=True))
    scored = ~np.isnan(score)
    return {
        **ranking_metrics(labels[scored], score[scored]),
        **alarm_metrics(labels[scored], alarm[scored]),
        **event_metrics([(marks, alarms) for marks, _, alarms in series], delay),
    }
