"""Wraps the step in an ONNX file in a Scan, so that one call takes many windows.

A device has onnxruntime without the onnx package, so this reads and writes the few protobuf fields itself.
Their numbers are those of onnx.proto.
"""

from __future__ import annotations

from collections.abc import Iterator

from edgezoo.runtime.engines import stepwise

INPUTS = ("first_state", "windows")
OUTPUTS = ("last_state", "scores", "alarms", "valids", "errors")

_MODEL_GRAPH, _GRAPH_NODE, _GRAPH_NAME, _GRAPH_INPUT, _GRAPH_OUTPUT = 7, 1, 2, 11, 12
_FLOAT, _BOOL = 1, 9
_VARINT, _SIZED = 0, 2


def scanning(model: bytes) -> bytes:
    """Of a stateful file. `windows` and the outputs for each step have the steps before their batch of 1."""
    fields = list(_fields(model))
    (step,) = (content for number, content, _ in fields if number == _MODEL_GRAPH)
    rest = [whole for number, _, whole in fields if number != _MODEL_GRAPH]
    return b"".join([*rest, _field(_MODEL_GRAPH, _scan_graph(step))])


def _scan_graph(step: bytes) -> bytes:
    fields = list(_fields(step))
    ends = {
        _name(content): whole for number, content, whole in fields if number in (_GRAPH_INPUT, _GRAPH_OUTPUT)
    }
    window, state, *verdict, next_state = (ends[name] for name in ("window", "state", *stepwise.OUTPUTS))
    rest = [whole for number, _, whole in fields if number not in (_GRAPH_INPUT, _GRAPH_OUTPUT)]
    body = b"".join([*rest, state, window, next_state, *verdict])  # A Scan wants what it carries first.
    node = [
        *(_field(1, name) for name in INPUTS),
        *(_field(2, name) for name in OUTPUTS),
        _field(4, "Scan"),
        _field(5, _field(1, "body") + _field(6, body) + _field(20, 5)),
        _field(5, _field(1, "num_scan_inputs") + _field(3, 1) + _field(20, 2)),
    ]

    def described(name: str) -> bytes:
        kind = _BOOL if name in ("alarms", "valids") else _FLOAT
        return _field(1, name) + _field(2, _field(1, _field(1, kind)))

    graph = [
        _field(_GRAPH_NODE, b"".join(node)),
        _field(_GRAPH_NAME, "scan"),
        *(_field(_GRAPH_INPUT, described(name)) for name in INPUTS),
        *(_field(_GRAPH_OUTPUT, described(name)) for name in OUTPUTS),
    ]
    return b"".join(graph)


def _name(tensor: bytes) -> str:
    return next(content for number, content, _ in _fields(tensor) if number == 1).decode()


def _field(number: int, value: int | str | bytes) -> bytes:
    if isinstance(value, int):
        return _varint(number << 3 | _VARINT) + _varint(value)
    content = value.encode() if isinstance(value, str) else value
    return _varint(number << 3 | _SIZED) + _varint(len(content)) + content


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)


def _fields(message: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Each one's number, content and all its bytes. Those of a model or a graph are varints or sized."""
    at = 0

    def varint() -> int:
        nonlocal at
        byte, at = message[at], at + 1
        return byte if byte < 128 else byte & 127 | varint() << 7

    while at < len(message):
        start, key, value = at, varint(), varint()
        content = message[at : at + value] if key & 7 == _SIZED else b""
        at += len(content)
        yield key >> 3, content, message[start:at]
