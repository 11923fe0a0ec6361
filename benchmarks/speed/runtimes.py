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
from benchmarks.record import markdown_table, publish, save
from benchmarks.speed.overheads import least_seconds
from benchmarks.speed.processes import waves
from edgezoo.core.arrays import Floats
from edgezoo.export import export
from edgezoo.runtime.artifacts import ArtifactEngine, open_artifact
from edgezoo.runtime.engines import onnx_scan
from edgezoo.runtime.engines.stepwise import run_stepwise

PAGE = "docs/performance.md"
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


def step_table(results: dict[str, Any]) -> str:
    rows = []
    for case, result in results.items():
        onnx, tflite, int8 = map(result["step_us"].get, ("onnx", "tflite", "onnx int8"))
        rows.append(
            [
                case,
                f"{onnx:.1f}",
                f"{tflite:.1f}",
                f"{onnx / tflite:.1f}x",
                f"{int8 / onnx:.1f}x" if int8 else "-",
            ]
        )
    header = ["", "onnxruntime, µs", "LiteRT, µs", "ONNX against TFLite", "ONNX, int8 against float32"]
    return markdown_table(header, rows)


def row_table(results: dict[str, Any]) -> str:
    rows = [
        [
            case,
            INTERPRETERS[format],
            *(f"{times[name]:.1f}" for name in ("calls", "score", "alone")),
            f"{1 - times['alone'] / times['score']:.0%}",
        ]
        for case, result in results.items()
        for format, times in result["row_us"].items()
    ]
    header = ["", "", "A call a row, µs", "`score`, µs", "The interpreter alone, µs", "The rest of `score`"]
    return markdown_table(header, rows)


def main() -> None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        results = {case: measure(*settings, Path(folder)) for case, settings in CASES.items()}
    save("runtimes", results)
    publish(PAGE, "runtime_steps", step_table(results))
    publish(PAGE, "runtime_rows", row_table(results))


if __name__ == "__main__":
    main()
