"""A detector as one of scikit-learn's outlier detectors."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator, OutlierMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from edgezoo.core.arrays import Array
from edgezoo.core.errors import InputError
from edgezoo.core.files import PathLike
from edgezoo.runtime.alarms import checked_sensitivity
from edgezoo.scoring.frames import on_source_rows, source_of
from edgezoo.train.config import SECTIONS
from edgezoo.train.fitting import fit

__all__ = ["AnomalyDetector"]

Section = Mapping[str, Any] | None


class AnomalyDetector(OutlierMixin, BaseEstimator):  # type: ignore[misc]
    """Any model of the zoo, with the conventions of scikit-learn's outlier detectors.

    The rows of `X` are one recording in time order, so they must not be shuffled: cross-validate with
    `TimeSeriesSplit`. Each call scores its rows afresh. An array is taken as it is, and a DataFrame as
    `edgezoo.read` takes it, with its times. NaN is a missing reading. Rows that have no score, in warm-up or
    in a long gap, get that of a typical normal row.

    A key of a section is a nested parameter, such as `model__window` or `trainer__max_epochs`.

    Args:
        model: A model's name, or the `model` section of a config.
        config: A YAML file, a shipped config's name or a dict, which the sections are laid over.
        data: The `data` section.
        threshold: A rule's name, or the `threshold` section.
        alarm: The `alarm` section, or False for the threshold alone.
        trainer: The `trainer` section.
        sensitivity: 1 is as trained, 2 finds smaller faults, and 0.5 is quieter.
        contamination: With "auto", the outliers are the rows on which the detector is in alarm. A share up
            to 0.5 sets a plain threshold instead, which that share of the training rows passes.
        random_state: The seed. By default it is the config's.

    Attributes:
        detector_: The `edgezoo.Detector`, to save or export. `contamination` does not change it.
        offset_: What `decision_function` takes off `score_samples`.
        n_features_in_: The number of columns in training.
        feature_names_in_: Their names, if they had any.

    Example:
        >>> from edgezoo.demo.pump import faulty_running, normal_running
        >>> from edgezoo.sklearn import AnomalyDetector
        >>> estimator = AnomalyDetector().fit(normal_running(1000).values)
        >>> estimator.predict(faulty_running().values)[[100, 1330]].tolist()
        [1, -1]
    """

    def __init__(
        self,
        model: str | Section = None,
        *,
        config: PathLike | Section = None,
        data: Section = None,
        threshold: str | Section = None,
        alarm: bool | Section = None,
        trainer: Section = None,
        sensitivity: float = 1.0,
        contamination: float | Literal["auto"] = "auto",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.model = model
        self.config = config
        self.data = data
        self.threshold = threshold
        self.alarm = alarm
        self.trainer = trainer
        self.sensitivity = sensitivity
        self.contamination = contamination
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Train on normal running.

        Args:
            X: [rows, channels], as an array or a pandas or polars DataFrame.
            y: Ignored.

        Returns:
            This estimator.
        """
        share, sensitivity = self.contamination, checked_sensitivity(self.sensitivity)
        if share != "auto" and not (isinstance(share, Real) and 0 < float(share) <= 0.5):
            raise InputError(
                f"contamination cannot be {share!r}. Give 'auto', or a share above 0 and up to 0.5."
            )
        sections = {name: getattr(self, name) for name in SECTIONS if getattr(self, name) is not None}
        if isinstance(self.random_state, Integral):
            sections["seed"] = int(self.random_state)
        elif self.random_state is not None:
            sections["seed"] = int(check_random_state(self.random_state).randint(2**31 - 1))
        rows = self._checked(X, reset=True)
        self.detector_ = fit(rows, self.config, **sections).with_sensitivity(sensitivity)
        self._follows_alarm = share == "auto"
        if share == "auto":
            self.offset_ = -float(np.float32(self.detector_.threshold))
        else:
            self.offset_ = float(np.quantile(-self._scores(rows), share))
        return self

    def score_samples(self, X: Any) -> Array:
        """The opposite of the detector's score, so that lower is more abnormal.

        The alarm rule also raises an alarm below the threshold, for a faint fault that lasts, and holds one
        for a while. With `contamination="auto"` such rows get a score just past the threshold, so that
        `predict` agrees both with these scores and with the detector on a device.

        Args:
            X: [rows, channels], with at least as many rows as the first score needs.

        Returns:
            [rows], all finite.
        """
        check_is_fitted(self, "offset_")
        return -self._scores(self._checked(X, reset=False))

    def decision_function(self, X: Any) -> Array:
        """`score_samples` less `offset_`.

        Args:
            X: [rows, channels].

        Returns:
            [rows], negative for outliers.
        """
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> Array:
        """Tell outliers from normal rows.

        Args:
            X: [rows, channels].

        Returns:
            [rows]: -1 for an outlier and 1 for a normal row.
        """
        return np.where(self.decision_function(X) < 0, -1, 1)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters.

        Args:
            deep: Whether to add the keys that the sections set, as `section__key`.

        Returns:
            Their values by name.
        """
        own: dict[str, Any] = super().get_params(deep)
        sections = [name for name in SECTIONS if deep and isinstance(own[name], Mapping)]
        return own | {f"{name}__{key}": value for name in sections for key, value in own[name].items()}

    def set_params(self, **params: Any) -> Self:
        """Change parameters. A section's keys are checked by `fit`.

        Args:
            **params: Those of the constructor, and any key of a section as `section__key`.

        Returns:
            This estimator.
        """
        nested = [name for name in params if "__" in name and name.partition("__")[0] in SECTIONS]
        super().set_params(**{name: value for name, value in params.items() if name not in nested})
        for name in nested:
            section, *keys = name.split("__")
            setattr(self, section, _with_key(getattr(self, section), keys, params[name]))
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _checked(self, X: Any, reset: bool) -> Any:
        if hasattr(X, "columns"):  # A frame keeps its times and its words, which the reader understands.
            return validate_data(self, X, reset=reset, skip_check_array=True)
        return validate_data(
            self, X, reset=reset, ensure_all_finite="allow-nan", ensure_min_samples=1 + reset
        )

    def _scores(self, rows: Any) -> Array:
        """One for each of the rows as they were given, whatever the reader made of them."""
        spec = self.detector_.spec
        levels = spec.alarm_rule.levels(spec.threshold)
        scores: Array = np.full(len(rows), np.nan)
        alarm = np.zeros(len(rows), bool)
        for result in self.detector_.score([rows]):
            links = source_of(result).links()
            verdicts = on_source_rows(result, links)
            scores[links.rows], alarm[links.rows] = verdicts.score, verdicts.alarm
        largest = float(np.finfo(np.float32).max)
        scores = np.nan_to_num(scores, nan=min(levels.typical, levels.threshold), posinf=largest)
        if self._follows_alarm:
            scores[alarm] = np.maximum(
                scores[alarm], np.nextafter(np.float32(levels.threshold), np.float32("inf"))
            )
        return scores


def _with_key(section: Any, keys: list[str], value: Any) -> dict[str, Any]:
    """A copy, since the caller's dict may be shared. A name or a bool is short for a section."""
    if not isinstance(section, Mapping | None):
        section = {"enabled" if isinstance(section, bool) else "name": section}
    section, (key, *deeper) = dict(section or {}), keys
    value = value.item() if isinstance(value, np.generic) else value  # A grid may be an array.
    return {**section, key: _with_key(section.get(key), deeper, value) if deeper else value}
