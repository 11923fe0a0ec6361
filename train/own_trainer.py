"""The three parts of `fit` for a user's own Trainer: an untrained model, its data, and calibration."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from edgezoo.core.errors import InputError
from edgezoo.core.files import PathLike
from edgezoo.core.limits import MAX_CHANNELS
from edgezoo.data.reading import Data, read_all, read_for
from edgezoo.train.batches import SplitWindows
from edgezoo.train.config import Config, resolve
from edgezoo.train.fitting import Training
from edgezoo.zoo.detector import Detector
from edgezoo.zoo.model import Model
from edgezoo.zoo.network import Network, build_model
from edgezoo.zoo.repeatable import repeatable


def create_model(
    config: PathLike | Mapping[str, Any],
    /,
    channels: int | None = None,
    source: "Data | None" = None,
    **overrides: Any,
) -> Model:
    """An untrained model, with the weights that `fit` would start from.

    Args:
        config: A model's name, or any config.
        channels: The number of channels. Give either this or `source`.
        source: The training data, for a model that takes its sizes from it.
        **overrides: As for `fit`.

    Returns:
        The `Model`, which is a LightningModule.

    Example:
        >>> from edgezoo.train import create_model
        >>> create_model("lstm-ae", channels=3, model={"window": 16}).window
        16
    """
    resolved = resolve(config, overrides)
    if source is not None and channels is None:
        model = Training.prepare(resolved, source).network.model
    elif source is not None or not isinstance(channels, int) or not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"Give either `channels`, a number from 1 to {MAX_CHANNELS}, or data as `source`.")
    elif resolved.model.sized_for([]) != resolved.model:
        raise InputError(
            f"{resolved.model.name} takes its sizes from the data. Give `source`, not `channels`."
        )
    else:
        with repeatable(resolved.seed):
            model = build_model(resolved.model, channels)
    model.learning_rate = resolved.trainer.lr
    return model


class DataModule(SplitWindows):
    """Normal data as the scaled windows that a model trains and validates on, split as `fit` splits it.

    Args:
        source: Normal data, as for `fit`.
        target: For a Model, the scaling comes from this data. For a Detector, it stays the one that its
            weights know, as do the channels and the config.
        **overrides: As for `fit`, but without `model`.

    Example:
        >>> from edgezoo.demo.pump import normal_running
        >>> from edgezoo.train import DataModule, create_model
        >>> model = create_model("lstm-ae", channels=5, model={"window": 16})
        >>> data = DataModule(normal_running(1000), model, trainer={"batch_size": 32})
        >>> next(iter(data.train_dataloader())).shape
        torch.Size([32, 16, 5])
    """

    def __init__(self, source: Data, target: Model | Detector, /, **overrides: Any) -> None:
        config = _config_for(target, overrides)
        if isinstance(target, Detector):
            recordings = read_for(source, target.channels, config.data)
            self.training = Training.of(config, recordings, target.model, target.spec.known.kinds)
            self.training.network.scaler = copy.deepcopy(target.network.scaler)
            self.fill = target.spec.fill
        else:
            recordings = read_all(source, config.data)
            if len(channels := recordings[0].channels) != target.channels:
                raise InputError(
                    f"The model has {target.channels} channels, and {recordings[0].name} has "
                    f"{len(channels)}. Pick them with data.channels, or create the model for this data."
                )
            self.training = Training.of(config, recordings, target)
            with repeatable(config.seed):
                self.fill = self.training.scale()
        super().__init__(self.training.split, self.training.network, self.training.interval, config)


def _config_for(target: Model | Detector, overrides: Mapping[str, Any]) -> Config:
    if not isinstance(target, Model | Detector):
        raise InputError(
            f"A DataModule is made for a model or a detector, not for {target!r}. "
            "Get one from edgezoo.train.create_model, or load a checkpoint."
        )
    if "model" in overrides:
        raise InputError("A DataModule cannot change its model. Give `model` to edgezoo.train.create_model.")
    if isinstance(target, Model):
        return resolve({"model": target.settings.model_dump()}, overrides)
    stored = target.config
    # Other settings, such as the label column, describe the files that it was first trained on.
    kept = resolve(stored).data.for_training()
    config = resolve({**stored, "data": {**kept, **target.spec.reading}}, overrides)
    if config.data.scale != kept["scale"]:
        raise InputError(
            "A detector keeps its data.scale. To scale afresh, give `detector.model` in its place."
        )
    return config


def calibrate(model: Model, data: DataModule) -> Detector:
    """Make a detector from a copy of a trained model.

    As in `fit`, the normal rows solve what has a closed form, and set the threshold and the alarm rule.

    Args:
        model: A model that was trained on windows scaled as `data` scales them.
        data: The `DataModule` that was made for it.

    Returns:
        The `Detector`.

    Example:
        >>> from edgezoo.demo.pump import normal_running
        >>> from edgezoo.train import DataModule, calibrate, create_model
        >>> model = create_model("vanilla-esn-ae", channels=5)  # It needs no gradient descent.
        >>> calibrate(model, DataModule(normal_running(1000), model)).channels[0]
        'flow_lpm'
    """
    if not isinstance(model, Model) or not isinstance(data, DataModule):
        raise InputError(
            "calibrate takes a model, such as `detector.model`, and an edgezoo.train.DataModule."
        )
    training = data.training
    if (model.settings, model.channels) != (training.network.model.settings, training.network.model.channels):
        raise InputError("This DataModule was made for a model with other settings. Make one for this model.")
    with repeatable(training.config.seed):
        network = Network(copy.deepcopy(model).float().cpu())
        network.scaler = copy.deepcopy(training.network.scaler)
    return replace(training, network=network, oddities=list(training.oddities)).calibrate(data.fill)
