"""What TFLite Micro's CMSIS-NN kernels ask of a file. No wheel has them, so this stands in.

The rules are read from tensorflow/lite/micro/kernels/cmsis_nn in tflite-micro, and from arm_nn_requantize_s64
in CMSIS-NN. Read them again before the writer uses another operator or type.
"""

import numpy as np

from edgezoo.export.backends.tflite.flatbuffer import schema

OPERATORS = {code: name for name, code in vars(schema.BuiltinOperator).items() if name.isupper()}
TYPES = {code: name for name, code in vars(schema.TensorType).items() if name.isupper()}

# CMSIS-NN has no kernel for these, so they run as they do in the wheels.
NOT_REPLACED = {
    *("ABS", "EXP", "LOG", "LOGISTIC", "RELU", "SQRT", "SQUARE", "TANH", "DIV", "SUB", "LESS", "CAST"),
    *("SUM", "MEAN", "REDUCE_MAX", "CONCATENATION", "RESHAPE", "STRIDED_SLICE", "QUANTIZE", "DEQUANTIZE"),
    "IF",
}
# For the others, the types of the inputs and the output that we rely on.
FLOAT = "FLOAT32"
SIGNATURES = {
    **{name: [(FLOAT, FLOAT, FLOAT)] for name in ("ADD", "MUL", "MAXIMUM", "MINIMUM", "BATCH_MATMUL")},
    **{name: [(FLOAT, "INT32", FLOAT)] for name in ("PAD", "TRANSPOSE")},
    "FULLY_CONNECTED": [(FLOAT,) * 4, ("INT16", "INT8", "INT16")],
    "CONV_2D": [(FLOAT,) * 4, ("INT16", "INT8", "INT64", "INT16")],
}


def check_for_cmsis_nn(content):
    model = schema.ModelT.InitFromPackedBuf(content, 0)
    for graph, operator in [(part, each) for part in model.subgraphs for each in part.operators]:
        name = OPERATORS[model.operatorCodes[operator.opcodeIndex].builtinCode]
        if name in NOT_REPLACED:
            continue
        tensors = [graph.tensors[at] for at in (*operator.inputs, *operator.outputs) if at >= 0]
        x, weight, *_, y = tensors
        assert tuple(TYPES[each.type] for each in tensors) in SIGNATURES[name], f"types of {name}"
        assert all(len(each.shape) <= 4 for each in tensors), f"dimensions of {name}"
        if name in ("FULLY_CONNECTED", "BATCH_MATMUL"):
            assert min(len(each.shape) for each in (x, weight, y)) >= 2, f"dimensions of {name}"
        if TYPES[x.type] == "INT16":
            assert not any(each.quantization.zeroPoint.any() for each in tensors), f"zero points of {name}"
            scales = weight.quantization.scale
            assert len(scales) == (weight.shape[0] if name == "CONV_2D" else 1), f"scales of {name}"
            multipliers = x.quantization.scale * scales / y.quantization.scale
            integers = model.buffers[weight.buffer].data.view(np.int8).reshape(weight.shape[0], -1)
            largest = 2**15 * np.abs(integers.astype(int)).sum(axis=1) * multipliers
            assert multipliers.max() < 2**7 and largest.max() < 2**30, f"rescaling in {name}"
