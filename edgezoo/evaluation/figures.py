"""Judges a detector against labelled data."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np

from edgezoo.core.arrays import Array, Flags
from edgezoo.core.errors import InputError
from edgezoo.core.files import PathLike
from edgezoo.data.reading import Data
from edgezoo.data.recording import Recording
from edgezoo.evaluation.headline import call_figures
from edgezoo.evaluation.metrics import alarm_metrics, event_metrics, ranking_metrics
from edgezoo.evaluation.vus import longest_buffer, moved_back, vus_pr
from edgezoo.loading import load
from edgezoo.scoring.result import Result
from edgezoo.scoring.scorer import Scorer, read_to_score, reading_with, require_labels, score_recording

Series = tuple[Flags, Array, Flags]  # Labels, scores and alarms.


def evaluate(
    detector: Scorer | PathLike, data: Data, label: str | None = None, **settings: Any
) -> dict[str, Any]:
    """Measure a detector on data with labelled faults.

    Where rows are counted, those without a score are left out, except that VUS-PR gives them the lowest. Data
    made of separate examples is judged example by example.

    Args:
        detector: A detector, or anything that `load` opens.
        data: Labelled data.
        label: The column of labels. By default it is the one from training, or one clearly named so.
        **settings: Keys of a config's `data` section.

    Returns:
        The metrics, with those of a detector that always alarms under `always_alarm`. First come `faults`,
        `faults_found`, `nuisance_calls`, the median `lateness` in rows, `alarm_f1` and `normal_in_alarm`;
        with times, also `nuisance_per_day` and `lateness_seconds`. The others count rows. All are of the
        scores as emitted, except those named under `moved_back`.

    Example:
        >>> import edgezoo
        >>> from edgezoo.demo.pump import faulty_running, normal_running
        >>> detector = edgezoo.fit(normal_running(1000))
        >>> figures = edgezoo.train.evaluate(detector, faulty_running())
        >>> figures["faults"], figures["faults_found"]
        (5, 5)
    """
    scorer = reading_with(detector if isinstance(detector, Scorer) else load(detector), settings)
    recordings = read_labelled(scorer, data, label, settings)
    return all_figures(recordings, [score_recording(scorer, recording) for recording in recordings])


def all_figures(recordings: Sequence[Recording], results: Sequence[Result]) -> dict[str, Any]:
    """Those of `judge`, and VUS-PR."""
    figures, delay = judge(recordings, results), results[0].delay
    figures["moved_back"] = {"rows": delay, "metrics": ["vus_pr"]}
    figures |= _volumes(recordings, [result.score for result in results], delay)
    figures["always_alarm"] |= _volumes(recordings, [np.ones(len(each)) for each in recordings], 0)
    return figures


def read_labelled(scorer: Scorer, data: Data, label: str | None, settings: dict[str, Any]) -> list[Recording]:
    if label is not None:
        settings = {**settings, "label": label}
    recordings = read_to_score(scorer, data, settings)
    unlabelled = next((recording for recording in recordings if recording.labels is None), None)
    if unlabelled is None:
        return recordings
    if "label" in settings:
        require_labels(recordings, settings["label"])
    if unlabelled.likely_label is None:
        raise InputError(
            f"It is not clear which column of {unlabelled.name} holds labels. Name it with --label."
        )
    return read_labelled(scorer, data, unlabelled.likely_label, settings)


def judge(recordings: Sequence[Recording], results: Sequence[Result]) -> dict[str, Any]:
    series = [judged_series(recording, result) for recording, result in zip(recordings, results, strict=True)]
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
    always_calls = call_figures(recordings, [np.ones(len(each), bool) for each in recordings])
    return {
        **call_figures(recordings, [result.alarm for result in results]),
        "unit": "example" if by_example else "row",
        "scores": "as emitted",
        "scored": int(scored.sum()),
        "unscored": int((~scored).sum()),
        "anomalous_share": float(labels[scored].mean()),
        **_metrics(series, delay),
        "always_alarm": {**always_calls, **_metrics(always, delay)},
    }


def judged_series(recording: Recording, result: Result) -> Series:
    """One entry a row, or one an example where the data is separate examples."""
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


def _volumes(recordings: Sequence[Recording], scores: Sequence[Array], delay: int) -> dict[str, float | None]:
    """VUS-PR, averaged over the recordings that have both normal and anomalous rows."""
    series = [
        (each.labels, score, longest_buffer(each.values[:, 0]))
        for each, score in zip(recordings, scores, strict=True)
        if each.example_length is None and each.labels is not None and 0 < each.labels.sum() < len(each)
    ]
    by_shift = {
        shift: fmean(vus_pr(labels, moved_back(score, shift), buffer) for labels, score, buffer in series)
        for shift in ({delay, 0} if series else ())
    }
    return {"vus_pr": by_shift.get(delay), "vus_pr_as_emitted": by_shift.get(0)}
