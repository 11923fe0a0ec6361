"""Vibration and sound: each frame of samples becomes a spectrum, which is held to the machine's own.

features = log(band powers, RMS, crest factor, kurtosis, envelope bands)
deviation = (features - centre[k]) / spread[k]      k is the likeliest operating state
error = whiten(average of the latest deviations)^2
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import torch
import yaml
from pydantic import Field, field_validator, model_validator
from torch import Tensor

from edgezoo.core.arrays import Floats
from edgezoo.core.errors import InputError
from edgezoo.core.frames import fft_size
from edgezoo.core.limits import MAX_UNITS, MAX_WINDOW
from edgezoo.core.settings import validated
from edgezoo.zoo.layers import State
from edgezoo.zoo.layers.spectra.distance import StateDistance
from edgezoo.zoo.layers.spectra.front_end import SpectralFrontEnd, envelope_samples, frames_of
from edgezoo.zoo.layers.spectra.transform import Spacing
from edgezoo.zoo.model import Model, ModelSettings, WindowSettings
from edgezoo.zoo.models.on_frames import ModelOnFrames
from edgezoo.zoo.registry import register
from edgezoo.zoo.sections import model_class, model_settings

LEAST_FRAME, MOST_FRAME, MOST_AVERAGE = 32, 16_384, 512
USUAL_FRAMES = (256, 1024)
FRAME_SECONDS, AVERAGE_SECONDS, USUAL_AVERAGE = 0.25, 0.5, 8
USUAL_BANDS, USUAL_ENVELOPE, USUAL_RANK = 48, 8, 48
LEAST_FRAMES, LEAST_AVERAGES = 40, 24
"""What the training data should hold, for the sizes that follow from it."""
BURST_FRAMES = 8
"""A recording of fewer frames is a burst, which is divided evenly."""
AMPLE_FRAMES, MOST_PASSES = 2048, 4
BLOCK_VALUES = 1 << 19
SHIPPED = Path(__file__).parents[2] / "configs"


class SpectralSettings(ModelSettings):
    """What is left empty follows from the data and its rate."""

    rate: float | None = Field(None, gt=0, allow_inf_nan=False)
    """Samples a second."""
    frame: int | None = Field(None, ge=LEAST_FRAME, le=MOST_FRAME, multiple_of=2)
    """Samples in one transform, which pads them with zeros to a power of two."""
    stride: int | None = Field(None, ge=1)
    """Samples from one frame to the next. Left empty, frames do not overlap."""
    bands: int | None = Field(None, ge=1, le=MAX_UNITS)
    """Bands of the spectrum."""
    spacing: Spacing = "log"
    """How the bands are spread over the frequencies."""
    statistics: bool = True
    """Whether RMS, crest factor and kurtosis are features too."""
    envelope: int | None = Field(None, ge=0, le=MAX_UNITS)
    """Bands of the envelope spectrum; 0 for none."""
    average: int | None = Field(None, ge=1, le=MOST_AVERAGE)
    """Frames in a score."""
    states: int = Field(6, ge=1, le=64)
    """The most operating states that it tells apart."""
    rank: int | None = Field(None, ge=0, le=MAX_UNITS)
    """In how many ways the features may move together without that looking unusual."""
    precomputed: bool = False
    """Whether each row is a ready-made log spectrum, with a channel for each band."""
    scorer: dict[str, Any] | None = None
    """A `model` section, for a model that reads windows to score the frames in place of the states."""

    @field_validator("scorer", mode="before")
    @classmethod
    def _over_its_defaults(cls, section: Any) -> Any:
        section = {"name": section} if isinstance(section, str) else section
        if not isinstance(section, Mapping):
            return section
        model = model_class(section.get("name"))
        if not issubclass(model.Settings, WindowSettings):
            raise ValueError("that model reads no windows. Try esn-ae")
        path = SHIPPED / f"{model.name}.yaml"
        shipped = yaml.safe_load(path.read_text())["model"] if path.exists() else {}
        section = {**shipped, **section}
        return model_settings({"stride": section.get("window", 1), **section}).model_dump(mode="json")

    @model_validator(mode="after")
    def _fit_the_frame(self) -> Self:
        if self.precomputed and (self.frame or self.stride or self.bands or self.envelope):
            raise ValueError("with model.precomputed, leave out model.frame, stride, bands and envelope")
        if self.frame is None:
            return self
        limits = {
            "stride": self.frame,
            "bands": fft_size(self.frame) // 2 - 1,
            "envelope": (fft_size(envelope_samples(self.frame)) // 2 - 1)
            * (self.frame >= USUAL_FRAMES[0] // 2),
        }
        for key, most in limits.items():
            if (getattr(self, key) or 0) > most:
                raise ValueError(
                    f"model.{key} is {getattr(self, key)}, and a frame of {self.frame} allows {most}. "
                    "Lower it, or raise model.frame"
                )
        return self

    def at_rate(self, rate: float | None) -> Self:
        return self.model_copy(update={"rate": self.rate or rate})

    def sized_for(self, series: Sequence[Floats]) -> Self:
        lengths = np.sort([len(each) for each in series] or [0])
        rows = int(lengths.sum())
        usual = max(1, int(lengths[np.searchsorted(lengths.cumsum(), rows / 2)]))
        if self.precomputed:
            whole = usual if len(series) >= LEAST_AVERAGES and usual <= MOST_AVERAGE else 0
            average = whole or min(4 * USUAL_AVERAGE, rows // LEAST_AVERAGES, usual)
            return self.model_copy(update={"average": self.average or max(1, average)})
        if self.spacing == "mel" and self.rate is None:
            raise InputError("Mel bands need the sampling rate. Set model.rate, in samples a second.")
        frame = self.frame or self._frame_for(rows, usual)
        stride = self.stride or frame
        wanted = round(AVERAGE_SECONDS * self.rate / stride) if self.rate else USUAL_AVERAGE
        possible = min(rows // (LEAST_AVERAGES * frame), (usual - frame) // stride + 1, MOST_AVERAGE)
        sizes = {
            "frame": frame,
            "bands": self.bands or min(USUAL_BANDS, fft_size(frame) // 8),
            "envelope": USUAL_ENVELOPE * (frame > USUAL_FRAMES[0])
            if self.envelope is None
            else self.envelope,
            "average": self.average or max(1, min(wanted, possible)),
        }
        return validated(type(self), {**self.model_dump(), **sizes}, "model")

    def _frame_for(self, rows: int, usual: int) -> int:
        least, most = USUAL_FRAMES
        frame = min(max(fft_size(math.ceil(FRAME_SECONDS * self.rate)), least), most) if self.rate else most
        frames = self.scorer["window"] if self.scorer else 1
        while frame > LEAST_FRAME and (rows < LEAST_FRAMES * frame or usual < (frames - 1) * frame):
            frame //= 2
        if usual < BURST_FRAMES * frame:
            frame = usual // max(frames, math.ceil(usual / frame)) // 2 * 2
        needed = max(2 * (self.bands or 0) + 2, 32 * (self.envelope or 0), 128 * bool(self.envelope))
        return min(max(frame, LEAST_FRAME, needed, -(-(self.stride or 0) // 2) * 2), MOST_FRAME)


@register
class Spectral(Model):
    """Spectra of vibration or sound, held to the machine's operating states."""

    name = "spectral"
    Settings = SpectralSettings
    framed = True
    least_rate = 100.0
    search_space: ClassVar = {
        "frame": (256, 512, 1024, 2048),
        "bands": (16, 32, 48, 96),
        "spacing": ("log", "linear"),
        "envelope": (0, 8),
    }
    exempt: ClassVar = {"lasting_step": "it takes each frame's mean off, so that a sensor's tilt is no fault"}

    def __init__(self, settings: SpectralSettings, channels: int) -> None:
        super().__init__(settings, channels)
        self.frame = 1 if settings.precomputed else settings.frame or USUAL_FRAMES[1]
        self.hop = settings.stride or self.frame
        self.front_end = (
            None
            if settings.precomputed
            else SpectralFrontEnd(
                self.frame,
                settings.bands or USUAL_BANDS,
                settings.spacing,
                settings.statistics,
                settings.envelope or 0,
                settings.rate,
            )
        )
        features = channels * (1 if self.front_end is None else self.front_end.features)
        self.scorer: StateDistance | ModelOnFrames
        if settings.scorer is None:
            average = settings.average or 1
            rank = min(3 * features // 8, USUAL_RANK) if settings.rank is None else settings.rank
            self.scorer = StateDistance(features, settings.states, rank, average)
            self.window, self.stride, self.teaches = self.frame, self.hop, True
            self.warmup = average - 1 if settings.precomputed else 0
            self.delay = (self.frame - 1 + (average - 1) * self.hop) // 2
        else:
            inner = model_class(settings.scorer["name"])(model_settings(settings.scorer), features)
            self.scorer = ModelOnFrames(inner)
            self.window, self.stride = self.frame + (inner.window - 1) * self.hop, inner.stride * self.hop
            self.delay = (self.window - 1) // 2
        if self.window > MAX_WINDOW:
            raise InputError(
                f"A step would read {self.window:,} samples, and the limit is {MAX_WINDOW:,}. "
                "Lower model.frame or model.scorer.window."
            )

    def features(self, x: Tensor) -> Tensor:
        """[steps, rows, channels] -> [steps, frames, channels x features of a channel]"""
        if self.front_end is None:
            return x
        features: Tensor = self.front_end(frames_of(x, self.frame, self.hop))
        return features.flatten(2)

    def forward(self, x: Tensor, state: State) -> Tensor:
        error: Tensor = self.scorer(self.features(x), state)
        by_channel: Tensor = error.mean(dim=1).unflatten(1, (self.channels, -1)).mean(dim=2)
        return by_channel[:, None].expand(-1, self.window, -1)

    def pool(self, error: Tensor) -> Tensor:
        return error[:, 0].mean(dim=1)

    def loss(self, x: Tensor) -> Tensor:
        return (
            self.scorer.loss(self.features(x)) if isinstance(self.scorer, ModelOnFrames) else super().loss(x)
        )

    def solve(self, series: Sequence[Tensor]) -> None:
        self.scorer.solve(self._passes(series))

    def teach(self, series: Sequence[Tensor], alone: bool) -> None:
        if isinstance(self.scorer, StateDistance):
            runs = [run for runs in self._passes(series) for run in runs]
            if alone:
                self.scorer.states.solve(torch.cat(runs))
            else:
                self.scorer.add(runs)

    def frame_features(self, rows: Tensor) -> Tensor:
        """[rows, channels] of one unbroken stretch -> [frames, channels x features of a channel]"""
        frames = rows.unfold(0, self.frame, self.hop).transpose(1, 2)
        blocks = frames.split(max(1, BLOCK_VALUES // frames[0].numel()))
        return torch.cat([self.features(block)[:, 0] for block in blocks])

    def _passes(self, series: Sequence[Tensor]) -> list[list[Tensor]]:
        """Short data is gone through several times, with the frames cut at other places."""
        frames = max(1, sum(len(rows) // self.hop for rows in series))
        passes = min(max(AMPLE_FRAMES // frames, 1), MOST_PASSES, self.hop)
        starts = [turn * self.hop // passes for turn in range(passes)]
        found = [
            [self.frame_features(rows[at:]) for rows in series if len(rows) - at >= self.frame]
            for at in starts
        ]
        return [runs for runs in found if runs]
