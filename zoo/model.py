"""The base class of every model."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import torch
from lightning.pytorch import LightningModule
from pydantic import Field, model_validator
from torch import Tensor

from edgezoo.core.arrays import Floats
from edgezoo.core.errors import InputError
from edgezoo.core.limits import MAX_WINDOW
from edgezoo.core.settings import Settings
from edgezoo.zoo.layers.stateful import State


class ModelSettings(Settings):
    """The `model` section of a config. A model's shipped config holds its default values.

    Example:
        >>> from edgezoo.zoo import ModelSettings
        >>> class MySettings(ModelSettings):
        ...     units: int = 16
        >>> MySettings(name="mine").units
        16
    """

    name: str
    """The name of the model."""

    def at_rate(self, rate: float | None) -> Self:
        """These settings for data of a given rate. `sized_for` follows.

        Args:
            rate: Rows a second, where that is known.
        """
        return self

    def sized_for(self, series: Sequence[Floats]) -> Self:
        """These settings, with those that depend on the data filled in.

        Args:
            series: Normal series [rows, channels], in raw units.
        """
        return self


class WindowSettings(ModelSettings):
    """Settings of a model that reads a window of rows at each step.

    It adds `window`, the rows that one step reads, and `stride`, the rows from one step to the next.

    Example:
        >>> from edgezoo.zoo import WindowSettings
        >>> WindowSettings(name="mine", window=8).stride
        1
    """

    window: int = Field(ge=1, le=MAX_WINDOW)
    """Rows that one step reads."""
    stride: int = Field(1, ge=1)
    """Rows from one step to the next."""

    @model_validator(mode="after")
    def _skips_no_row(self) -> Self:
        if self.stride > self.window:
            raise ValueError(
                f"model.stride is {self.stride}, so rows between windows would never be scored. "
                f"Set it to at most model.window, {self.window}"
            )
        return self


class Model(LightningModule):
    """Turns scaled readings into an error that says where they depart from normal.

    Weights that require gradients are trained on `loss`; `solve` then fits whatever has a closed form.
    The first line of a subclass's docstring describes it in `edgezoo models`.

    Args:
        settings: An instance of its `Settings`.
        channels: The number of channels.

    Attributes:
        delay: How many rows back the evidence for a score is centred. It starts as half the window.
        warmup: The steps that the stateful layers need before the error means anything. It starts as 0.
        aligned: Whether windows end where a period of `stride` rows ends on the clock. It starts as False.

    Example:
        >>> import torch
        >>> from edgezoo.zoo import Model, WindowSettings
        >>> class Flatness(Model):
        ...     name, Settings = "flatness", WindowSettings
        ...
        ...     def forward(self, x, state):
        ...         return (x - x.mean(dim=1, keepdim=True)) ** 2
        >>> Flatness(WindowSettings(name="flatness", window=8), 2).loss(torch.ones(4, 8, 2))
        tensor(0.)
    """

    name: ClassVar[str]
    """What configs call it."""
    Settings: ClassVar[type[ModelSettings]]
    """The class of its `model` section."""
    search_space: ClassVar[Mapping[str, Sequence[Any]]] = {}
    """The values of its settings that are worth trying."""
    framed: ClassVar[bool] = False
    """Whether a step's rows are one frame, so that training counts the data in steps, not in rows."""
    least_rate: ClassVar[float] = 0.0
    """The rows a second below which a search does not try it unasked."""
    exempt: ClassVar[Mapping[str, str]] = {}
    """Checks of the shared suite that cannot apply, each with the reason."""

    def __init__(self, settings: Any, channels: int) -> None:
        super().__init__()
        self.settings = settings
        self.channels = channels
        windowed = isinstance(settings, WindowSettings)
        self.window: int = settings.window if windowed else 1
        self.stride: int = settings.stride if windowed else 1
        self.delay: int = (self.window - 1) // 2
        self.warmup = 0
        self.aligned = False
        self.teaches = False
        """Whether `teach` does anything."""
        self.learning_rate = 1e-3

    def forward(self, x: Tensor, state: State) -> Tensor:
        """The error, which is never negative and has the shape of `x`.

        Args:
            x: Scaled readings [steps, window, channels].
            state: What its layers with memory are given.
        """
        raise NotImplementedError

    def pool(self, error: Tensor) -> Tensor:
        """The error as one number a step, which the threshold is set on.

        Args:
            error: What `forward` returned.
        """
        return error.mean(dim=(1, 2))

    def loss(self, x: Tensor) -> Tensor:
        """What gradient descent lowers.

        Args:
            x: A batch of windows, in no particular order.
        """
        error: Tensor = self(x, State.fresh(self, len(x)))
        return error.mean()

    def solve(self, series: Sequence[Tensor]) -> None:
        """Fit without gradients.

        Args:
            series: Unbroken stretches [rows, channels] of scaled training data. An `aligned` model gets one
                whole period in each.
        """

    def teach(self, series: Sequence[Tensor], alone: bool) -> None:
        """Take more rows as normal, in a way of the model's own if it has one.

        Args:
            series: Stretches of scaled rows.
            alone: Whether they come from another machine, and take the place of the training data.
        """

    def training_step(self, batches: Tensor | Sequence[Tensor]) -> Tensor:
        """The loss, which is logged as `train_loss`.

        Args:
            batches: A batch of scaled windows. With `automatic_optimization` off, a list is a group of
                batches, and it takes a step on each itself.
        """
        if self.automatic_optimization or isinstance(batches, Tensor):
            return self._logged("train_loss", self.loss(self._windows_in(batches)), weight=1)
        (optimizer,), losses = self.trainer.optimizers, []
        weights = [weight for group in optimizer.param_groups for weight in group["params"]]
        for batch in batches:
            for weight in weights:  # As optimizer.zero_grad(), whose hooks cost more than its work.
                weight.grad = None
            losses.append(self.loss(batch))
            losses[-1].backward()
            optimizer.step()
        return self._logged("train_loss", torch.stack(losses).detach().mean(), weight=len(losses))

    def validation_step(self, batches: Tensor | Sequence[Tensor]) -> Tensor:
        """The loss, which is logged as `val_loss`.

        Args:
            batches: A batch, or a group as in `training_step`.
        """
        if self.automatic_optimization or isinstance(batches, Tensor):
            batches = [self._windows_in(batches)]
        total = torch.stack([self.loss(batch).float() * len(batch) for batch in batches]).sum()
        windows = sum(map(len, batches))
        return self._logged("val_loss", total / windows, weight=windows)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """Adam at `learning_rate`, on the weights that require gradients."""
        trained = [weight for weight in self.parameters() if weight.requires_grad]
        if not trained:
            raise InputError(
                f"{self.name} has no weights that gradients train. "
                "Use edgezoo.fit or edgezoo.train.calibrate, which solve it in closed form."
            )
        return torch.optim.Adam(trained, lr=self.learning_rate, fused=self.device.type == "cpu")

    def on_fit_start(self) -> None:
        """Lightning trains a model in the mode it finds, and a detector's model is in evaluation mode."""
        if not self.training:
            self.train()

    def on_fit_end(self) -> None:
        """A detector scores in float32, whatever precision its model was trained in."""
        self.float().eval()

    def _windows_in(self, batch: Tensor | Sequence[Tensor]) -> Tensor:
        """A TensorDataset gives a list, with the windows first."""
        windows = batch[0] if isinstance(batch, list | tuple) else batch
        if not isinstance(windows, Tensor) or windows.shape[1:] != (self.window, self.channels):
            found = list(windows.shape) if isinstance(windows, Tensor) else f"a {type(windows).__name__}"
            raise InputError(
                f"{self.name} takes batches of shape [windows, {self.window}, {self.channels}], and got "
                f"{found}. edgezoo.train.DataModule cuts and scales such windows."
            )
        return windows

    def _logged(self, name: str, loss: Tensor, weight: int) -> Tensor:
        if self._current_fx_name:  # Lightning refuses to log a step that no Trainer has called.
            self.log(
                name, loss, prog_bar=True, on_step=False, on_epoch=True, sync_dist=True, batch_size=weight
            )
        return loss
