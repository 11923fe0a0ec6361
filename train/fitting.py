"""From recordings and a config to a detector."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from edgezoo.core.arrays import Floats
from edgezoo.core.errors import InputError, warn
from edgezoo.core.files import PathLike
from edgezoo.data.reading import Data, read_all
from edgezoo.data.recording import Recording
from edgezoo.data.time.timeline import pace_of
from edgezoo.runtime.machine.kinds import Kinds
from edgezoo.runtime.machine.knowledge import Machine
from edgezoo.scoring.limits import blind_channels
from edgezoo.scoring.rounding import decimals_of
from edgezoo.scoring.stretches import Stretch, as_levels, normal_stretches, sample_rows
from edgezoo.train import screening
from edgezoo.train.batches import SplitWindows
from edgezoo.train.calibration.scaling import check_scale, set_scaler
from edgezoo.train.calibration.scores import NormalScores
from edgezoo.train.calibration.solver import Solver
from edgezoo.train.calibration.thresholds import alarm_for
from edgezoo.train.config import DEFAULT_MODEL, Config, resolve
from edgezoo.train.descent import descend
from edgezoo.train.input_warnings import warn_of_input
from edgezoo.train.machine.kinds import find_kinds, partly_aged
from edgezoo.train.machine.profile import profile_of
from edgezoo.train.machine.rhythm import find_rhythm
from edgezoo.train.machine.rounding import allowing_for_rounding
from edgezoo.train.screening import Oddity
from edgezoo.train.splits import Split, channel_means, from_period_start, split_by_time
from edgezoo.zoo.detector import Detector, spec_of
from edgezoo.zoo.model import Model, ModelSettings, WindowSettings
from edgezoo.zoo.network import Network, build_model
from edgezoo.zoo.registry import FAST_MODEL, is_fast
from edgezoo.zoo.repeatable import repeatable
from edgezoo.zoo.scaling import Scaler
from edgezoo.zoo.sections import model_settings
from edgezoo.zoo.thresholds import Calls, RowRule

LEAST_FAST_ROWS = 1024
"""Fewer hold too few frames to learn a spectrum from."""


def fit(
    source: "Data | None" = None, /, config: PathLike | Mapping[str, Any] | None = None, **overrides: Any
) -> Detector:
    """Train a detector on normal data.

    Args:
        source: A path, a Recording, an array, a DataFrame or a list of them. By default it is the config's
            `data.train`.
        config: A model's or a shipped config's name, a YAML file or a dict.
        **overrides: Top-level keys of a config, which are laid over it, such as `model={"window": 16}` or
            `seed=1`.

    Returns:
        The `Detector`.

    Example:
        >>> import edgezoo
        >>> from edgezoo.demo.pump import faulty_running, normal_running
        >>> detector = edgezoo.fit(normal_running(1000))
        >>> len(detector.score(faulty_running()).events)
        5
    """
    if source is None and not isinstance(overrides.get("data", {}), Mapping):
        source = overrides.pop("data")
    return Training.prepare(resolve(config, overrides), source).run()


@dataclass(frozen=True)
class Training:
    """A training run that has passed every check of its input, and has written nothing yet."""

    config: Config
    recordings: Sequence[Recording]
    """As the model gets them: a counter's readings are rates."""
    network: Network
    split: Split
    normal: Sequence[Stretch]
    """The rows of both parts of the split, uncut."""
    oddities: list[Oddity]
    """What is left out. Calibration adds what only the model's scores show."""
    kinds: Kinds
    raw: Sequence[Recording]
    """As they were read."""

    @classmethod
    def prepare(cls, config: Config, source: "Data | None" = None) -> "Training":
        if source is None and not config.data.train:
            raise InputError(
                "There is no data to train on. Pass --data FILE, or set data.train in the config."
            )
        return cls.of(config, read_all(config.data.train if source is None else source, config.data))

    @classmethod
    def of(
        cls,
        config: Config,
        recordings: Sequence[Recording],
        model: Model | None = None,
        kinds: Kinds | None = None,
    ) -> "Training":
        """From recordings read with the config's `data` settings. Without a `model`, it builds one."""
        if model is None and config.if_fast and _suits_spectra(recordings):
            warn(
                f"The data has {1 / (_interval(recordings) or 1):,.0f} rows a second, so the model is "
                f"{FAST_MODEL}, which judges spectra and no levels. For levels, name {DEFAULT_MODEL}."
            )
            config = replace(
                config.if_fast, data=config.if_fast.data.model_copy(update={"train": config.data.train})
            )
        if isinstance(config.threshold, Calls):
            config.threshold.rows_between(_interval(recordings))
        kinds = find_kinds(recordings, config.data) if kinds is None else kinds
        raw = recordings
        recordings = [
            as_levels(partly_aged(each, kinds), kinds, config.data.max_gap, _interval(recordings))
            for each in recordings
        ]
        oddities = screening.find_oddities(recordings, config.data.screen)
        screening.warn_of(recordings, oddities)
        cleaned = screening.without(recordings, oddities)
        fill = channel_means(cleaned)
        series = [normal_stretches(each, config.data.max_gap, fill, at) for at, each in enumerate(cleaned)]
        with repeatable(config.seed):
            if model is None:
                settings = _whole_examples(config.model, recordings[0].example_length)
                interval = _interval(recordings)
                settings = settings.at_rate(float(f"{1 / interval:.6g}") if interval else None)
                rows = [stretch.values for stretches in series for stretch in stretches]
                config = replace(config, model=settings.sized_for(rows))
                model = build_model(config.model, len(recordings[0].channels))
            network = Network(model)
        check_scale(config.data.scale, model, recordings[0].example_length)
        if model.aligned and (interval := _interval(recordings)):
            series = [[from_period_start(stretch, model, interval) for stretch in each] for each in series]
        warn_of_input(recordings, series, model, config.data)
        normal = [
            each for stretches in series for each in stretches if len(each) >= model.window + model.warmup
        ]
        return cls(
            config,
            recordings,
            network,
            split_by_time(series, config.data.holdout, model),
            normal,
            oddities,
            kinds,
            raw,
        )

    @property
    def interval(self) -> float | None:
        return _interval(self.recordings)

    @property
    def descends(self) -> bool:
        return any(weight.requires_grad for weight in self.network.model.parameters())

    @property
    def fits_all_rows(self) -> bool:
        """Whether no row need be held out, since the model can be solved again without any part of them."""
        return isinstance(self.config.threshold, Calls) and not self.descends

    def run(self, folder: Path | None = None) -> Detector:
        """With a `folder`, gradient descent keeps its log there, and resumes from what it finds."""
        config, network = self.config, self.network
        with repeatable(config.seed):
            fill = self.scale()
            if self.descends:
                descend(
                    network.model, SplitWindows(self.split, network, self.interval, config), config, folder
                )
            return self.calibrate(fill)

    def scale(self) -> list[float]:
        """Give the network its scaler. Returns each channel's mean, which stands in for missing readings."""
        channels = self.recordings[0].channels
        self.network.scaler = Scaler(len(channels))
        split = Split(list(self.normal), []) if self.fits_all_rows else self.split
        moments = set_scaler(self.network, split, self.config.data.scale, channels, self.kinds, self.interval)
        fill: list[float] = moments.mean.astype(np.float32).tolist()
        return fill

    def calibrate(self, fill: list[float]) -> Detector:
        """All that follows gradient descent: what has a closed form, and then the threshold."""
        config, network = self.config, self.network.eval()
        facts = {
            "channels": list(self.recordings[0].channels),
            "fill": fill,
            "max_gap": config.data.max_gap,
            "interval": self.interval,
            "pace": max(filter(None, map(pace_of, self.recordings)), default=None),
            "reading": self._reading(),
        }
        solver = Solver(network, facts, config.seed)
        with repeatable(config.seed), torch.no_grad():
            if isinstance(config.threshold, RowRule):
                score, limit = solver.for_rows(self.split, config.threshold)
            else:
                score, limit = solver.for_calls(self._normal_scores(solver), config.threshold), None
        threshold, alarm = alarm_for(
            score, config, self.recordings, network.model.stride, limit, network.model.framed
        )
        spec = spec_of(network, threshold=threshold, alarm=alarm, machine=self._machine(), **facts)
        detector = Detector(network, spec, config.as_dict(paths=False))
        if config.data.rounding and not getattr(config.model, "rounding", False):  # Or it has its own way.
            detector = allowing_for_rounding(detector, self.raw, self.kept(self.normal))
        detector.held_out = sample_rows(self.kept(self.split.held_out), spec)
        if not network.model.framed:  # A frame loses its mean, so a step is no fault to it.
            _warn_if_blind(detector, [stretch.values for stretch in self.kept(self.normal)])
        return detector

    def _reading(self) -> dict[str, Any]:
        """The reader's settings, with what was recognised, so that later files are read alike."""
        first, reading = self.recordings[0], self.config.data.for_scoring()
        kinds = {
            **reading.get("kinds", {}),
            **{first.channels[at]: kind for at, kind in self.kinds.names.items()},
        }
        return reading | {key: found for key, found in (("kinds", kinds), ("words", first.words)) if found}

    def _machine(self) -> Machine:
        normal, alarm = self.kept(self.normal), self.config.alarm
        unit = 1 / self.network.scaler.gain.numpy()
        profile, modes = profile_of([each.values for each in normal], self.kinds, unit)
        if self.network.model.framed:  # It learns another machine's spectra, and keeps its own states.
            return Machine(self.kinds, replace(profile, fixed=[True] * len(unit)))
        rhythm = find_rhythm(normal, self.interval) if alarm.enabled and alarm.rhythm else None
        decimals = np.max([decimals_of(each.values) for each in self.raw], axis=0)
        return Machine(self.kinds, profile, modes, rhythm, decimals=tuple(decimals.tolist()), jumps=True)

    def kept(self, stretches: Sequence[Stretch]) -> list[Stretch]:
        """Their parts that are not odd and are long enough for a score, if there are any."""
        least = self.network.model.window + self.network.model.warmup
        parts = [part for part in screening.around(stretches, self.oddities) if len(part) >= least]
        return parts or list(stretches)

    def _normal_scores(self, solver: Solver) -> NormalScores:
        """Solves the model. A fault that screening let through shows in the scores, and is left out too."""

        def solved() -> tuple[NormalScores, NormalScores]:
            if self.fits_all_rows:
                return solver.on_all_rows(self.kept(self.normal))
            found = solver.on_split(Split(self.kept(self.split.train), self.kept(self.split.held_out)))
            return found, found

        (scores, undulled), model = solved(), self.network.model
        odd = undulled.oddities(model) if self.config.data.screen == "all" else []
        lead = 2 * (model.window + model.warmup)
        if not (odd := [each for each in odd if not screening.is_recovery(self.recordings, each, lead)]):
            return scores
        screening.warn_of(self.recordings, odd)
        self.oddities.extend(odd)
        return solved()[0]


def _warn_if_blind(detector: Detector, series: Sequence[Floats]) -> None:
    if blind := blind_channels(detector, series):
        steps = ", ".join(
            f"{name!r} (not even a step of {step:.3g})" for name, step in list(blind.items())[:8]
        )
        warn(
            f"The detector is blind to {steps}{' and more' * (len(blind) > 8)}. Look for faults or wild "
            "readings in the training data, raise the sensitivity, or try another model."
        )


def _interval(recordings: Sequence[Recording]) -> float | None:
    return next((recording.interval for recording in recordings if recording.interval), None)


def _suits_spectra(recordings: Sequence[Recording]) -> bool:
    return is_fast(_interval(recordings)) and sum(map(len, recordings)) >= LEAST_FAST_ROWS


def _whole_examples(settings: ModelSettings, length: int | None) -> ModelSettings:
    """Where the data is separate examples, a window is one whole example."""
    if length is None or not isinstance(settings, WindowSettings):
        return settings
    frame = {"frame": length} if getattr(settings, "frame", None) == settings.window else {}
    return model_settings({**settings.model_dump(), "window": length, "stride": length, **frame})
