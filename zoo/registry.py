"""The models by name."""

import functools
import importlib
import pkgutil
from importlib.metadata import entry_points
from typing import TypeVar

from edgezoo.core.shipped import PLUGIN_GROUP
from edgezoo.zoo.model import Model

ModelType = TypeVar("ModelType", bound=type[Model])

FAST_MODEL, FAST_RATE = "spectral", 1000.0
"""The model for data of so many rows a second or more."""

_MODELS: dict[str, type[Model]] = {}


def is_fast(interval: float | None) -> bool:
    """Whether rows come at FAST_RATE or more, give or take what a clock is off by."""
    return bool(interval and interval * FAST_RATE < 1.02)


def register(model: ModelType) -> ModelType:
    """A class decorator that adds a model to the zoo under its `name`.

    Args:
        model: A subclass of `Model`.

    Example:
        >>> from edgezoo.train import create_model
        >>> from edgezoo.zoo import Model, WindowSettings, register
        >>> @register
        ... class Size(Model):
        ...     name, Settings = "size", WindowSettings
        ...
        ...     def forward(self, x, state):
        ...         return x**2
        >>> create_model("size", channels=2, model={"window": 4}).name
        'size'
    """
    known = _MODELS.get(model.name, model)
    if (known.__module__, known.__qualname__) != (model.__module__, model.__qualname__):
        raise ValueError(f"The name {model.name!r} is taken by {known.__qualname__}. Choose another.")
    _MODELS[model.name] = model
    return model


@functools.cache
def _import_models() -> None:
    models = importlib.import_module("edgezoo.zoo.models")
    for module in pkgutil.iter_modules(models.__path__):
        importlib.import_module(f"{models.__name__}.{module.name}")
    for plugin in entry_points(group=PLUGIN_GROUP):
        plugin.load()


def registered() -> dict[str, type[Model]]:
    _import_models()
    return dict(sorted(_MODELS.items()))
