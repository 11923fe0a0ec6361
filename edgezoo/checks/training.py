"""Checks of training."""

import warnings
from dataclasses import replace

import numpy as np

from edgezoo.checks.subject import CHANNELS, DEVIATIONS, TRAINING_ROWS, Subject, expect, refusal, signal
from edgezoo.data.recording import Recording
from edgezoo.export.exporter import export


def check_seed(subject: Subject) -> None:
    """A seed repeats a run exactly, whatever lies in the rows labelled anomalous."""
    labels = np.arange(TRAINING_ROWS) >= TRAINING_ROWS - 100
    clean = Recording(signal(TRAINING_ROWS), CHANNELS, labels=labels)
    spoilt = replace(clean, values=np.where(labels[:, None], 100 * clean.values, clean.values))
    first, second = subject.fit(clean, seed=5), subject.fit(spoilt, seed=5)
    expect(first.threshold == second.threshold, "the thresholds differ")
    np.testing.assert_array_equal(first.score(subject.rows).score, second.score(subject.rows).score)


def check_constant_channel(subject: Subject) -> None:
    """A constant channel is named in a warning, scores stay finite, and a later move is detected."""
    training, rows = signal(TRAINING_ROWS), subject.rows.copy()
    training[:, 1] = rows[:, 1] = 1013.3
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        detector = subject.fit(Recording(training, CHANNELS))
    expect(any(CHANNELS[1] in str(warning.message) for warning in caught), "no warning names the channel")
    at = len(rows) - subject.reach
    rows[at:, 1] += 0.5
    result = detector.score(rows)
    expect(np.isfinite(result.score[detector.spec.first_verdict_rows :]).all(), "a score is not finite")
    expect(result.alarm[:at].mean() < 0.2 and result.alarm[at:].any(), "the move does not stand out")


def check_one_channel(subject: Subject) -> None:
    """One channel trains and exports."""
    _train_and_export(subject, 1, "tflite")


def check_two_channels(subject: Subject) -> None:
    """Two channels train and export."""
    _train_and_export(subject, 2, "onnx")


def _train_and_export(subject: Subject, channels: int, format: str) -> None:
    detector = subject.fit(signal(TRAINING_ROWS)[:, :channels], epochs=1)
    verified = export(detector, subject.folder / f"narrow.{format}")["verified"]
    expect(0 < verified["alarms"] < verified["steps"], "verification saw one side of the threshold only")


def check_stride(subject: Subject) -> None:
    """With a stride, each row still has an output, held between steps, and no alarm comes early."""
    stride = min(5, subject.detector.window)
    detector = subject.fit(signal(TRAINING_ROWS), epochs=1, stride=stride)
    rows = signal(5270, seed=1)
    clean = detector.score(rows)
    rows[3001:] += 50 * DEVIATIONS
    result, first = detector.score(rows), detector.window - 1
    expect(len(result.score) == 5270, "rows were lost")
    held = result.score[first::stride].repeat(stride)
    np.testing.assert_array_equal(result.score[first:], held[: 5270 - first])
    np.testing.assert_array_equal(result.alarm[:3001], clean.alarm[:3001])
    expect(result.alarm[3001 : 3001 + stride].any(), "the fault is not seen within one stride")


def check_too_few_rows(subject: Subject) -> None:
    """Too little training data is refused with its length and a setting to change."""
    message = refusal(subject.fit, signal(3))
    expect("3 normal rows" in message and "model" in message, message)
