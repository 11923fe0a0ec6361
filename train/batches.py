"""Batches of windows, cut from the rows as they are needed."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Tensor, distributed

from edgezoo.core.arrays import Array
from edgezoo.runtime.gaps import ends_period
from edgezoo.scoring.stretches import Stretch
from edgezoo.train.config import Config
from edgezoo.train.splits import Split
from edgezoo.zoo.network import Network

HELD_OUT_WINDOWS = 2048
HELD_OUT_BATCH_VALUES = 1 << 17  # Small windows go in large batches, which are quicker.


class Windows:
    """Every window of some stretches, held as scaled rows and where each window starts."""

    def __init__(self, stretches: Sequence[Stretch], network: Network, interval: float | None) -> None:
        model = network.model
        lengths = [len(stretch) for stretch in stretches]
        self.rows = torch.from_numpy(np.concatenate([stretch.values for stretch in stretches]))
        for block in self.rows.split(65536):
            block.copy_(network.scaler(block))
        self._lengths, self._positions = lengths, network.scaler.positions
        self.window = model.window

        def starts(stretch: Stretch) -> Array:
            if model.aligned and stretch.time is not None and interval:
                return np.flatnonzero(ends_period(stretch.time[model.window - 1 :], interval, model.stride))
            return np.arange(0, len(stretch) - model.window + 1, model.stride if model.aligned else 1)

        offsets = np.cumsum([0, *lengths[:-1]])
        self.starts = torch.from_numpy(
            np.concatenate([at + starts(s) for at, s in zip(offsets, stretches, strict=True)])
        )

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def series(self) -> Sequence[Tensor]:
        """Unbroken scaled rows. Where each position has its own scale, those are the windows."""
        if self._positions is None:
            return list(self.rows.split(self._lengths))
        return self.take(torch.arange(len(self))).unbind()

    def take(self, chosen: Tensor) -> Tensor:
        """[len(chosen), window, channels]"""
        channels = self.rows.shape[1]
        flat = self.rows.view(-1).unfold(0, self.window * channels, channels)
        windows = flat.index_select(0, self.starts[chosen]).view(-1, self.window, channels)
        return windows if self._positions is None else self._positions(windows)


class SpacedBatches:
    """The same batches every time: at most `most` windows in all, evenly spaced."""

    def __init__(self, windows: Windows, batch_size: int, most: int) -> None:
        self.windows = windows
        self.chosen = torch.arange(0, len(windows), math.ceil(len(windows) / most)).split(batch_size)

    def __len__(self) -> int:
        return len(self.chosen)

    def __iter__(self) -> Iterator[Tensor]:
        return map(self.windows.take, self.chosen)


class Batches:
    """Shuffled batches, fixed by the seed and the epoch. Several processes share them out."""

    batch_sampler = None  # Lightning expects it wherever there is a `sampler`.

    def __init__(self, windows: Windows, batch_size: int, most: int, seed: int) -> None:
        self.windows, self.batch_size, self.seed = windows, batch_size, seed
        self.count = min(most, len(windows))
        self.epoch = 0

    @property
    def sampler(self) -> Self:
        """Lightning tells a loader's sampler the epoch. In any other loop, each pass is the next one."""
        return self

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def __len__(self) -> int:
        return math.ceil(self.count / self.batch_size)

    def __iter__(self) -> Iterator[Tensor]:
        order = np.random.default_rng([self.seed, self.epoch]).choice(
            len(self.windows), self.count, replace=False
        )
        self.epoch += 1
        rank, ranks = (
            (distributed.get_rank(), distributed.get_world_size()) if distributed.is_initialized() else (0, 1)
        )
        for chosen in torch.from_numpy(order).split(self.batch_size):
            if len(chosen) < 2 * ranks:  # Batch normalisation needs two windows in each process.
                chosen = chosen.repeat(2 * ranks)
            yield self.windows.take(chosen[rank::ranks])


class Groups:
    """The batches in lists of `size`, each of which is one step to Lightning."""

    batch_sampler = None

    def __init__(self, batches: Batches | SpacedBatches, size: int) -> None:
        self.batches, self.size = batches, size
        self.sampler = getattr(batches, "sampler", None)

    def __len__(self) -> int:
        return math.ceil(len(self.batches) / self.size)

    def __iter__(self) -> Iterator[list[Tensor]]:
        remaining = iter(self.batches)
        while group := list(itertools.islice(remaining, self.size)):
            yield group


class SplitWindows(LightningDataModule):
    """The scaled windows of a split: the early ones to train on, and the held-out ones to validate on."""

    def __init__(self, split: Split, network: Network, interval: float | None, config: Config) -> None:
        super().__init__()
        self.train = Windows(split.train, network, interval)
        self.held_out = Windows(split.held_out, network, interval)
        self.batch_size = config.trainer.batch_size
        self._epoch_windows, self._seed = config.trainer.epoch_windows, config.seed

    def train_dataloader(self) -> Batches:
        """Shuffled batches [windows, window, channels] of the training rows."""
        return Batches(self.train, self.batch_size, self._epoch_windows, self._seed)

    def val_dataloader(self) -> SpacedBatches:
        """Batches of windows that are spread evenly over the held-out rows."""
        small = HELD_OUT_BATCH_VALUES // (self.held_out.window * self.held_out.rows.shape[1])
        return SpacedBatches(self.held_out, max(self.batch_size, 256, small), HELD_OUT_WINDOWS)
