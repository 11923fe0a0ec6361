"""k-means for every channel at once. A library's, called channel by channel, took half the time of a fit."""

import torch
from torch import Tensor

ROUNDS = 6


def cluster(points: Tensor, count: int) -> Tensor:
    """[channels, rows, size] -> centres [channels, count, size]. With few different points, some repeat."""
    middle = points.mean(dim=1, keepdim=True)
    points = (points - middle).contiguous()  # Far from zero, distances would be lost in rounding.
    centres = _seeds(points, count)
    for _ in range(ROUNDS):
        offsets = centres.square().sum(dim=2)[:, None]
        distances = torch.baddbmm(offsets, points, centres.mT, alpha=-2)
        nearest = torch.from_numpy(distances.numpy().argmin(axis=2))[:, :, None]  # numpy's is vectorised.
        members = torch.zeros_like(offsets.mT).scatter_add(1, nearest, torch.ones(nearest.shape))
        sums = torch.zeros_like(centres).scatter_add(1, nearest.expand_as(points), points)
        centres = torch.where(members > 0, sums / members, centres)
    return centres + middle


def _seeds(points: Tensor, count: int) -> Tensor:
    """Arthur and Vassilvitskii, "k-means++": each is drawn by its squared distance from those before."""
    channels, rows, _ = points.shape
    lengths, columns = points.square().sum(dim=2), points.mT.contiguous()
    odds = torch.ones(channels, rows)
    seeds: list[Tensor] = []
    for _ in range(count):
        cumulative = odds.cumsum(dim=1)
        drawn = torch.searchsorted(cumulative, torch.rand(channels, 1) * cumulative[:, -1:])
        seed = points.take_along_dim(drawn[:, :, None], dim=1)
        distances = (lengths + lengths.gather(1, drawn) - 2 * (seed @ columns)[:, 0]).relu()
        odds = torch.minimum(odds, distances) if seeds else distances
        seeds.append(seed)
    return torch.cat(seeds, dim=1)
