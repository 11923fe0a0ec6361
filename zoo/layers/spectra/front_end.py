"""What a vibration engineer reads from a frame of samples, as logarithms."""

import numpy as np
import torch
from torch import Tensor, nn

from edgezoo.core.arrays import Array
from edgezoo.core.frames import MEASURES, fft_size
from edgezoo.zoo.layers.spectra.transform import Spacing, band_corners, band_weights, frame_powers, hann

STATISTICS = ("RMS", "crest factor", "kurtosis")
FLOOR = 1e-7
"""Added to every power, in units of the channel's variance in training, so that silence has a logarithm."""
RELATIVE_FLOOR = 1e-6
"""The same for a band, in units of its frame's variance. Below that, a transform holds mostly rounding."""
ENVELOPE_STEP = 8
"""Samples that make one of the envelope."""


class LogPowers(nn.Module):
    """[..., samples] -> the logarithms of `frame_powers`, with bands near 0 for unit white noise."""

    def __init__(self, samples: int, bands: int, spacing: Spacing, rate: float | None) -> None:
        super().__init__()
        self.size = fft_size(samples)
        self.corners = band_corners(self.size, bands, spacing, rate)
        density = self.size / (band_weights(self.size, self.corners).sum(axis=1) * (hann(samples) ** 2).sum())
        self._unit = np.array([*density, self.size / samples, 1, 1], np.float32)

    @property
    def centres(self) -> Array:
        """Of the bands, in cycles a sample."""
        return np.asarray(np.array(self.corners[1:-1]) / self.size)

    def forward(self, x: Tensor) -> Tensor:
        powers = frame_powers(x, corners=self.corners) * torch.from_numpy(self._unit).to(x.device)
        return (powers + (powers[..., -MEASURES : 1 - MEASURES] * RELATIVE_FLOOR + FLOOR)).log()


class SpectralFrontEnd(nn.Module):
    """[..., samples] -> [..., features]: the bands, then the STATISTICS, then the envelope's bands.

    The envelope is the size of the step from one sample to the next, which follows the ringing that a damaged
    bearing sets off. Its spectrum shows how often that happens, and is relative to the envelope's mean.

    Args:
        samples: The samples in a frame.
        bands: The bands of the spectrum.
        spacing: How they are spread: "linear", "log" or "mel".
        statistics: Whether RMS, crest factor and kurtosis are features too.
        envelope: The bands of the envelope's spectrum; 0 for none.
        rate: Samples a second, which places mel bands.

    Example:
        >>> import torch
        >>> from edgezoo.zoo.layers import SpectralFrontEnd
        >>> SpectralFrontEnd(samples=256, bands=16, statistics=False)(torch.randn(10, 256)).shape
        torch.Size([10, 16])
    """

    def __init__(
        self,
        samples: int,
        bands: int,
        spacing: Spacing = "log",
        statistics: bool = True,
        envelope: int = 0,
        rate: float | None = None,
    ) -> None:
        super().__init__()
        self.bands, self.statistics = bands, statistics
        self.features = bands + len(STATISTICS) * statistics + envelope
        self.spectrum = LogPowers(samples, bands, spacing, rate)
        self._envelope_samples = envelope_samples(samples)
        self.envelope = LogPowers(self._envelope_samples, envelope, "log", None) if envelope else None

    def forward(self, x: Tensor) -> Tensor:
        """The features of each frame.

        Args:
            x: [..., samples].
        """
        logs = self.spectrum(x)
        parts = [logs[..., : self.bands]]
        if self.statistics:
            variance = logs[..., self.bands : self.bands + 1]
            parts += [variance, logs[..., self.bands + 1 :] - variance]
        if self.envelope is not None:
            count = self._envelope_samples * ENVELOPE_STEP
            steps = (x[..., 1 : count + 1] - x[..., :count]).abs()
            envelope = steps.unflatten(-1, (-1, ENVELOPE_STEP)).mean(dim=-1)
            level = (envelope.mean(dim=-1, keepdim=True).square() + FLOOR).log()
            parts.append(self.envelope(envelope)[..., :-MEASURES] - level)
        return torch.cat(parts, dim=-1)


def envelope_samples(samples: int) -> int:
    return (samples - 1) // ENVELOPE_STEP // 2 * 2


def frames_of(x: Tensor, frame: int, hop: int) -> Tensor:
    """Cut windows into frames: [steps, rows, channels] -> [steps, frames, channels, frame].

    Args:
        x: The windows.
        frame: The rows in a frame.
        hop: The rows from one frame to the next.

    Example:
        >>> import torch
        >>> from edgezoo.zoo.layers import frames_of
        >>> frames_of(torch.zeros(10, 128, 2), frame=64, hop=32).shape
        torch.Size([10, 3, 2, 64])
    """
    turned = x.transpose(1, 2)
    starts = range(0, x.shape[1] - frame + 1, hop)
    if len(starts) == 1:
        return turned[:, None, :, :frame]
    return torch.stack([turned[:, :, at : at + frame] for at in starts], dim=1)
