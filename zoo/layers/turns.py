"""Work that is done at one step in several, so that no step has to do all of it."""

from collections.abc import Callable, Mapping
from typing import Protocol

import torch
from torch import Tensor, nn

from edgezoo.zoo.layers.stateful import State, StatefulLayer, Variables


class InTurn(Protocol):
    def __call__(self, job: str, work: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
        """`work(*inputs)` as it was at the job's latest turn. The work must have no memory of its own."""


class Turns(nn.Module):
    """Gives each of some jobs one step in every `period`, in the order of `results`, and round again.

    A result stands until the job's next turn, and is zeros before its first, so a model must add `period` - 1
    to its warm-up, and more if one job reads another's result.

    Args:
        period: The steps in a round. A period of 1 does every job at every step, and keeps nothing.
        results: The shape of each job's result, without the steps, by the job's name.

    Example:
        >>> import torch
        >>> from edgezoo.zoo.layers import State, Turns
        >>> turns, x = Turns(period=2, results={"square": (1,)}), torch.arange(1.0, 5.0)[:, None]
        >>> in_turn = turns(x, State.fresh(turns, 4))
        >>> in_turn("square", torch.square, x).tolist()
        [[1.0], [1.0], [9.0], [9.0]]
    """

    def __init__(self, period: int, results: Mapping[str, tuple[int, ...]]) -> None:
        super().__init__()
        self.period = period if results else 1
        if self.period > 1:
            self.counter = _Counter(period)
            self.jobs = nn.ModuleDict(
                {job: _Held(at % period, period, results[job]) for at, job in enumerate(results)}
            )

    def forward(self, x: Tensor, state: State) -> InTurn:
        """Call it once, and then what it returns once for each job, as `in_turn(job, work, *inputs)`.

        Args:
            x: Any tensor with the steps first.
            state: The model's.
        """
        if self.period == 1:
            return lambda job, work, *inputs: work(*inputs)
        counts = self.counter(x, state=state)
        return lambda job, work, *inputs: self.jobs[job](work, counts, *inputs, state=state)


class _Counter(StatefulLayer):
    """[steps]: from 0 to `period` - 1, and round again."""

    def __init__(self, period: int) -> None:
        super().__init__()
        self.period = period

    def initial(self) -> Variables:
        return (torch.zeros(()),)

    def step(self, inputs: Variables, variables: Variables, learn: Tensor) -> tuple[Tensor, Variables]:
        (count,) = variables
        return count, ((count + 1) * (count < self.period - 1.5).float(),)

    def scan(self, inputs: Variables, variables: Variables, learn: Tensor) -> tuple[Tensor, Variables]:
        counts = (torch.arange(len(inputs[0]) + 1) + variables[0].long()).remainder(self.period).float()
        return counts[:-1], (counts[-1],)


class _Held(StatefulLayer):
    def __init__(self, place: int, period: int, shape: tuple[int, ...]) -> None:
        super().__init__()
        self.place, self.period, self.shape = place, period, shape

    def initial(self) -> Variables:
        return (torch.zeros(self.shape),)

    def forward(  # type: ignore[override]
        self, work: Callable[..., Tensor], counts: Tensor, *inputs: Tensor, state: State
    ) -> Tensor:
        (held,) = state.variables[self]
        if state.one_step:
            is_due = (counts - self.place).abs() < 0.5
            result = torch.where(is_due.view(-1, *[1] * len(self.shape)), work(*inputs), held)
            state.variables[self] = (result,)
            return result
        first, known = (self.place - int(counts[0])) % self.period, held[None]
        if first < len(counts):
            known = torch.cat([known, work(*(x[first :: self.period] for x in inputs))])
        state.variables[self] = (known[-1],)
        return known.repeat_interleave(self.period, dim=0).narrow(0, self.period - first, len(counts))
