"""onnxruntime against LiteRT for one step, and what Python adds to each when it scores a recording."""

import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from ai_edge_litert.interpreter import Interpreter

import edgezoo
from benchmarks.host.overheads import least_seconds
from benchmarks.host.processes import waves
from benchmarks.record import publish, table
from benchmarks.runs import Figures, Runs
from edgezoo.core.arrays import Floats
from edgezoo.export import export
from edgezoo.runtime.artifacts import ArtifactEngine, open_artifact
from edgezoo.runtime.engines import onnx_scan
from edgezoo.runtime.engines.stepwise import run_stepwise

PAGE = "docs/results/host.md"
CASES = {
    "The default, 8 channels": ("multiscale", 8),
    "The default, 1 channel": ("multiscale", 1),
    "`rls-esn`, 8 channels": ("rls-esn", 8),
}
INTERPRETERS = {"onnx": "onnxruntime", "tflite": "LiteRT"}
STEPS, STEP_ROUNDS = 28, 300  # Whole rounds of the default's turns.
ROWS, ROW_ROUNDS = 50 * STEPS, 12

Job = Callable[[], object]


def microseconds(jobs: dict[str, Job], rounds: int, count: int) -> dict[str, float]:
    seconds = least_seconds(list(jobs.values()), rounds, time.process_time)
    return {name: 1e6 * each / count for name, each in zip(jobs, seconds, strict=True)}


def warm_state(engine: ArtifactEngine, windows: Floats) -> Floats:
    return engine.run(windows, np.zeros(engine.spec.state_size, np.float32)).state


def single_steps(path: Path, windows: Floats) -> Job:
    engine = open_artifact(path)
    start, batches = warm_state(engine, windows), list(windows[:STEPS, None])

    def job() -> None:
        state = start
        for window in batches:
            state = engine.call(window, state)[-1]

    return job


def onnxruntime_alone(path: Path, windows: Floats, state: Floats) -> Job:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    session = onnxruntime.InferenceSession(onnx_scan.scanning(path.read_bytes()), options)
    return lambda: session.run(None, dict(zip(onnx_scan.INPUTS, (state, windows[:, None]), strict=True)))


def litert_alone(path: Path, windows: Floats, state: Floats) -> Job:
    """Each of some consecutive steps many times over, with nothing copied in between."""
    interpreter = Interpreter(str(path), num_threads=1)
    interpreter.allocate_tensors()
    inputs = [entry["index"] for entry in interpreter.get_input_details()]
    next_state = interpreter.get_output_details()[-1]["index"]

    def job() -> None:
        carried = state
        for window in windows[:STEPS, None]:
            for index, value in zip(inputs, (window, carried), strict=True):
                interpreter.set_tensor(index, value)
            for _ in range(len(windows) // STEPS):
                interpreter.invoke()
            carried = interpreter.get_tensor(next_state)

    return job


def whole_recording(path: Path, rows: Floats) -> dict[str, float]:
    engine, loaded, windows = open_artifact(path), edgezoo.load(path), rows[:, None]
    state = warm_state(engine, windows)
    jobs: dict[str, Job] = {
        "calls": lambda: run_stepwise(engine.call, windows, state),
        "score": lambda: loaded.score(rows),
        "alone": (onnxruntime_alone if engine.format == "onnx" else litert_alone)(path, windows, state),
    }
    return microseconds(jobs, ROW_ROUNDS, len(rows))


def measure(model: str, channels: int, folder: Path) -> dict[str, Any]:
    rows = waves(4000, channels)
    detector, paths = edgezoo.fit(rows, model), {name: folder / f"float32.{name}" for name in INTERPRETERS}
    if not detector.spec.learns:
        paths["onnx int8"] = folder / "int8.onnx"
    for path in paths.values():
        export(detector, path, precision=path.stem)
    steps = {name: single_steps(path, rows[:ROWS, None]) for name, path in paths.items()}
    return {
        "step_us": microseconds(steps, STEP_ROUNDS, STEPS),
        "row_us": {name: whole_recording(paths[name], rows[:ROWS]) for name in INTERPRETERS},
    }


def step_ratio(slower: str, faster: str) -> Callable[[Figures], str]:
    return lambda times: f"{times[slower] / times[faster]:.1f}x" if slower in times else "-"


def main() -> None:
    runs = Runs("runtimes", __doc__)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        found = {case: runs.get(case, measure, *settings, Path(folder)) for case, settings in CASES.items()}
    ratios = {
        "ONNX over TFLite": step_ratio("onnx", "tflite"),
        "ONNX, int8 over float32": step_ratio("onnx int8", "onnx"),
    }
    steps = [(case, run and run["step_us"]) for case, run in found.items()]
    publish(PAGE, "runtime_steps", table(["Detector"], ratios, steps))
    columns = {
        "A call a row, µs": "{calls:.1f}",
        "`score`, µs": "{score:.1f}",
        "The interpreter alone, µs": "{alone:.1f}",
        "The rest of `score`": lambda times: f"{1 - times['alone'] / times['score']:.0%}",
    }
    rows = [
        (case, name, run and run["row_us"][format])
        for case, run in found.items()
        for format, name in INTERPRETERS.items()
    ]
    publish(PAGE, "runtime_rows", table(["Detector", "Runtime"], columns, rows))


if __name__ == "__main__":
    main()
