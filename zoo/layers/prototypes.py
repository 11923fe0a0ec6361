"""Distances from a window to the nearest of those seen in training, channel by channel."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from edgezoo.zoo.layers.clustering import cluster
from edgezoo.zoo.layers.lanes import in_lanes
from edgezoo.zoo.layers.stateful import fixed

SHAPE_POINTS = 16
AVERAGES, STATISTICS = 3, 6
RESOLUTION = 0.02
"""Differences smaller than this, in scaled units, count for little however clean the training data."""
STILL = RESOLUTION / 4
HEADROOM = 4
"""Values are divided by this where their squares or multiples could leave the range of Q20."""


class ShapeDistance(nn.Module):
    """The RMS distance to the nearest of `count` shapes: [steps, rows, channels] -> [steps, channels].

    A shape is a window pooled down to 16 points, less its mean.

    Args:
        rows: The rows in a window: below 16, or a multiple of it.
        count: The number of shapes for each channel.
        channels: The number of channels.

    Example:
        >>> import torch
        >>> from edgezoo.zoo.layers import ShapeDistance
        >>> layer, windows = ShapeDistance(rows=8, count=4, channels=2), torch.randn(100, 8, 2)
        >>> layer.solve(windows)
        >>> layer(windows).shape
        torch.Size([100, 2])
    """

    def __init__(self, rows: int, count: int, channels: int) -> None:
        super().__init__()
        self.points = min(rows, SHAPE_POINTS)
        self.shapes = fixed(torch.zeros(channels, count, self.points))

    def _shape(self, windows: Tensor) -> Tensor:
        """[steps, channels, points], whose length is the RMS over HEADROOM."""
        pooled: Tensor = windows.unflatten(1, (self.points, -1)).mean(dim=2).transpose(1, 2)
        return (pooled - pooled.mean(dim=2, keepdim=True)).mul(self.points**-0.5 / HEADROOM)

    def forward(self, windows: Tensor) -> Tensor:
        """The distance of each window.

        Args:
            windows: [steps, rows, channels].
        """
        x = self._shape(windows)
        # |x - s|^2 = |x|^2 - (2 s.x - |s|^2), so one dense layer compares a channel with all its shapes.
        offsets = -self.shapes.square().sum(dim=2)
        matches = [
            functional.linear(x[:, channel], 2 * shapes, offsets[channel]).amax(dim=1, keepdim=True)
            for channel, shapes in enumerate(self.shapes)
        ]
        squared = x.square().sum(dim=2) - torch.cat(matches, dim=1)
        # Near zero, a root would magnify the rounding of that difference.
        return (squared.relu() + (RESOLUTION / HEADROOM) ** 2).sqrt() * HEADROOM

    def solve(self, windows: Tensor) -> None:
        """Find the shapes by clustering.

        Args:
            windows: Normal windows, as for `forward`.
        """
        shapes = cluster(self._shape(windows).transpose(0, 1), self.shapes.shape[1])
        # On the grid of int8, quantizing changes no shape, and so leaves its offset true.
        step = shapes.abs().amax(dim=2, keepdim=True).clamp(min=1e-12) / 127
        self.shapes.copy_((shapes / step).round() * step)


def averages(windows: Tensor) -> Tensor:
    """Level, spread and roughness: [steps, rows, channels] -> [steps, AVERAGES, channels]"""
    level = windows.mean(dim=1, keepdim=True)
    spread = (windows - level).abs_().mean(dim=1, keepdim=True)
    roughness = (windows[:, 1:] - windows[:, :-1]).abs_().mean(dim=1, keepdim=True)
    return torch.cat([level, spread, roughness], dim=1)


def summarise(windows: Tensor, still: Tensor | float = STILL, known: Tensor | None = None) -> Tensor:
    """Level, spread, roughness, highest, lowest, and the logarithm of the roughness.

    [steps, rows, channels] -> [steps, 6, channels]. Roughness can fall by only a few deviations, to zero,
    so it is the logarithm that makes a stuck sensor stand out. `known` is the `averages`, if at hand.
    """
    known = averages(windows) if known is None else known
    extremes = windows.amax(dim=1, keepdim=True), windows.amin(dim=1, keepdim=True)
    return torch.cat([known, *extremes, (known[:, 2] + still).log()[:, None]], dim=1)


class SummaryDistance(nn.Module):
    """The distance to the nearest of `count` summaries, for several window lengths at once.

    [steps, 6, lengths, channels] -> [steps, lengths, channels]. It is the mean absolute difference once the
    summaries are whitened, over HEADROOM.

    Args:
        lengths: The number of window lengths.
        channels: The number of channels.
        count: The number of normal summaries for each length and channel.

    Example:
        >>> import torch
        >>> from edgezoo.zoo.layers import SummaryDistance
        >>> SummaryDistance(lengths=3, channels=2)(torch.randn(10, 6, 3, 2)).shape
        torch.Size([10, 3, 2])
    """

    def __init__(self, lengths: int, channels: int, count: int = 8) -> None:
        super().__init__()
        self.whitening = fixed(torch.zeros(STATISTICS, STATISTICS, lengths, channels))
        self.centres = fixed(torch.zeros(count, STATISTICS, lengths, channels))

    def forward(self, summaries: Tensor, first: int = 0) -> Tensor:
        """The distance of each summary.

        Args:
            summaries: [steps, 6, lengths, channels]. They may be those of some lengths only.
            first: The number of the first of those lengths.
        """
        own = slice(first, first + summaries.shape[2])
        weights = [each[:, :, own].flatten(2) for each in (self.whitening, self.centres)]
        return in_lanes(_to_nearest, summaries.flatten(2), weights=weights).reshape(-1, *summaries.shape[2:])

    def solve(self, at: int, windows: Tensor, noise: Tensor, independent: int) -> None:
        """Fit one window length.

        Args:
            at: The number of that length.
            windows: Normal windows [steps, rows, channels].
            noise: The noise in the data, [channels].
            independent: How many whole windows the data holds.
        """
        summaries = summarise(windows).permute(2, 0, 1)  # [channels, windows, 6]
        # Overlapping windows show less variety than fresh ones will, and the extremes of a coarse sensor
        # may show none. So each statistic is allowed what noise alone could do to it.
        on_extreme, on_mean = noise / 2, noise / 2 / windows.shape[1] ** 0.5
        on_logarithm = on_mean / (summaries[:, :, 2].mean(dim=1) + STILL)
        play = torch.stack([on_mean] * 3 + [on_extreme] * 2 + [on_logarithm], dim=1)
        whitening = _whitening(summaries, play) / HEADROOM
        supported = min(len(self.centres), max(1, independent))
        centres = cluster(summaries @ whitening, supported)[:, torch.arange(len(self.centres)) % supported]
        self.whitening[:, :, at] = whitening.permute(2, 1, 0)
        self.centres[:, :, at] = centres.permute(1, 2, 0)


def _to_nearest(summaries: Tensor, whitening: Tensor, centres: Tensor) -> Tensor:
    whitened = (summaries[:, None] * whitening).sum(dim=2)
    return (whitened[:, None] - centres).abs_().mean(dim=2).amin(dim=1)


def _whitening(points: Tensor, play: Tensor) -> Tensor:
    """For each channel, the inverse root of the covariance, widened by `play` along each axis."""
    centred = (points - points.mean(dim=1, keepdim=True)).double()
    covariance = centred.mT @ centred / points.shape[1]
    widening = 0.01 * covariance.diagonal(dim1=1, dim2=2) + play**2 + RESOLUTION**2
    variances, axes = torch.linalg.eigh(covariance + widening.diag_embed())
    root: Tensor = axes / variances.sqrt()[:, None] @ axes.mT
    return root.float()
