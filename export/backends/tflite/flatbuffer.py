"""Assembles a TFLite model from tensors and operators, with the schema that LiteRT ships."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import flatbuffers
import numpy as np

from edgezoo.core.arrays import Array

schema: Any = importlib.import_module("ai_edge_litert.schema_py_generated")


class _AlignedBuffer(schema.BufferT):  # type: ignore[misc]
    """The schema asks for data on a 16-byte boundary, which the generated class leaves out."""

    def Pack(self, builder: Any) -> Any:
        builder.Prep(16, len(self.data))
        return super().Pack(builder)


class TfliteModel:
    def __init__(self) -> None:
        self._buffers = [schema.BufferT()]  # Buffer 0 means "no data".
        self._contents: dict[bytes, int] = {}
        self._codes: list[int] = []
        self._branches: list[Any] = []
        # Of the subgraph that is being written.
        self._tensors: list[Any] = []
        self._operators: list[Any] = []
        self._stored: dict[tuple[Any, ...], int] = {}

    def branch(self, write: Callable[[], tuple[Sequence[int], Sequence[int]]]) -> int:
        """The number of a new subgraph, which `write` fills. That returns its inputs and its outputs."""
        outer = self._tensors, self._operators, self._stored
        self._tensors, self._operators, self._stored = [], [], {}
        subgraph = self._subgraph(*write())
        self._branches.append(subgraph)
        self._tensors, self._operators, self._stored = outer
        return len(self._branches)

    def tensor(self, shape: Sequence[int], dtype: Any = np.float32, scale: Any = None) -> int:
        """With a `scale`, or one for each index of the first dimension, it holds integers in those steps."""
        tensor = schema.TensorT()
        tensor.shape, tensor.type = list(shape), getattr(schema.TensorType, np.dtype(dtype).name.upper())
        if scale is not None:
            scales = np.ravel(scale).astype(np.float32)
            zeros = np.zeros(len(scales), np.int64)
            tensor.quantization = _filled(schema.QuantizationParametersT, scale=scales, zeroPoint=zeros)
        self._tensors.append(tensor)
        return len(self._tensors) - 1

    def shape(self, tensor: int) -> list[int]:
        return list(self._tensors[tensor].shape)

    def constant(self, array: Array, scale: Array | None = None) -> int:
        key = (array.dtype, array.shape, array.tobytes(), None if scale is None else scale.tobytes())
        if key not in self._stored:
            self._stored[key] = self.tensor(array.shape, array.dtype, scale)
            self._tensors[-1].buffer = self._buffer(array.tobytes())
        return self._stored[key]

    def integers(self, values: Any) -> int:
        return self.constant(np.array(values, np.int32))

    def operator(
        self, name: str, inputs: Sequence[int], output: int, options: str | None = None, **fields: Any
    ) -> int:
        """Add a builtin operator. `options` names its table in the schema, and `fields` fill that in."""
        code = getattr(schema.BuiltinOperator, name)
        if code not in self._codes:
            self._codes.append(code)
        operator = schema.OperatorT()
        operator.opcodeIndex, operator.inputs, operator.outputs = (
            self._codes.index(code),
            list(inputs),
            [output],
        )
        if options:
            operator.builtinOptionsType = getattr(schema.BuiltinOptions, f"{options}Options")
            operator.builtinOptions = _filled(getattr(schema, f"{options}OptionsT"), **fields)
        self._operators.append(operator)
        return output

    def finish(
        self, inputs: Mapping[str, int], outputs: Mapping[str, int], metadata: Mapping[str, str]
    ) -> bytes:
        for name, index in {**inputs, **outputs}.items():
            self._tensors[index].name = name
        named = [
            [_filled(schema.TensorMapT, name=name, tensorIndex=at) for name, at in side.items()]
            for side in (inputs, outputs)
        ]
        model = _filled(
            schema.ModelT,
            version=3,
            description="edgezoo",
            subgraphs=[self._subgraph([*inputs.values()], [*outputs.values()]), *self._branches],
            operatorCodes=[
                _filled(schema.OperatorCodeT, builtinCode=code, deprecatedBuiltinCode=min(code, 127))
                for code in self._codes
            ],
            signatureDefs=[
                _filled(
                    schema.SignatureDefT, signatureKey="serving_default", inputs=named[0], outputs=named[1]
                )
            ],
            metadata=[
                _filled(schema.MetadataT, name=key, buffer=self._buffer(text.encode()))
                for key, text in metadata.items()
            ],
            buffers=self._buffers,
        )
        builder = flatbuffers.Builder()
        builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
        return bytes(builder.Output())

    def _subgraph(self, inputs: Sequence[int], outputs: Sequence[int]) -> Any:
        return _filled(
            schema.SubGraphT, tensors=self._tensors, operators=self._operators, inputs=inputs, outputs=outputs
        )

    def _buffer(self, content: bytes) -> int:
        if content not in self._contents:
            self._contents[content] = len(self._buffers)
            self._buffers.append(_filled(_AlignedBuffer, data=np.frombuffer(content, np.uint8)))
        return self._contents[content]


def _filled(table: Any, **fields: Any) -> Any:
    instance = table()
    for name, value in fields.items():
        assert hasattr(instance, name), name
        setattr(instance, name, value)
    return instance
