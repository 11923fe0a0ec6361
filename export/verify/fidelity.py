"""How much a quantized artifact loses against its checkpoint."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from edgezoo.core.arrays import Array
from edgezoo.core.errors import CheckError
from edgezoo.data.recording import Recording
from edgezoo.export.verify.probes import is_normal
from edgezoo.runtime.alarms import AlarmState
from edgezoo.runtime.engine import Steps
from edgezoo.runtime.spec import Spec
from edgezoo.scoring.scorer import Scorer, score_recording
from edgezoo.zoo.detector import Detector
from edgezoo.zoo.sections import threshold_rule

Outputs = Mapping[str, Steps]  # By probe.

MAX_LOSS = 0.02
MAX_ROC_AUC_DROP = 0.01  # For a choice of arithmetic, which export makes by itself.
NEAR_LEVEL = 0.03  # A score this near a level, as a share of itself, may fall on either side.
CLEAR_FAULT = 2  # Times the threshold.
SCORE_CAP = 10  # Times the threshold. Differences above it do not change a verdict.


def recalibrated_threshold(detector: Detector, expected: Outputs, found: Outputs) -> float:
    """The threshold, moved as far as quantizing moves its rule's answer on the same normal rows."""
    before, after = (_valid(side, "score", normal_only=True).astype(float) for side in (expected, found))
    if not np.isfinite(after).all():
        raise CheckError("The quantized detector gives scores that are not finite.")
    rule = threshold_rule(detector.config["threshold"])
    return float(np.float32(detector.threshold * rule.shift(before, after)))


def check_clear_faults(expected: Outputs, found: Outputs, threshold: float) -> None:
    """Whatever else it loses, a quantized detector must give every score and miss no clear fault."""
    for name, want in expected.items():
        got = found[name]
        if not np.array_equal(want.valid, got.valid) or not np.isfinite(got.score[got.valid]).all():
            raise CheckError(f"The quantized detector gives no score where the checkpoint has one ({name}).")
        clear = np.flatnonzero(want.valid & (want.score > CLEAR_FAULT * threshold))
        if len(clear) and not is_normal(name) and not got.alarm[clear[0]]:
            raise CheckError(f"The quantized detector misses a clear fault ({name} sigma).")


def false_alarm_rate(spec: Spec, series: Sequence[Array]) -> float:
    """The share of rows in alarm, given the scores of each series' normal rows."""
    alarms = [AlarmState().advance(spec.alarm_rule, spec.threshold, score) for score in series]
    return float(np.concatenate(alarms).mean())


def false_alarm_limits(detector: Detector, series: Sequence[Array], widen: float = 1) -> tuple[float, float]:
    """The least and the most that a quantized detector's `false_alarm_rate` may be, given the float scores.

    It may move by the rate itself, which is the one asked for or else the one found, and by what chance does
    to so few steps: three deviations, and three steps.
    """
    spec, asked = detector.spec, threshold_rule(detector.config["threshold"]).false_alarm_rate
    low, found, high = (
        false_alarm_rate(spec, [score * (1 + share) for score in series])
        for share in (-NEAR_LEVEL, 0, NEAR_LEVEL)
    )
    rate, steps = asked or found, sum(map(len, series)) / spec.stride
    allowed = widen * (rate + 3 * math.sqrt(max(rate, found) / steps) + 3 / steps)
    return max(low - allowed, 0), high + allowed


def check_false_alarms(
    detector: Detector, spec: Spec, expected: Outputs, found: Outputs, max_loss: float
) -> None:
    """`spec` is the quantized detector's. A user who accepts more loss accepts more false alarms too."""
    before, after = (
        [np.repeat(steps.score[steps.valid], spec.stride) for name, steps in side.items() if is_normal(name)]
        for side in (expected, found)
    )
    rate, most = (
        false_alarm_rate(spec, after),
        false_alarm_limits(detector, before, max(1, max_loss / MAX_LOSS))[1],
    )
    if rate > most:
        raise CheckError(
            f"{spec.precision} alarms on {rate:.2%} of the normal rows, and the limit is {most:.2%}. "
            "Use float32, calibrate on more rows with --data, or raise --max-loss."
        )


def agreement(expected: Outputs, found: Outputs, thresholds: tuple[float, float]) -> dict[str, Any]:
    """The figures on normal rows and injected faults."""
    levels = [
        np.log1p(np.clip(_valid(side, "score") / threshold, 0, SCORE_CAP).astype(float))
        for side, threshold in zip((expected, found), thresholds, strict=True)
    ]
    flat = min(np.ptp(side) for side in levels) == 0
    alarms = _valid(expected, "alarm")
    return {
        "steps": len(alarms),
        "alarms": int(alarms.sum()),
        "score_correlation": float(np.allclose(levels[0], levels[1]) if flat else np.corrcoef(levels)[0, 1]),
        "alarm_agreement": float(np.mean(alarms == _valid(found, "alarm"))),
        "false_alarm_rate": {
            name: float(_valid(side, "alarm", normal_only=True).mean())
            for name, side in (("float32", expected), ("quantized", found))
        },
    }


def roc_auc_change(
    detector: Detector, artifact: Scorer, recordings: Sequence[Recording]
) -> dict[str, float] | None:
    """None unless the recordings have labels of both kinds."""
    labelled = [
        each
        for each in recordings
        if each.labels is not None and len(each) >= detector.spec.first_verdict_rows
    ]
    if not labelled:
        return None
    from sklearn.metrics import roc_auc_score

    labels = np.concatenate([np.asarray(each.labels) for each in labelled])
    scores = [
        np.concatenate([score_recording(side, each).score for each in labelled])
        for side in (detector, artifact)
    ]
    scored = ~np.isnan(scores[0])
    if len(np.unique(labels[scored])) < 2:
        return None
    before, after = (float(roc_auc_score(labels[scored], score[scored])) for score in scores)
    return {"float32": before, "quantized": after, "change": after - before}


def check_roc_auc(change: Mapping[str, float] | None) -> None:
    if change and -change["change"] > MAX_ROC_AUC_DROP:
        raise CheckError(f"ROC-AUC drops by {-change['change']:.2g}, and the limit is {MAX_ROC_AUC_DROP:g}.")


def loss_of(figures: Mapping[str, Any]) -> tuple[float, str]:
    """The worst of the three losses, and its name."""
    losses = [
        (1 - figures["alarm_agreement"], "the share of alarms that differ"),
        (1 - figures["score_correlation"], "1 - the score correlation"),
    ]
    if figures.get("roc_auc"):
        losses.append((-figures["roc_auc"]["change"], "the drop in ROC-AUC"))
    return max(losses)


def _valid(outputs: Outputs, field: str, normal_only: bool = False) -> Array:
    chosen = [steps for name, steps in outputs.items() if is_normal(name) or not normal_only]
    return np.concatenate([getattr(steps, field)[steps.valid] for steps in chosen])
