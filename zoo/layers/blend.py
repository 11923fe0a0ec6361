"""Makes one error a channel out of distances in different units."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from edgezoo.zoo.layers.stateful import fixed

BASELINE = 0.5
"""The score when no part is above its normal mean. It keeps the threshold clear of rounding."""
HEADROOM = 16
"""Divides what is squared, to keep it in the range of Q20."""


class Tuning(NamedTuple):
    knee: float = 64
    """Deviations beyond which a part counts by its logarithm, so that one alone cannot drown the rest."""
    margin: float = 0
    """Deviations above its normal mean that count for nothing."""
    optimism: float = 0.3
    """Distances to what was fitted are smaller than fresh ones will be, by this share of their mean."""
    burst: float = 3
    """A channel whose normal peak is so many deviations counts half."""


class Blend(nn.Module):
    """A weighted mean of how far each part is above normal: [steps, parts, channels] -> [steps, channels].

    The mean of the result is the RMS over channels, so a fault in one is not averaged away by many.

    Args:
        parts: The number of distances for each channel.
        channels: The number of channels.

    Example:
        >>> import torch
        >>> from edgezoo.zoo.layers import Blend
        >>> Blend(parts=3, channels=2)(torch.rand(10, 3, 2)).shape
        torch.Size([10, 2])
    """

    def __init__(self, parts: int, channels: int) -> None:
        super().__init__()
        self.tuning = Tuning()
        self.mean = fixed(torch.zeros(parts, channels))
        self.gain = fixed(torch.zeros(parts, channels))
        self.weight = fixed(torch.zeros(parts, channels))

    def _excess(self, distances: Tensor, share: Tensor | None = None) -> Tensor:
        deviations = (distances - self.mean).relu() * self.gain
        return (deviations if share is None else deviations * share[:, None]).log1p()

    def forward(self, distances: Tensor, share: Tensor | None = None, extra: Tensor | None = None) -> Tensor:
        """Blend the distances.

        Args:
            distances: [steps, parts, channels].
            share: Only so much of each channel's distances counts.
            extra: It is added to their mean.
        """
        total = (self._excess(distances, share) * self.weight).sum(dim=1)
        squares = (total if extra is None else total + extra * (1 / HEADROOM)).square() + (
            BASELINE / HEADROOM
        ) ** 2
        return squares / squares.mean(dim=1, keepdim=True).sqrt() * HEADROOM

    def solve(self, distances: Tensor, floor: Tensor, trust: Tensor) -> None:
        """Fit to normal distances.

        Args:
            distances: [steps, parts, channels].
            floor: [parts, channels]. It adds to each deviation.
            trust: [parts, channels]. It weighs each part.
        """
        tuning, mean = self.tuning, distances.mean(dim=0)
        deviation = distances.std(dim=0, correction=0) + tuning.optimism * mean + floor
        self.mean.copy_(mean + tuning.margin * deviation)
        self.gain.copy_(1 / (tuning.knee * deviation))
        # A channel with rare bursts in normal use, such as a command line, must go further to count.
        peak = tuning.knee * self._excess(distances).mean(dim=1).amax(dim=0)
        self.weight.copy_(trust / (1 + peak / tuning.burst) * (tuning.knee / HEADROOM / len(trust)))
