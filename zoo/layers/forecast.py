"""A forecast of each channel from its own past."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from edgezoo.zoo.layers.stateful import fixed

RIDGE, RIDGE_PER_ROW = 0.3, 1e-5


class ForecastError(nn.Module):
    """The last row less its forecast from the rows before: [steps, lags + 1, channels] -> [steps, channels].

    The forecast is a ridge regression on those rows and on random tanh features of them.

    Args:
        lags: The rows that a forecast reads.
        units: The number of random features.
        channels: The number of channels.

    Example:
        >>> import torch
        >>> from edgezoo.zoo.layers import ForecastError
        >>> layer, windows = ForecastError(lags=4, units=8, channels=2), torch.randn(100, 5, 2)
        >>> layer.solve(windows)
        >>> layer(windows).shape
        torch.Size([100, 2])
    """

    def __init__(self, lags: int, units: int, channels: int) -> None:
        super().__init__()
        # Weights of one magnitude lose nothing in int8, so the readout still fits them there.
        self.mixing = fixed((2 * torch.randint(2, (units, lags)) - 1) / lags**0.5)
        self.mixing_bias = fixed(torch.randn(units))
        self.readout = fixed(torch.zeros(channels, lags + units))
        self.bias = fixed(torch.zeros(channels))

    def _features(self, windows: Tensor) -> Tensor:
        past = windows[:, :-1].transpose(1, 2).contiguous()  # [steps, channels, lags]
        return torch.cat([past, torch.tanh(functional.linear(past, self.mixing, self.mixing_bias))], dim=2)

    def forward(self, windows: Tensor) -> Tensor:
        """The error of each forecast.

        Args:
            windows: [steps, lags + 1, channels].
        """
        return windows[:, -1] - (self._features(windows) * self.readout).sum(dim=2) - self.bias

    def solve(self, windows: Tensor) -> None:
        """Fit the regression.

        Args:
            windows: Normal windows, as for `forward`.
        """
        penalty = (RIDGE + RIDGE_PER_ROW * len(windows)) * torch.eye(self.readout.shape[1])
        for channel, own in enumerate(windows.split(1, dim=2)):
            features, target = self._features(own)[:, 0].double(), own[:, -1, 0].double()
            centred = features - features.mean(dim=0)
            weights = torch.linalg.solve(centred.T @ centred + penalty, centred.T @ target)
            self.readout[channel] = weights
            self.bias[channel] = (target - features @ weights).mean()
