"""Runs a detector once in PyTorch and records what it does as a graph."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from edgezoo.core.errors import InputError
from edgezoo.export.graph.builder import Builder, live_nodes
from edgezoo.export.graph.check import checked
from edgezoo.export.graph.ir import CAPTURED, FUSED, Body, Graph, Node, Op, Value, Variable
from edgezoo.export.graph.lowering import BATCH, LOWERINGS, Call, UnsupportedError
from edgezoo.export.graph.passes import simplify
from edgezoo.zoo.detector import Detector
from edgezoo.zoo.layers.stateful import State, stateful_layers

# These take numbers out of a tensor, or put them in, where the recording cannot follow.
_ESCAPES = {
    "item",
    "tolist",
    "numpy",
    "__array__",
    "__bool__",
    "__float__",
    "__int__",
    "__index__",
    "__setitem__",
}


def capture(detector: Detector) -> Graph:
    network, spec = detector.network, detector.spec
    recorder = _Recorder()
    window, learn = torch.zeros(BATCH, spec.window, len(spec.channels)), torch.ones(BATCH)
    inputs = {"window": recorder.track(window), "learn": recorder.track(learn)}
    before = {
        layer: tuple(initial.detach().expand(BATCH, *initial.shape).clone() for initial in layer.initial())
        for layer in stateful_layers(network)
    }
    current = {layer: [recorder.track(tensor) for tensor in tensors] for layer, tensors in before.items()}
    state = State(dict(before), learn, one_step=True)

    running: list[str] = []
    try:
        with ExitStack() as hooks, torch.no_grad():
            _watch_layers(network, running, hooks)
            with recorder:
                results = network(window, state)
        outputs = dict(zip(("loss", "score", "error"), map(recorder.value, results), strict=True))
        variables = [
            Variable(value, recorder.value(after), initial.detach().numpy(), layer.learns)
            for layer in before
            for value, after, initial in zip(
                current[layer], state.variables[layer], layer.initial(), strict=True
            )
        ]
    except UnsupportedError as error:
        raise InputError(
            f"{spec.model} cannot be exported: {running[-1] if running else 'it'} uses {error}. "
            "Build it from the layers and functions listed in docs/internals/exports.md."
        ) from None
    graph = Graph(spec, inputs, recorder.builder.nodes, outputs, variables)
    return simplify(checked(graph, "capture", CAPTURED))


def _watch_layers(network: nn.Module, running: list[str], hooks: ExitStack) -> None:
    """Keep the names of the layers now running in `running`, innermost last."""
    names = {
        layer: f"its layer {name} ({type(layer).__name__})" for name, layer in network.named_modules() if name
    }

    def enter(layer: nn.Module, *_: Any) -> None:
        running.append(names[layer])

    def leave(*_: Any) -> None:
        running.pop()

    for layer in names:
        hooks.enter_context(layer.register_forward_pre_hook(enter))
        hooks.enter_context(layer.register_forward_hook(leave))


def _tensors(nested: Any) -> Iterator[Tensor]:
    if isinstance(nested, Tensor):
        yield nested
    elif isinstance(nested, list | tuple | dict):
        for item in nested.values() if isinstance(nested, dict) else nested:
            yield from _tensors(item)


class _Recorder(TorchFunctionMode):
    """Calls that touch no tracked tensor just run, so what depends on weights alone becomes a constant."""

    def __init__(self) -> None:
        super().__init__()
        self.builder = Builder()
        self._values: dict[Tensor, Value] = {}

    def track(self, tensor: Tensor) -> Value:
        self._values[tensor] = Value(tuple(tensor.shape[1:]))
        return self._values[tensor]

    def value(self, tensor: Tensor) -> Value:
        if tensor not in self._values:
            raise UnsupportedError("an output that does not depend on its input")
        return self._values[tensor]

    def __torch_function__(
        self, function: Any, types: Any, args: Sequence[Any] = (), kwargs: Mapping[str, Any] | None = None
    ) -> Any:
        kwargs = dict(kwargs or {})
        if getattr(function, "is_fused", False):
            return self._record_fused(function.__wrapped__, args, kwargs)
        if not any(tensor in self._values for tensor in _tensors((args, kwargs))):
            return function(*args, **kwargs)
        name = function.__self__.__name__ if function.__name__ == "__get__" else function.__name__
        if name in _ESCAPES:
            raise UnsupportedError(f"`{name}` on a tensor that depends on the data")
        result = function(*args, **kwargs)
        produced = list(_tensors(result))
        if not produced:  # A question about shape or type.
            return result
        lowering = LOWERINGS.get(name.strip("_"))
        if lowering is None:
            raise UnsupportedError(f"`{name}`, which export does not know")
        if produced[0].shape[:1] != (BATCH,):
            raise UnsupportedError(f"`{name}` across the batch, whose steps must stay apart")
        try:
            values = lowering(Call(self.builder, self._values, name.strip("_"), produced), *args, **kwargs)
        except TypeError as error:
            raise UnsupportedError(f"`{name}` with arguments that export does not know") from error
        for tensor, value in zip(produced, [values] if isinstance(values, Value) else values, strict=False):
            self._values[tensor] = value
        return result

    def _record_fused(
        self, function: Callable[..., Any], args: Sequence[Tensor], numbers: dict[str, Any]
    ) -> Any:
        inner = _Recorder()
        copies = [tensor.clone() for tensor in args]
        inputs = [inner.track(tensor) for tensor in copies]
        with inner:
            results = function(*copies, **numbers)
        returned = [inner.value(tensor) for tensor in results]
        body = Body(inputs, live_nodes(inner.builder.nodes, returned), returned)
        operands = [self.value(tensor) for tensor in args]
        op = Op(function.__name__) if function.__name__ in FUSED else Op.FUSED
        self.builder.append(Node(op, operands, [self.track(each) for each in results], numbers, body))
        return results
