"""How the channels move together."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from edgezoo.zoo.layers.stateful import fixed

RIDGE = 0.01


class RelationError(nn.Module):
    """Each channel's level less what the others' imply: [steps, rows, channels] -> [steps, channels].

    Args:
        channels: The number of channels.

    Example:
        >>> import torch
        >>> from edgezoo.zoo.layers import RelationError
        >>> twins = torch.randn(100, 4, 1).expand(-1, -1, 2)
        >>> (RelationError(channels=2).solve(twins, play=torch.zeros(2)) > 0.5).tolist()
        [True, True]
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.weight = fixed(torch.zeros(channels, channels))
        self.bias = fixed(torch.zeros(channels))

    def forward(self, windows: Tensor) -> Tensor:
        """The error of each channel's mean.

        Args:
            windows: [steps, rows, channels].
        """
        return functional.linear(windows.mean(dim=1), self.weight, self.bias)

    def solve(self, windows: Tensor, play: Tensor) -> Tensor:
        """Fit, and return the share of each channel's variance that the others explain.

        Args:
            windows: Normal windows, as for `forward`.
            play: [channels]. How far each level may be off: the more, the less the others rely on it.
        """
        levels = windows.mean(dim=1).double()
        precision = torch.linalg.inv(levels.T.cov(correction=0) + torch.diag(RIDGE + play**2))
        # A row of the precision matrix, over its diagonal, is the residual of a regression on the rest.
        weight = precision / precision.diag()[:, None]
        self.weight.copy_(weight)
        self.bias.copy_(-weight @ levels.mean(dim=0))
        left, whole = ((each.var(dim=0, correction=0) + 1e-4).float() for each in (self(windows), levels))
        return (1 - left / whole).relu()
