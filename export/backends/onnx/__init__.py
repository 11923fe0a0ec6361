"""The ONNX back end. onnxruntime's time goes mostly to the number of nodes, so all of it aims at few."""

from edgezoo.export.backends.onnx.model import to_onnx

__all__ = ["to_onnx"]
