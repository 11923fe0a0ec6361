"""Echo-state reservoirs: random recurrent layers that are never trained."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from edgezoo.core.arrays import Floats
from edgezoo.zoo.layers.stateful import StatefulLayer, Variables, fixed

LANE_STEPS, MAX_PASSES = 64, 6


def recurrent_weights(units: int, density: float, radius: float) -> Tensor:
    """A sparse random [units, units] matrix with the given spectral radius."""
    links = max(round(density * units * units), units)
    while True:
        weights = torch.zeros(units * units)
        if weights.is_meta:  # Only the shape is wanted.
            return weights.view(units, units)
        weights[torch.randperm(units * units)[:links]] = torch.empty(links).uniform_(-1, 1)
        matrix = weights.view(units, units)
        drawn = float(torch.linalg.eigvals(matrix.double()).abs().max())
        # A small sparse draw often has no cycle, or a faint one that scaling would blow up.
        if drawn > 0.5 * float(weights.abs().max()):
            return matrix.mul(radius / drawn)


def input_weights(units: int, inputs: int, scale: float) -> Tensor:
    """[units, inputs], such that inputs of variance 1 drive a unit with a deviation of about `scale`."""
    bound = scale * math.sqrt(3 / inputs)
    return torch.empty(units, inputs).uniform_(-bound, bound)


class Reservoir(nn.Module):
    """h(t) = tanh(W_in x(t) + W h(t-1) + b) along one window, from h = 0.

    [batch, steps, inputs] -> [batch, steps, units]

    Args:
        inputs: The size of an input.
        units: The size of the state.
        density: The share of recurrent weights that are not zero.
        radius: Their spectral radius.
        input_scale: How hard an input drives a unit.

    Example:
        >>> import torch
        >>> from edgezoo.zoo.layers import Reservoir
        >>> Reservoir(inputs=2, units=16)(torch.randn(4, 10, 2)).shape
        torch.Size([4, 10, 16])
    """

    def __init__(
        self, inputs: int, units: int, density: float = 0.1, radius: float = 0.9, input_scale: float = 0.5
    ) -> None:
        super().__init__()
        self.input_weight = fixed(input_weights(units, inputs, input_scale))
        self.recurrent_weight = fixed(recurrent_weights(units, density, radius))
        self.bias = fixed(torch.empty(units).uniform_(-0.1, 0.1))

    def forward(self, x: Tensor) -> Tensor:
        """The state after each step.

        Args:
            x: [batch, steps, inputs].
        """
        if x.shape[1] == 1:
            return torch.tanh(functional.linear(x, self.input_weight, self.bias))
        start = torch.zeros(1, x.shape[0], len(self.bias), dtype=x.dtype, device=x.device)
        weights = [self.input_weight, self.recurrent_weight, self.bias, torch.zeros_like(self.bias)]
        return torch.rnn_tanh(x, start, weights, True, 1, 0.0, self.training, False, True)[0]


class StreamReservoir(StatefulLayer):
    """h(t) = tanh([x(t), h(t-1)] W) along a stream, with W = [leak W_in; (1 - leak) I + leak W_res].

    [steps, inputs] -> [steps, units]. The output is h(t-1), the state before each input, from which that
    input can be forecast.

    Args:
        inputs: The size of an input.
        units: The size of the state.
        density: The share of recurrent weights that are not zero.
        radius: Their spectral radius.
        input_scale: How hard an input drives a unit.
        leak: The share of a unit's activation that each step renews.
        feedback: Without it, h(t) = tanh(x(t) leak W_in).

    Example:
        >>> import torch
        >>> from edgezoo.zoo.layers import State, StreamReservoir
        >>> layer = StreamReservoir(inputs=2, units=16)
        >>> layer(torch.randn(10, 2), state=State.fresh(layer, 10)).shape
        torch.Size([10, 16])
    """

    def __init__(
        self,
        inputs: int,
        units: int,
        density: float = 0.1,
        radius: float = 0.9,
        input_scale: float = 0.5,
        leak: float = 1.0,
        feedback: bool = True,
    ) -> None:
        super().__init__()
        self.inputs, self.units, self.feedback = inputs, units, feedback
        parts = [leak * input_weights(units, inputs, input_scale)]
        if feedback:
            parts.append((1 - leak) * torch.eye(units) + leak * recurrent_weights(units, density, radius))
        self.weight = fixed(torch.cat(parts, dim=1))  # [units, inputs + units]

    def initial(self) -> Variables:
        return (torch.zeros(self.units),)

    def step(self, inputs: Variables, variables: Variables, learn: Tensor) -> tuple[Tensor, Variables]:
        (x,), (hidden,) = inputs, variables
        joined = torch.cat([x, hidden], dim=1) if self.feedback else x
        return hidden, (torch.tanh(functional.linear(joined, self.weight)),)

    def scan(self, inputs: Variables, variables: Variables, learn: Tensor) -> tuple[Tensor, Variables]:
        drive = functional.linear(inputs[0], self.weight[:, : self.inputs])
        if self.feedback:
            recurrent = np.ascontiguousarray(self.weight[:, self.inputs :].numpy().T)
            following = torch.from_numpy(_recur(drive.numpy(), recurrent, variables[0].numpy()))
        else:
            following = torch.tanh(drive)
        states = torch.cat([variables[0][None], following])
        return states[:-1], (states[-1],)


def _recur(drive: Floats, recurrent: Floats, start: Floats) -> Floats:
    """h(t) = tanh(drive(t) + h(t-1) recurrent) for every t.

    A reservoir forgets where it began. So a long run is cut into lanes that advance side by side from guessed
    states, and is run again from where each lane's predecessor ended, until those agree to within rounding.
    """
    lanes, units = len(drive) // LANE_STEPS, len(start)
    if lanes >= 2 * MAX_PASSES:
        by_step = np.ascontiguousarray(drive[: lanes * LANE_STEPS].reshape(lanes, -1, units).swapaxes(0, 1))
        starts = np.tile(start, (lanes, 1))
        for _ in range(MAX_PASSES):
            states = _recur_in_order(by_step, recurrent, starts)
            if np.abs(states[-1, :-1] - starts[1:]).max() < 3e-7:
                rest = _recur_in_order(drive[lanes * LANE_STEPS :], recurrent, states[-1, -1])
                return np.concatenate([states.swapaxes(0, 1).reshape(-1, units), rest])
            starts[1:] = states[-1, :-1]
    return _recur_in_order(drive, recurrent, start)


def _recur_in_order(drive: Floats, recurrent: Floats, previous: Floats) -> Floats:
    states = drive.copy()
    for current in states:
        current += previous.dot(recurrent)
        previous = np.tanh(current, out=current)
    return states
