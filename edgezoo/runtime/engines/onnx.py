"""Runs an ONNX artifact in onnxruntime."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from edgezoo.core.arrays import Array, Floats
from edgezoo.core.errors import InputError
from edgezoo.runtime.engine import Steps
from edgezoo.runtime.engines import onnx_scan
from edgezoo.runtime.engines.levels import FileEngine
from edgezoo.runtime.engines.refusal import refusal
from edgezoo.runtime.engines.stepwise import OUTPUTS
from edgezoo.runtime.spec import METADATA_KEY, Spec

LEAST_SCANNED = 256  # Fewer steps do not repay the loading of a second session.


class OnnxEngine(FileEngine):
    format = "onnx"

    def __init__(self, path: Path, content: bytes | None = None) -> None:
        content = path.read_bytes() if content is None else content
        self._source = (path, content)
        self._session = self._load(content)
        metadata = self._session.get_modelmeta().custom_metadata_map
        if METADATA_KEY not in metadata:
            raise InputError(f"{path} has no edgezoo metadata. Make it with `edgezoo export`.")
        spec = Spec.from_json(metadata[METADATA_KEY], path)
        spec.check_inputs([entry.shape for entry in self._session.get_inputs()], path)
        self._outputs = list(OUTPUTS if spec.state_size else OUTPUTS[:-1])
        super().__init__(spec)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._source

    def bare_call(self, window: Floats, state: Floats) -> Sequence[Array]:
        inputs = {"window": window, "state": state} if len(state) else {"window": window}
        outputs: Sequence[Array] = self._session.run(self._outputs, inputs)
        return outputs

    def bare_run(self, windows: Floats, state: Floats) -> Steps:
        if not self.bare_spec.state_size:
            score, alarm, valid, error = self.bare_call(windows, state)
            return Steps(score, alarm, valid, error, state)
        if len(windows) < LEAST_SCANNED or self._scan is None:
            return super().bare_run(windows, state)
        inputs = dict(zip(onnx_scan.INPUTS, (state, windows[:, None])))
        state, score, alarm, valid, error = self._scan.run(None, inputs)
        return Steps(score[:, 0], alarm[:, 0], valid[:, 0], error[:, 0], state)

    @cached_property
    def _scan(self) -> Any:
        """None for a file that another tool has rewritten so that it cannot be wrapped."""
        try:
            return self._load(onnx_scan.scanning(self._source[1]))
        except (InputError, LookupError, RecursionError, ValueError):
            return None

    def _load(self, content: bytes) -> Any:
        try:
            import onnxruntime
        except ImportError as error:
            raise InputError("Running an ONNX file needs onnxruntime: pip install onnxruntime") from error
        self.interpreter = f"onnxruntime {onnxruntime.__version__}"
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        try:
            # From bytes, so that the file cannot point at other files.
            return onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
        except Exception as error:  # onnxruntime's errors share no narrower base.
            raise refusal(self.interpreter, self._source[0], error) from error
