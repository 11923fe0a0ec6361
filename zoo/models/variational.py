"""Convolutional variational autoencoders: Kim et al., "Squeezed Convolutional Variational AutoEncoder for
Unsupervised Anomaly Detection in Edge Device Industrial Internet of Things".

The window is a one-channel image, time by feature. The decoder gives a mean and a variance for each reading.
The error is the negative log-likelihood, less its least possible value:

    error = ((x - mean)^2 / variance + log(variance / min_variance)) / 2

It is taken at the code's mean, or averaged over `draws` codes whose noise is fixed with the weights.
"""

import math
from typing import ClassVar

import torch
from pydantic import Field
from torch import Tensor, nn

from edgezoo.core.limits import MAX_UNITS
from edgezoo.zoo.layers.stateful import State
from edgezoo.zoo.model import Model, WindowSettings
from edgezoo.zoo.registry import register

# ReLU layers extrapolate without bound. These limits, in scaled units, keep a wild reading from driving the
# mean and the variance that are meant to judge it.
MAX_INPUT = 8.0
MAX_VARIANCE = 4.0


class VaeSettings(WindowSettings):
    latent: int = Field(ge=1, le=MAX_UNITS)
    """The size of the code."""
    width: int = Field(ge=1, le=MAX_UNITS // 8)
    """Filters in the narrowest convolution; the others are multiples of it. The paper has 16."""
    min_variance: float = Field(ge=1e-8, lt=1)
    """The floor under the decoder's variance, in scaled units."""
    draws: int = Field(0, ge=0, le=64, multiple_of=2)
    """Codes that a score decodes, in opposite pairs about the code's mean. 0 decodes the mean itself, which
    misleads if `latent` is far more than the data needs: training never shows the decoder such a code."""


def _block(convolution: nn.Conv2d | nn.ConvTranspose2d) -> nn.Sequential:
    nn.init.xavier_uniform_(convolution.weight)
    return nn.Sequential(convolution, nn.BatchNorm2d(convolution.out_channels, momentum=0.1), nn.ReLU())


class Fire(nn.Module):
    """A 1x1 squeeze, then a 1x1 and a 3x3 expansion side by side."""

    def __init__(self, layer: type[nn.Conv2d | nn.ConvTranspose2d], width: int, wide_filters: int) -> None:
        super().__init__()
        self.squeeze = _block(layer(1, width, 1))
        self.narrow = _block(layer(width, width, 1))
        self.wide = _block(layer(width, wide_filters, 3, padding=1))

    def forward(self, x: Tensor) -> Tensor:
        squeezed = self.squeeze(x)
        return torch.cat([self.narrow(squeezed), self.wide(squeezed)], dim=1)


class VariationalAutoencoder(Model):
    Settings = VaeSettings
    search_space: ClassVar = {"window": (4, 8, 16, 32), "latent": (2, 4, 8, 16), "width": (1, 2, 4)}

    noise: Tensor

    def __init__(
        self,
        settings: VaeSettings,
        channels: int,
        encoder: nn.Module,
        encoded: int,
        decoder: nn.Module,
        decoded: int,
    ) -> None:
        """`encoded` and `decoded` count the outputs of the two convolutional parts."""
        super().__init__(settings, channels)
        self.encoder, self.decoder = encoder, decoder
        self.code_mean = nn.Linear(encoded, settings.latent)
        self.code_log_variance = nn.Linear(encoded, settings.latent)
        self.mean = nn.Linear(decoded, self.window * channels)
        self.spread = nn.Linear(decoded, self.window * channels)
        if settings.draws:
            half = torch.randn(settings.draws // 2, settings.latent)
            self.register_buffer("noise", torch.cat([half, -half]))

    def _encode(self, x: Tensor) -> Tensor:
        features: Tensor = self.encoder(x.clamp(-MAX_INPUT, MAX_INPUT)[:, None])
        return features.flatten(1)

    def _decode(self, code: Tensor) -> Tensor:
        features: Tensor = self.decoder(code)
        return features.flatten(1)

    def _log_variance(self, encoded: Tensor) -> Tensor:
        log_variance: Tensor = self.code_log_variance(encoded)
        return log_variance.clamp(-20, 10)

    def _error(self, readings: Tensor, decoded: Tensor) -> Tensor:
        floor: float = self.settings.min_variance
        log_excess = math.log(MAX_VARIANCE / floor) * torch.sigmoid(self.spread(decoded))
        miss: Tensor = readings - self.mean(decoded)
        return 0.5 * ((miss * torch.exp(-0.5 * (log_excess + math.log(floor)))) ** 2 + log_excess)

    def forward(self, x: Tensor, state: State) -> Tensor:
        encoded, readings = self._encode(x), x.flatten(1)
        mean = self.code_mean(encoded)
        if not self.settings.draws:
            return self._error(readings, self._decode(mean)).reshape(x.shape)
        deviation = torch.exp(0.5 * self._log_variance(encoded))
        decoded = torch.stack([self._decode(mean + noise * deviation) for noise in self.noise], dim=1)
        return self._error(readings[:, None], decoded).mean(dim=1).reshape(x.shape)

    def loss(self, x: Tensor) -> Tensor:
        """The negative evidence lower bound, for each reading. Held-out windows take the draws in turn."""
        encoded = self._encode(x)
        mean, log_variance = self.code_mean(encoded), self._log_variance(encoded)
        code = mean
        if self.training or self.settings.draws:
            turns = torch.arange(len(x), device=x.device)
            noise = torch.randn_like(mean) if self.training else self.noise[turns % self.settings.draws]
            code = mean + noise * torch.exp(0.5 * log_variance)
        divergence: Tensor = 0.5 * (mean**2 + log_variance.exp() - 1 - log_variance).sum()
        return (self._error(x.flatten(1), self._decode(code)).sum() + divergence) / x.numel()


@register
class Scvae(VariationalAutoencoder):
    """Squeezed convolutional VAE: one Fire module on each side.

    Table II of the paper.
    """

    name = "scvae"

    def __init__(self, settings: VaeSettings, channels: int) -> None:
        width, latent = settings.width, settings.latent
        side = max(rows for rows in range(1, math.isqrt(latent) + 1) if latent % rows == 0)
        encoder = Fire(nn.Conv2d, width, 2 * width)
        decoder = nn.Sequential(
            nn.Unflatten(1, (1, side, latent // side)), Fire(nn.ConvTranspose2d, width, 1)
        )
        encoded = 3 * width * settings.window * channels
        super().__init__(settings, channels, encoder, encoded, decoder, (width + 1) * latent)


@register
class CnnVae(VariationalAutoencoder):
    """Convolutional VAE: four convolutions and five transposed ones.

    Table I of the paper.
    """

    name = "cnn-vae"

    def __init__(self, settings: VaeSettings, channels: int) -> None:
        width = settings.width
        # The last convolution is unpadded, except along a side too short for its kernel.
        padding = (int(settings.window < 3), int(channels < 3))
        encoder = nn.Sequential(
            _block(nn.Conv2d(1, width, 3, padding=1)),
            _block(nn.Conv2d(width, 2 * width, 3, padding=1)),
            _block(nn.Conv2d(2 * width, 4 * width, 3, padding=1)),
            _block(nn.Conv2d(4 * width, 8 * width, 3, padding=padding)),
        )
        decoder = nn.Sequential(
            nn.Unflatten(1, (settings.latent, 1, 1)),
            _block(nn.ConvTranspose2d(settings.latent, 8 * width, 3, padding=1)),
            _block(nn.ConvTranspose2d(8 * width, 4 * width, 3, padding=1)),
            _block(nn.ConvTranspose2d(4 * width, 2 * width, 3)),
            _block(nn.ConvTranspose2d(2 * width, width, 3)),
            _block(nn.ConvTranspose2d(width, 1, 3)),  # 7 x 7
        )
        encoded = 8 * width * (settings.window - 2 + 2 * padding[0]) * (channels - 2 + 2 * padding[1])
        super().__init__(settings, channels, encoder, encoded, decoder, 49)
