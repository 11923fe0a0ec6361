"""Layers that remember from one step to the next.

A model sees consecutive steps as its batch. Layers without memory are vectorised over it, and a
StatefulLayer walks along it. Export records `step` alone.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, ParamSpec, TypeVar, cast

import torch
from torch import Tensor, nn
from torch.overrides import handle_torch_function, has_torch_function

Variables = tuple[Tensor, ...]
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


@dataclass
class State:
    """The variables of a model's stateful layers during one call, which the call moves on.

    Example:
        >>> import torch
        >>> from edgezoo.zoo.layers import History, State
        >>> layer = History(rows=2, width=1)
        >>> state = State.fresh(layer, steps=1)
        >>> [layer(torch.tensor([[x]]), state=state).flatten().tolist() for x in (1.0, 2.0)]
        [[0.0, 1.0], [1.0, 2.0]]
    """

    variables: dict["StatefulLayer", Variables]
    """Those of each layer."""
    learn: Tensor
    """[steps]: 1 on the steps that may be learned from, else 0."""
    one_step: bool = False
    """Whether the batch holds one step of many streams, with variables to match, as in export."""

    @classmethod
    def fresh(cls, module: nn.Module, steps: int) -> "State":
        """Every layer's initial variables, with learning off.

        Args:
            module: A model or a layer.
            steps: The number of steps in the call.
        """
        return cls({layer: layer.initial() for layer in stateful_layers(module)}, torch.zeros(steps))


class StatefulLayer(nn.Module):
    """A layer with memory. Subclasses give `initial` and `step`, and `scan` where a loop is too slow.

    Example:
        >>> import torch
        >>> from edgezoo.zoo.layers import State, StatefulLayer
        >>> class Change(StatefulLayer):
        ...     def initial(self):
        ...         return (torch.zeros(1),)
        ...
        ...     def step(self, inputs, variables, learn):
        ...         return inputs[0] - variables[0], inputs
        >>> layer = Change()
        >>> layer(torch.tensor([[1.0], [4.0]]), state=State.fresh(layer, 2)).tolist()
        [[1.0], [3.0]]
    """

    learns: ClassVar[bool] = False
    """Whether the variables are learned online: if so they outlive a long gap, and obey `learn`."""

    def initial(self) -> Variables:
        """The variables after a reset, without a batch dimension."""
        raise NotImplementedError

    def step(self, inputs: Variables, variables: Variables, learn: Tensor) -> tuple[Tensor, Variables]:
        """One step: the output and the next variables. All tensors have the batch first.

        Args:
            inputs: What the layer was called with.
            variables: The present ones.
            learn: 1 where the step may be learned from, else 0.
        """
        raise NotImplementedError

    def scan(self, inputs: Variables, variables: Variables, learn: Tensor) -> tuple[Tensor, Variables]:
        """Many steps: the outputs, with the steps first, and the last variables.

        Args:
            inputs: As for `step`, but with the steps first.
            variables: The present ones, without a batch.
            learn: [steps], as for `step`.
        """
        outputs = []
        variables = tuple(variable[None] for variable in variables)
        for at in range(len(learn)):
            now = slice(at, at + 1)
            output, variables = self.step(tuple(x[now] for x in inputs), variables, learn[now])
            outputs.append(output)
        return torch.cat(outputs), tuple(variable[0] for variable in variables)

    def forward(self, *inputs: Tensor, state: State) -> Tensor:
        """The output for consecutive steps.

        Args:
            *inputs: Tensors with the steps first.
            state: It holds the layer's variables, which the call moves on.
        """
        advance = self.step if state.one_step else self.scan
        output, state.variables[self] = advance(inputs, state.variables[self], state.learn)
        return output


def stateful_layers(module: nn.Module) -> list[StatefulLayer]:
    """In the order of their variables in the flat state."""
    return [layer for layer in module.modules() if isinstance(layer, StatefulLayer)]


def fused(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Have export keep a function as one operation, so that a back end can give it a kernel of its own.

    It takes tensors by position and plain numbers by keyword, and returns a tuple of tensors. Back ends
    without such a kernel use the operations inside it.
    """

    @functools.wraps(function)
    def operation(*tensors: Any, **numbers: Any) -> Any:
        if has_torch_function(tensors):
            return handle_torch_function(operation, tensors, *tensors, **numbers)
        return function(*tensors, **numbers)

    operation.is_fused = True  # type: ignore[attr-defined]
    return cast(Callable[Arguments, Returned], operation)


def fixed(weight: Tensor) -> nn.Parameter:
    """A weight that gradient descent leaves alone."""
    return nn.Parameter(weight, requires_grad=False)
