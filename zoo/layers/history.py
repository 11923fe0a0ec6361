"""The latest rows of a stream, and samples of what they look like in training."""

from collections.abc import Sequence

import torch
from torch import Tensor

from edgezoo.zoo.layers.stateful import StatefulLayer, Variables


class History(StatefulLayer):
    """The last `rows` inputs, oldest first: [steps, width] -> [steps, rows, width].

    Args:
        rows: The number of inputs to keep.
        width: The size of an input.

    Example:
        >>> import torch
        >>> from edgezoo.zoo.layers import History, State
        >>> layer = History(rows=2, width=1)
        >>> layer(torch.tensor([[1.0], [2.0], [3.0]]), state=State.fresh(layer, 3))[:, :, 0].tolist()
        [[0.0, 1.0], [1.0, 2.0], [2.0, 3.0]]
    """

    def __init__(self, rows: int, width: int) -> None:
        super().__init__()
        self.rows, self.width = rows, width

    def initial(self) -> Variables:
        return (torch.zeros(self.rows, self.width),)

    def step(self, inputs: Variables, variables: Variables, learn: Tensor) -> tuple[Tensor, Variables]:
        # The output is the next state itself, so that a device needs no second copy of it.
        latest = torch.cat([variables[0][:, 1:], inputs[0][:, None]], dim=1)
        return latest, (latest,)

    def scan(self, inputs: Variables, variables: Variables, learn: Tensor) -> tuple[Tensor, Variables]:
        # With time adjacent in memory, sums along a window are several times faster.
        known = torch.cat([variables[0][1:].T, inputs[0].T], dim=1)  # [width, time]
        latest = known.unfold(1, self.rows, 1).permute(1, 2, 0)
        return latest, (latest[-1],)


def sample_windows(series: Sequence[Tensor], rows: int, most: int) -> Tensor:
    """Up to `most` windows [count, rows, channels], none across two series.

    They are drawn at random, as even spacing could fall in step with a period.
    """
    windows = [each.unfold(0, rows, 1) for each in series if len(each) >= rows]
    counts = [len(each) for each in windows]
    chosen = (torch.randperm(sum(counts)) < most).split(counts)
    return torch.cat([each[mask] for each, mask in zip(windows, chosen, strict=True)]).transpose(1, 2)
