"""Writes a graph as an ONNX file."""

import onnx
from onnx import TensorProto, helper

from edgezoo import __version__
from edgezoo.export.backends.onnx.fusion import fused
from edgezoo.export.backends.onnx.rows import RowProducts
from edgezoo.export.backends.onnx.scope import FREE, Scope, Tensor
from edgezoo.export.backends.onnx.writer import OnnxWriter
from edgezoo.export.graph.bodies import as_body, forked, throughout, tidied
from edgezoo.export.graph.fourier import fft_as_products
from edgezoo.export.graph.grouping import grouped
from edgezoo.export.graph.ir import Graph, Shape, Value
from edgezoo.export.graph.passes import flatten_state, inline_fused, unroll
from edgezoo.export.graph.turns import merge_turns
from edgezoo.runtime.spec import METADATA_KEY

OPSET, IR_VERSION = 13, 7  # Old enough for the onnxruntime builds that boards come with.


def to_onnx(graph: Graph, in_integers: bool = True) -> bytes:
    """Without `in_integers`, int8 weights are only stored so, and expanded as the file loads."""
    graph = flatten_state(merge_turns(unroll(fft_as_products(inline_fused(graph)), most_steps=1)))
    spec, body, scope = graph.spec, as_body(graph), Scope()
    if spec.state_size:
        batch, products = 1, RowProducts(len(spec.channels))
        body = throughout(forked(body), tidied, grouped, fused, products, tidied)
    else:  # The windows of a batch may each go another way, so there are no branches.
        batch, body = FREE, throughout(body, tidied, grouped, fused)

    def shape_of(name: str, value: Value) -> Shape:
        return value.shape if "state" in name else (batch, *value.shape)

    def describe(name: str, value: Value) -> onnx.ValueInfoProto:
        kind = TensorProto.BOOL if name in ("alarm", "valid") else TensorProto.FLOAT
        sides = ["batch" if side == FREE else side for side in shape_of(name, value)]
        return helper.make_tensor_value_info(name, kind, sides)

    given = [Tensor(name, shape_of(name, value)) for name, value in graph.inputs.items()]
    results = OnnxWriter(scope, batch, in_integers).write(body, given)
    outputs = [
        (describe(*entry), scope.reshaped(result, shape_of(*entry)))
        for entry, result in zip(graph.outputs.items(), results, strict=True)
    ]
    model = helper.make_model(
        scope.finish(spec.model, [describe(*entry) for entry in graph.inputs.items()], outputs),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="edgezoo",
        producer_version=__version__,
    )
    helper.set_model_props(model, {METADATA_KEY: spec.to_json()})
    onnx.checker.check_model(model, full_check=True)
    content: bytes = model.SerializeToString()
    return content
