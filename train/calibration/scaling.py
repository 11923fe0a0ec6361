"""Sets the scaler from normal rows."""

from collections.abc import Sequence

import numpy as np
import torch

from edgezoo.core.errors import InputError, warn
from edgezoo.runtime.machine.kinds import Kinds
from edgezoo.train.batches import Windows
from edgezoo.train.splits import Split
from edgezoo.zoo.model import Model, WindowSettings
from edgezoo.zoo.network import Network
from edgezoo.zoo.scaling import Moments, PositionScaler, Scale

LEAST_SWITCH, MOST_SWITCH = 0.05, 2.0
LEAST_RATE_SPREAD = 0.01


def check_scale(scale: Scale, model: Model, example_length: int | None) -> None:
    """A position must mean the same in every window, for it to have a scale of its own."""
    if scale != "minmax-by-position":
        return
    if model.framed or not isinstance(model.settings, WindowSettings):
        raise InputError(
            f"data.scale {scale} scales each row of a window apart, and {model.name} does not judge a window "
            "of rows. Set data.scale to minmax or standard, or take a model such as esn-ae."
        )
    if not model.aligned and model.window != example_length:
        raise InputError(
            f"data.scale {scale} needs each window to be one whole example or period, and here {model.name} "
            f"is trained on windows of {model.window} rows that slide. Set data.scale to minmax, or give "
            "examples of that length (data.examples, or an array [examples, length, channels])."
        )


def set_scaler(
    network: Network,
    split: Split,
    scale: Scale,
    channels: Sequence[str],
    kinds: Kinds,
    interval: float | None,
) -> Moments:
    """From the training rows. A channel that moves only in the held-out rows takes its spread from both."""
    moments = Moments.of([stretch.values for stretch in split.train])
    if moments.constant.any():
        overall = Moments.of([stretch.values for stretch in split.train + split.held_out])
        moments = Moments(*np.where(moments.constant, overall, moments))
    still = [
        f"{channels[index]!r} ({moments.mean[index]:g})"
        for index in np.flatnonzero(moments.constant).tolist()
        if index not in kinds.names
    ]
    if still:
        warn(
            f"Constant in the training data: {', '.join(still)}. Any move there will look anomalous; "
            "if that is not wanted, leave it out of data.channels."
        )
    network.scaler.calibrate(_with_kinds(moments, kinds), scale)
    if scale == "minmax-by-position":
        windows = Windows(split.train, network, interval)
        network.scaler.positions = PositionScaler(network.model.window, len(channels))
        network.scaler.positions.calibrate(windows.take(torch.arange(len(windows))), moments.constant)
    return moments


def _with_kinds(moments: Moments, kinds: Kinds) -> Moments:
    """The figures to scale by.

    A state counts by how evenly its values are used, so that one that is seldom on stays small when it is.
    A steady rate is given room for the rounding of its total.
    """
    mean, deviation, low, high, wander = (each.copy() for each in moments)
    for state in kinds.states:
        at, span = state.channel, (state.high - state.low) or 1
        size = np.clip(8 * (deviation[at] / span) ** 2, LEAST_SWITCH, MOST_SWITCH)
        deviation[at], low[at], high[at], wander[at] = (
            span / size,
            state.low,
            state.low + span / min(size, 1),
            0,
        )
    for counter in kinds.counters:
        at, least = counter.channel, max(LEAST_RATE_SPREAD * mean[counter.channel], counter.step)
        deviation[at], high[at] = max(deviation[at], least), max(high[at], low[at] + 4 * least)
    return Moments(mean, deviation, low, high, wander)
