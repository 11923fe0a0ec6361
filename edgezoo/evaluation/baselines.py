"""Classical detectors from scikit-learn to compare models with, and a way to compare them without labels."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from edgezoo.core.arrays import Array
from edgezoo.core.errors import InputError, suggestion
from edgezoo.core.settings import validated
from edgezoo.data.reading import Data, read_all
from edgezoo.scoring.scorer import Scorer
from edgezoo.train.config import resolve
from edgezoo.train.fitting import Training
from edgezoo.zoo.layers.stateful import State
from edgezoo.zoo.model import Model, WindowSettings

MAX_WINDOWS = 2048  # Fitting the SVM, and scoring by neighbours, take time that grows with the sample.
MAX_COMPONENTS = 32
MAX_SCORE = 1e30

Scoring = Callable[[Array], Array]
"""[examples, features] -> [examples], never negative; higher is more anomalous."""


def _isolation_forest(examples: Array, seed: int) -> Scoring:
    from sklearn.ensemble import IsolationForest

    forest = IsolationForest(random_state=seed).fit(examples)
    return lambda x: -forest.score_samples(x)


def _local_outlier_factor(examples: Array, seed: int) -> Scoring:
    from sklearn.neighbors import LocalOutlierFactor

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Duplicate values")
        factor = LocalOutlierFactor(min(20, len(examples) - 1), novelty=True).fit(examples)
    return lambda x: -factor.score_samples(x)


def _one_class_svm(examples: Array, seed: int) -> Scoring:
    from sklearn.svm import OneClassSVM

    svm = OneClassSVM().fit(examples)
    # The kernel sum crowds towards 0 far from the data, where only its logarithm keeps the order in float32.
    return lambda x: np.log1p(svm.dual_coef_.sum() / np.maximum(svm.score_samples(x), 1e-300))


def _elliptic_envelope(examples: Array, seed: int) -> Scoring:
    from sklearn.covariance import EllipticEnvelope

    # A robust covariance needs several examples for each feature, and its cost grows with their cube.
    kept = max(1, min(MAX_COMPONENTS, len(examples) // 5))
    axes = np.linalg.svd(examples - examples.mean(axis=0), full_matrices=False)[2][:kept].T
    # It also fails where most examples are equal, as on an idle machine.
    points = examples @ axes + 1e-3 * np.random.default_rng(seed).standard_normal(
        (len(examples), axes.shape[1])
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Determinant has increased|The covariance matrix")
        envelope = EllipticEnvelope(random_state=seed).fit(points)
    return lambda x: envelope.mahalanobis(x @ axes)


BASELINES: dict[str, Callable[[Array, int], Scoring]] = {
    "isolation-forest": _isolation_forest,
    "lof": _local_outlier_factor,
    "one-class-svm": _one_class_svm,
    "elliptic-envelope": _elliptic_envelope,
}


class _Classical(Model):
    """A baseline in a model's place, so that it is scaled, calibrated and fed exactly as the models are."""

    name = "the baseline"
    Settings = WindowSettings
    scoring: Scoring

    def __init__(self, settings: WindowSettings, channels: int, seed: int) -> None:
        super().__init__(settings, channels)
        self.seed = seed

    def solve(self, series: Sequence[Tensor]) -> None:
        windows = [rows.unfold(0, self.window, 1).transpose(1, 2) for rows in series]
        ends = np.cumsum([len(each) for each in windows])
        if ends[-1] < 3:
            raise InputError("A baseline needs three windows to fit on. Give more rows, or lower its window.")
        chosen = np.sort(np.random.default_rng(self.seed).choice(ends[-1], min(ends[-1], MAX_WINDOWS), False))
        homes = np.searchsorted(ends, chosen, side="right")
        sample = torch.stack([windows[home][at - ends[home]] for home, at in zip(homes, chosen, strict=True)])
        self.scoring = BASELINES[self.settings.name](sample.flatten(1).double().numpy(), self.seed)

    def forward(self, x: Tensor, state: State) -> Tensor:
        """These methods blame no channel, so the score is shared out by distance from the centre."""
        score = torch.from_numpy(self.scoring(x.flatten(1).double().numpy())).clamp(0, MAX_SCORE)
        distance = x.double() ** 2 + 1e-12
        return (score[:, None, None] * distance / distance.mean(dim=(1, 2), keepdim=True)).float()


def fit_baseline(source: Data, name: str, /, window: int = 8, **overrides: Any) -> Scorer:
    """Fit a classical outlier detector on windows of normal data, to compare with.

    Args:
        source: Normal data, as for `fit`.
        name: `isolation-forest`, `lof`, `one-class-svm` or `elliptic-envelope`.
        window: The rows in a window.
        **overrides: `seed`, `data` and `threshold`, as in `fit`.

    Returns:
        A `Scorer`. It scores, streams and evaluates like a detector, but cannot be saved or exported.

    Example:
        >>> from edgezoo.demo.pump import faulty_running, normal_running
        >>> from edgezoo.train import fit_baseline
        >>> baseline = fit_baseline(normal_running(1000), "lof")
        >>> bool(baseline.score(faulty_running()).alarm[1330])
        True
    """
    if name not in BASELINES:
        raise InputError(f"There is no baseline {name!r}. {suggestion(name, BASELINES)}")
    known = ("seed", "data", "threshold")
    if unknown := [key for key in overrides if key not in known]:
        raise InputError(f"A baseline has no setting {unknown[0]}. {suggestion(unknown[0], known)}")
    # The default model's caution multiplies the limit, which would lift a forest's above its highest score.
    config = resolve({"threshold": {"name": "quantile", "caution": 0}}, overrides)
    recordings = read_all(source, config.data)
    length = recordings[0].example_length
    sizes = {"window": length, "stride": length} if length else {"window": window}
    settings = validated(WindowSettings, {"name": name, **sizes}, "model")
    model = _Classical(settings, len(recordings[0].channels), config.seed)
    engine = Training.of(replace(config, model=settings), recordings, model).run().engine
    engine.spec = replace(engine.spec, model=name)
    return Scorer(engine)


def match_general(scores: Mapping[str, Array], share: float = 0.05) -> dict[str, float]:
    """How often each detector agrees with the consensus, given the scores of all on the same rows.

    Each flags its highest `share` of the rows, and the consensus flags a row that half of them or more do
    (Kim et al., "Squeezed Convolutional Variational AutoEncoder...", section IV-B). Rows that any detector
    left unscored are left out. It rewards being typical, which is not the same as being right.

    Args:
        scores: For each of three or more detectors, by name, its scores [rows].
        share: The share of the rows that each one flags.

    Returns:
        For each detector, the share of the rows on which it agrees.

    Example:
        >>> from edgezoo.train import match_general
        >>> match_general({"a": [1, 2, 3, 9], "b": [2, 1, 3, 8], "c": [9, 1, 2, 3]}, share=0.25)
        {'a': 1.0, 'b': 1.0, 'c': 0.5}
    """
    if len(scores) < 3 or len({np.shape(each) for each in scores.values()}) > 1:
        raise InputError(
            "Match-General needs three detectors or more. Give each one's scores on the same rows."
        )
    if not 0 < share < 1:
        raise InputError(f"share is {share}. Set it between 0 and 1.")
    table = np.array(list(scores.values()), float).reshape(len(scores), -1)
    table = table[:, ~np.isnan(table).any(axis=0)]
    if not table.size:
        raise InputError("No row has a score from every detector. Score more rows.")
    flags = table > np.quantile(table, 1 - share, axis=1, keepdims=True)
    consensus = 2 * flags.sum(axis=0) >= len(flags)
    return dict(zip(scores, (flags == consensus).mean(axis=1).tolist(), strict=True))
