"""Brings each channel to a common scale."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from edgezoo.core.arrays import Array, Flags, Floats

Scale = Literal["standard", "steady", "minmax", "minmax-by-position", "none"]

MAX_SCALED = 1e5  # Far beyond any threshold, and small enough that squared errors stay finite.
DRIFT_PARTS, DRIFT_DISCOUNT = 8, 400
STEADY_SHARE = 0.8
"""If every channel's level counts for more than this, no allowance is made for drift."""
LEAST_POSITION_RANGE = 0.01
"""As a share of the channel's range, so that a position that never moves does not magnify rounding."""


class Moments(NamedTuple):
    """Of each channel, in float64."""

    mean: Array
    deviation: Array
    low: Array
    high: Array
    wander: Array
    """The deviation of the mean from one part of the rows to another."""

    @classmethod
    def of(cls, series: Sequence[Floats]) -> "Moments":
        blocks = [rows[at : at + 65536] for rows in series for at in range(0, len(rows), 65536)]
        count = sum(map(len, blocks))
        mean = np.sum([block.sum(axis=0, dtype=np.float64) for block in blocks], axis=0) / count
        squares = np.sum([((block - mean) ** 2).sum(axis=0) for block in blocks], axis=0)
        low = np.min([block.min(axis=0) for block in blocks], axis=0).astype(np.float64)
        high = np.max([block.max(axis=0) for block in blocks], axis=0).astype(np.float64)
        every = -(-count // (1 << 20))
        sample = np.concatenate([rows[::every] for rows in series])
        parts = np.array_split(sample, min(DRIFT_PARTS, len(sample)))
        wander = np.std([part.mean(axis=0, dtype=np.float64) for part in parts], axis=0)
        return cls(mean, np.sqrt(squares / count), low, high, wander)

    @property
    def constant(self) -> Flags:
        """The channels that move by no more than float32 rounding."""
        still: Flags = self.high - self.low <= 2.5e-7 * np.abs(self.mean) + 1e-30
        return still


def level_shares(moments: Moments) -> Array:
    """How much a level beyond the trained range should count in each channel: 1 in the steadiest.

    A channel that wandered in training, as a warming bearing does, will wander on.
    """
    drift = moments.wander / np.maximum(moments.deviation, 1e-300)
    shares = np.where(moments.constant, 0, (1 + DRIFT_DISCOUNT * drift**4) ** -0.5)
    return np.where(moments.constant, 1, shares / max(shares.max(), 1e-300))


class DriftAllowance(nn.Module):
    """Moves a window whose level is outside the trained range back towards it, keeping its shape."""

    low: Tensor
    high: Tensor
    pull: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        for name in ("low", "high", "pull"):
            self.register_buffer(name, torch.zeros(channels))

    def forward(self, x: Tensor) -> Tensor:
        level = x.mean(dim=1, keepdim=True)
        return x - ((level - self.high).relu() - (self.low - level).relu()) * self.pull


class PositionScaler(nn.Module):
    """Takes each position of a window from its own range to 0..1, after the channel's scaling."""

    low: Tensor
    gain: Tensor

    def __init__(self, window: int, channels: int) -> None:
        super().__init__()
        self.register_buffer("low", torch.zeros(window, channels))
        self.register_buffer("gain", torch.ones(window, channels))

    def calibrate(self, windows: Tensor, constant: Flags) -> None:
        """On scaled windows [count, window, channels]. A `constant` channel keeps the unit that it has."""
        low, high = windows.aminmax(dim=0)
        self.low.copy_(low)
        self.gain.copy_(1 / (high - low).clamp(min=LEAST_POSITION_RANGE))
        self.gain[:, torch.from_numpy(constant)] = 1

    def forward(self, x: Tensor) -> Tensor:
        return ((x - self.low) * self.gain).clamp(-MAX_SCALED, MAX_SCALED)


class Scaler(nn.Module):
    """(x - centre) * gain, for each channel."""

    centre: Tensor
    gain: Tensor

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(channels))
        self.register_buffer("gain", torch.ones(channels))
        self.drift: DriftAllowance | None = None
        self.positions: PositionScaler | None = None

    def calibrate(self, moments: Moments, scale: Scale) -> None:
        if scale == "none":
            return
        standard = scale in ("standard", "steady")
        centre = moments.mean if standard else moments.low
        spread = moments.deviation if standard else moments.high - moments.low
        # A constant channel has no spread. A unit of about 100 float32 steps makes any real move stand out.
        nominal = np.where(np.abs(moments.mean) > 1e-25, 1e-5 * np.abs(moments.mean), 1e-3)
        self.centre.copy_(torch.from_numpy(centre))
        self.gain.copy_(torch.from_numpy(1 / np.where(moments.constant, nominal, spread)))
        if scale == "steady" and (shares := level_shares(moments)).min() < STEADY_SHARE:
            self.drift = DriftAllowance(len(shares))
            self.drift.low.copy_(self(torch.from_numpy(moments.low)))
            self.drift.high.copy_(self(torch.from_numpy(moments.high)))
            self.drift.pull.copy_(torch.from_numpy(1 - shares))

    def forward(self, x: Tensor) -> Tensor:
        return ((x - self.centre) * self.gain).clamp(-MAX_SCALED, MAX_SCALED)

    def windows(self, x: Tensor) -> Tensor:
        """[steps, rows, channels], as the model is given them."""
        scaled: Tensor = self(x)
        for stage in filter(None, (self.drift, self.positions)):
            scaled = stage(scaled)
        return scaled
