"""Trains, evaluates, exports, measures and draws, as a user would."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import polars as pl

from edgezoo.data.recording import Recording
from edgezoo.demo.picture import draw
from edgezoo.demo.pump import faulty_running, normal_running
from edgezoo.export.benchmark import bench
from edgezoo.export.exporter import export
from edgezoo.runtime.files import write_whole
from edgezoo.train.evaluation import evaluate
from edgezoo.train.runs import free_folder, train_run

NORMAL_ROWS = 12_000


def run_demo(out: Path | None, announce: Callable[[str], None]) -> dict[str, Any]:
    """Files go into `out`, or beside it under the next free name if it holds anything."""
    out = out or Path("edgezoo-demo")
    folder = (
        out
        if out.is_dir() and not any(out.iterdir())
        else free_folder(out / "edgezoo-demo" if out.name in ("", "..") else out)
    )
    normal, faulty = folder / "simulated-normal.csv", folder / "simulated-faults.csv"
    _write_csv(normal_running(NORMAL_ROWS), normal, labelled=False)
    _write_csv(test := faulty_running(), faulty, labelled=True)

    announce(f"Training on {normal}, which has no labels")
    run = train_run(None, [normal], out=folder / "run")
    model = run.detector.model.name
    announce(f"Evaluating on {faulty}")
    evaluation = evaluate(run.detector, faulty, "anomaly")
    artifacts = []
    for path in (folder / "pump.onnx", folder / "pump.tflite"):
        announce(f"Exporting, verifying and measuring {path}")
        artifacts.append({**export(run.folder, path), "bench": bench(path)})
    picture = folder / "scores.png"
    draw(test, run.detector.score(faulty), f"A simulated pump with five faults, scored by {model}", picture)
    return {
        "simulated": True,
        "model": model,
        "folder": str(folder),
        "evaluation": evaluation,
        "artifacts": artifacts,
        "picture": str(picture),
    }


def _write_csv(recording: Recording, path: Path, labelled: bool) -> None:
    columns = {"time": recording.time, **dict(zip(recording.channels, recording.values.T, strict=True))}
    if labelled and recording.labels is not None:
        columns["anomaly"] = recording.labels.astype(int)
    write_whole(
        path, pl.DataFrame(columns).write_csv(float_precision=3, datetime_format="%Y-%m-%d %H:%M:%S").encode()
    )
