"""A trained detector."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import numpy as np

from edgezoo.core.arrays import Floats
from edgezoo.core.errors import warn
from edgezoo.core.files import PathLike
from edgezoo.data.reading import Data
from edgezoo.runtime.machine.profile import Profile
from edgezoo.runtime.spec import Spec
from edgezoo.runtime.stream import Stream
from edgezoo.scoring.scorer import Scorer
from edgezoo.zoo.checkpoint import fingerprint, read_checkpoint, write_checkpoint
from edgezoo.zoo.model import Model
from edgezoo.zoo.network import Network, TorchEngine

HALF_MEAN = 0.8
"""The mean of one half of a normal distribution, in deviations."""


class Detector(Scorer):
    """Channel order, scaling, network, error and threshold as one object, made by `fit` or `load`.

    Example:
        >>> import edgezoo
        >>> from edgezoo.demo.pump import faulty_running, normal_running
        >>> detector = edgezoo.fit(normal_running(1000))
        >>> detector.model.name, detector.channels[:2]
        ('multiscale', ['flow_lpm', 'pressure_bar'])
        >>> detector.save("pump.safetensors")
    """

    def __init__(self, network: Network, spec: Spec, config: Mapping[str, Any]) -> None:
        self._spec: Spec = spec
        super().__init__(TorchEngine(network.eval(), spec))
        self.network = network
        self._config = copy.deepcopy(dict(config))
        self.held_out: Sequence[Floats] = ()
        """Normal rows for export to work on. They are no part of a checkpoint."""

    @property
    def model(self) -> Model:
        """The `Model` inside it, which is a LightningModule."""
        return self.network.model

    @property
    def config(self) -> dict[str, Any]:
        """The resolved config that it was trained with, without the paths of the data."""
        return copy.deepcopy(self._config)

    @property
    def spec(self) -> Spec:
        """Anyone may train `model` further, and only its weights show it, so they are hashed here."""
        found = fingerprint(self.network.state_dict(), self._spec)
        if found != self._spec.fingerprint:
            self._spec = replace(self._spec, fingerprint=found)
            self.engine = TorchEngine(self.network, replace(self.engine.spec, fingerprint=found))
            warn(
                "The weights have changed since this detector's threshold was set, so its alarms may "
                "mislead. edgezoo.train.calibrate makes a detector whose threshold suits them."
            )
        return self._spec

    @spec.setter
    def spec(self, spec: Spec) -> None:
        self._spec = spec

    def with_sensitivity(self, sensitivity: float) -> Self:
        changed = super().with_sensitivity(sensitivity)
        changed.engine = TorchEngine(self.network, changed.spec)
        return changed

    def adapt(self, data: Data, rebase: bool = False, **settings: Any) -> "Detector":
        """Teach it that some data is normal. The first training data is not needed.

        It warns if the new detector sees less than this one.

        Args:
            data: A clip with a harmless event in it, or with `rebase` a second machine's normal running.
            rebase: Whether to take on that machine's levels, spreads and threshold.
            **settings: Keys of a config's `data` section.

        Returns:
            A new detector.

        Example:
            >>> import edgezoo
            >>> from edgezoo.demo.pump import normal_running
            >>> detector = edgezoo.fit(normal_running(1000).values[:, :1])
            >>> second = normal_running(1000, seed=2).values[:, :1] + 50  # It pumps more.
            >>> moved = detector.adapt(second, rebase=True)
            >>> len(detector.score(second).events), len(moved.score(second).events)
            (1, 0)
        """
        # Training imports this module, so it is looked up only when it is needed.
        adapted: Detector = import_module("edgezoo.train.machine.adapting").adapt(
            self, data, rebase, settings
        )[0]
        return adapted

    def stream(self, state: PathLike | None = None) -> Stream:
        return Stream(self.engine, state, self.teachable_spec)

    @property
    def teachable_spec(self) -> Spec:
        """A checkpoint of format version 1 has no profile, and gets the one that its scaling suggests."""
        spec = self.spec
        if spec.known.profile is not None:
            return spec
        mean, unit = np.array(spec.fill), 1 / self.network.scaler.gain.double().numpy()
        figures = mean - HALF_MEAN * unit, mean + HALF_MEAN * unit, 0 * unit, unit
        profile = Profile(*(each.tolist() for each in (*figures, unit < 0, unit < 0)))
        return replace(spec, machine=replace(spec.known, profile=profile))

    def save(self, path: PathLike) -> None:
        """Write one safetensors file: the weights, and all else as JSON in its metadata.

        Args:
            path: The file to write.
        """
        write_checkpoint(path, self.network, self.spec, self._config)

    def _more_facts(self) -> dict[str, str]:
        settings = self._config.get("model", {})
        return {"settings": ", ".join(f"{key}={settings[key]}" for key in settings if key != "name")}


def spec_of(network: Network, **facts: Any) -> Spec:
    """The Spec of a network. `facts` are the fields that come from the data."""
    model = network.model
    spec = Spec(
        model=model.name,
        window=model.window,
        stride=model.stride,
        delay=model.delay,
        warmup=model.warmup,
        aligned=model.aligned,
        framed=model.framed,
        state_size=network.state_size,
        learns=network.learns,
        fingerprint="",
        **facts,
    )
    return replace(spec, fingerprint=fingerprint(network.state_dict(), spec))


def load_checkpoint(path: Path) -> Detector:
    return Detector(*read_checkpoint(path))
