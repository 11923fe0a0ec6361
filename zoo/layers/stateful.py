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
    """The variables of a model's stateful layers during one call, which the call moves on."""

    variables: dict["StatefulLayer", Variables]
    learn: Tensor
    """[steps]: 1 on the steps that may be learned from, else 0."""
    one_step: bool = False
    """Whether the batch holds one step of many streams, with variables to match, as in export."""

    @classmethod
    def fresh(cls, module: nn.Module, steps: int) -> "State":
        """Every layer's initial variables, with learning off."""
        return cls({layer: layer.initial() for layer in stateful_layers(module)}, torch.zeros(steps))


class StatefulLayer(nn.Module):
    """Subclasses give `initial` and `step`, and `scan` where a loop over `step` is too slow."""

    learns: ClassVar[bool] = False
    """Whether the variables are learned online: if so they outlive a long gap, and obey `learn`."""

    def initial(self) -> Variables:
        """The variables after a reset, without a batch dimension."""
        raise NotImplementedError

    def step(self, inputs: Variables, variables: Variables, learn: Tensor) -> tuple[Tensor, Variables]:
        """One step: the output and the next variables. All tensors have the batch first."""
        raise NotImplementedError

    def scan(self, inputs: Variables, variables: Variables, learn: Tensor) -> tuple[Tensor, Variables]:
        """Many steps: inputs and output have the steps first, and the variables have no batch."""
        outputs = []
        variables = tuple(variable[None] for variable in variables)
        for at in range(len(learn)):
            now = slice(at, at + 1)
            output, variables = self.step(tuple(x[now] for x in inputs), variables, learn[now])
            outputs.append(output)
        return torch.cat(outputs), tuple(variable[0] for variable in variables)

    def forward(self, *inputs: Tensor, state: State) -> Tensor:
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
