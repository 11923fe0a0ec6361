"""A linear readout that learns online by recursive least squares.

The textbook update of P = (H'H)^-1 loses positive definiteness in float32 and in fixed point. This one keeps
a square root S with P = S S' (Potter's update), and stops forgetting while trace(P) is at or above its value
before any data, so that idle input cannot wind P up.
"""

import math
from collections.abc import Iterable

import torch
from torch import Tensor

from edgezoo.zoo.layers.rls_scan import RlsScan
from edgezoo.zoo.layers.stateful import StatefulLayer, Variables, fixed, fused


@fused
def rls(
    features: Tensor,  # [batch, units]
    target: Tensor,  # [batch, outputs]
    weight: Tensor,  # [batch, outputs, units]
    root: Tensor,  # [batch, units, units]
    learn: Tensor,  # [batch]
    *,
    forgetting: float,
    max_trace: float,
    clip: float,
) -> tuple[Tensor, Tensor, Tensor]:
    """The prediction made before learning, then the next weight and root."""
    column, gate = features[:, :, None], learn[:, None, None]
    prediction = (weight @ column)[:, :, 0]
    below_cap = ((root * root).sum(dim=(1, 2), keepdim=True) < max_trace).float()
    root = root * (1 + gate * below_cap * (forgetting**-0.5 - 1))
    f = features[:, None, :] @ root  # [batch, 1, units]
    a = gate / (1 + (f * f).sum(dim=2, keepdim=True))
    gain = root @ f.transpose(1, 2)  # P h: [batch, units, 1]
    miss = (target - prediction).clamp(-clip, clip)[:, :, None]
    weight = weight + (a * miss) @ gain.transpose(1, 2)
    root = root - (a / (1 + torch.sqrt(a)) * gain) @ f
    return prediction, weight, root


class RlsReadout(StatefulLayer):
    """(features [steps, units], target [steps, outputs]) -> the prediction made before seeing the target.

    Args:
        units: The number of features.
        outputs: The number of targets.
        forgetting: The factor by which each step fades the rows before it.
        ridge: The penalty on the weights.
        clip: Errors beyond this are learned from as if they were that large, so a spike does no lasting harm.

    Example:
        >>> import torch
        >>> from edgezoo.zoo.layers import RlsReadout, State
        >>> layer, x = RlsReadout(units=1, outputs=1), torch.ones(50, 1)
        >>> state = State({layer: layer.initial()}, learn=torch.ones(50))
        >>> round(layer(x, 3 * x, state=state)[-1].item(), 1)
        3.0
    """

    learns = True

    def __init__(
        self,
        units: int,
        outputs: int,
        forgetting: float = 0.9999,
        ridge: float = 0.1,
        clip: float | None = None,
    ) -> None:
        super().__init__()
        self.forgetting, self.ridge, self.max_trace = forgetting, ridge, units / ridge
        self.clip = float(torch.finfo(torch.float32).max) if clip is None else clip
        self.weight = fixed(torch.zeros(outputs, units))
        self.root = fixed(torch.eye(units) / math.sqrt(ridge))

    def solve(self, pairs: Iterable[tuple[Tensor, Tensor]]) -> None:
        """Start from the ridge solution, with older rows faded.

        Args:
            pairs: Batches of (features, targets), oldest first.
        """
        outputs, units = self.weight.shape
        gram, cross = torch.zeros(units, units).double(), torch.zeros(units, outputs).double()
        for features, targets in pairs:
            age = torch.arange(len(features) - 1, -1, -1).double()
            faded = features.double().T * self.forgetting**age  # [units, rows]
            gram = gram * self.forgetting ** len(features) + faded @ features.double()
            cross = cross * self.forgetting ** len(features) + faded @ targets.double()
        covariance = torch.linalg.inv(gram + self.ridge * torch.eye(units))
        self.weight.copy_((covariance @ cross).T)
        self.root.copy_(torch.linalg.cholesky(covariance))

    def initial(self) -> Variables:
        return self.weight, self.root

    def step(self, inputs: Variables, variables: Variables, learn: Tensor) -> tuple[Tensor, Variables]:
        (features, target), (weight, root) = inputs, variables
        prediction, weight, root = rls(
            features,
            target,
            weight,
            root,
            learn,
            forgetting=self.forgetting,
            max_trace=self.max_trace,
            clip=self.clip,
        )
        return prediction, (weight, root)

    def scan(self, inputs: Variables, variables: Variables, learn: Tensor) -> tuple[Tensor, Variables]:
        (features, targets), (weight, root) = (
            [each.numpy() for each in side] for side in (inputs, variables)
        )
        solver = RlsScan(weight, root, self.forgetting, self.max_trace, self.clip)
        predictions = solver.run(features, targets, learn.numpy() > 0)
        return torch.from_numpy(predictions), tuple(map(torch.from_numpy, solver.variables()))
