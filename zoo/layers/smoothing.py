"""Averages over the latest steps."""

import torch
from torch import Tensor

from edgezoo.zoo.layers.stateful import StatefulLayer, Variables


class MovingAverage(StatefulLayer):
    """The mean of the last `steps` inputs, two or more: [steps, width] -> [steps, width].

    It keeps the inputs and not a running sum, so a huge value leaves no trace once it has passed.

    Args:
        steps: The number of inputs in the mean.
        width: The size of an input.

    Example:
        >>> import torch
        >>> from edgezoo.zoo.layers import MovingAverage, State
        >>> layer = MovingAverage(steps=2, width=1)
        >>> layer(torch.tensor([[2.0], [4.0], [8.0]]), state=State.fresh(layer, 3)).tolist()
        [[1.0], [3.0], [6.0]]
    """

    def __init__(self, steps: int, width: int) -> None:
        super().__init__()
        self.steps, self.width = steps, width

    def initial(self) -> Variables:
        return (torch.zeros(self.steps - 1, self.width),)

    def step(self, inputs: Variables, variables: Variables, learn: Tensor) -> tuple[Tensor, Variables]:
        latest = torch.cat([variables[0], inputs[0][:, None]], dim=1)
        return latest.mean(dim=1), (latest[:, 1:],)

    def scan(self, inputs: Variables, variables: Variables, learn: Tensor) -> tuple[Tensor, Variables]:
        known = torch.cat([variables[0], inputs[0]])
        return known.unfold(0, self.steps, 1).mean(dim=2), (known[1 - self.steps :],)
