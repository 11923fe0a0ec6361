"""From a checkpoint to a verified artifact."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from edgezoo.data.reading import Data
from edgezoo.data.recording import Recording
from edgezoo.export import fidelity, int8, q20
from edgezoo.export.formats import Format
from edgezoo.export.graph.capture import capture
from edgezoo.export.graph.ir import Graph
from edgezoo.export.job import Job
from edgezoo.export.options import Counts, backend_for, code_name, count_scales
from edgezoo.export.probes import probe_windows, self_test_rows
from edgezoo.export.verification import compare, compare_exactly, expected_steps, replay
from edgezoo.loading import load, load_detector
from edgezoo.runtime.arrays import Floats
from edgezoo.runtime.artifacts import artifact_bytes
from edgezoo.runtime.errors import CheckError, InputError, warn
from edgezoo.runtime.files import PathLike, whole_file, whole_folder
from edgezoo.scoring.scorer import read_to_score, require_labels
from edgezoo.zoo.detector import Detector
from edgezoo.zoo.stretches import normal_stretches, sample_rows

MAX_LOSS = 0.02
EXACT_PROBES, EXACT_STEPS = ("normal-0", "burst-10000"), 64


def export(
    checkpoint: Detector | PathLike,
    out: PathLike,
    format: str | None = None,
    *,
    precision: str = "float32",
    data: "Data | None" = None,
    label: str | None = None,
    max_loss: float = MAX_LOSS,
    name: str | None = None,
    counts: Counts | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Write the whole detector to `out`, once its real runtime has been seen to match the checkpoint.

    `format` defaults to the suffix of `out`. Calibration and checks use the normal rows of `data` (read with
    `settings`), or the run's held-out rows. With labels, `data` gives the change in ROC-AUC, and calibrates
    only if there are no held-out rows. `max_loss` limits what quantizing may cost. `name` prefixes the names
    in generated code, and `counts` gives a channel's scale, or (scale, offset), for Q20's integer input.
    If a check fails there is a CheckError, and `out` stays as it was.
    """
    out = Path(out)
    format = format or out.suffix[1:].lower()
    backend, name = backend_for(format, precision, out), code_name(name, out)
    if not max_loss >= 0:
        raise InputError(f"--max-loss cannot be {max_loss}. Give a share from 0 to 1, such as {MAX_LOSS}.")
    if data is None and (label or settings):
        raise InputError("--label and --set describe the data. Pass --data too, or leave them out.")
    detector = load_detector(checkpoint)
    scales = count_scales(counts, detector.channels, precision)
    recordings = (
        []
        if data is None
        else read_to_score(detector, data, {**settings, **({"label": label} if label else {})})
    )
    if label:
        require_labels(recordings, label)
    normal, source = _normal_rows(detector, recordings, precision)
    graph = _graph(detector, precision, normal)
    job = Job(graph, name, normal, self_test_rows(detector, normal), scales)
    probes = probe_windows(detector, normal)

    with (whole_file if backend.suffix else whole_folder)(out) as scratch:
        try:
            backend.write(job, scratch)
            if precision == "float32":
                verified = compare(
                    detector._spec, expected_steps(detector._engine, probes), replay(scratch, probes)
                )
                threshold = detector.threshold
            else:
                threshold, verified = _settle_quantized(
                    detector, job, backend, scratch, probes, recordings, max_loss
                )
        except CheckError as error:
            raise CheckError(f"{error} {out} was not written.") from error
        size = artifact_bytes(scratch)
        _keep_other_files(out, scratch)
    return {
        "path": str(out),
        "format": format,
        "precision": precision,
        "bytes": size,
        "threshold": threshold,
        **(int8.weight_figures(graph) if precision == "int8" else {}),
        "verified": {"on": source, **verified},
    }


def _normal_rows(
    detector: Detector, recordings: Sequence[Recording], precision: str
) -> tuple[list[Floats], str]:
    """Unbroken series to calibrate and verify on, and what to call them."""
    has_anomalies = any(recording.labels is not None and recording.labels.any() for recording in recordings)
    if detector._held_out and (not recordings or (has_anomalies and precision != "float32")):
        return list(detector._held_out), "held-out rows"
    if not recordings:
        problem = "There are no held-out rows beside this checkpoint"
        if precision != "float32":
            raise InputError(f"{problem}, and {precision} is calibrated on normal rows. Pass --data FILE.")
        warn(f"{problem}, so it is verified on synthetic input. Pass --data to use real rows.")
        return [], "synthetic input"
    spec = detector._spec
    fill = np.array(spec.fill, np.float32)
    stretches = [stretch for each in recordings for stretch in normal_stretches(each, spec.max_gap, fill)]
    usable = [stretch for stretch in stretches if len(stretch) >= spec.first_verdict_rows]
    if not usable:
        raise InputError(
            f"The data has at most {max(map(len, stretches), default=0)} normal rows in a row, but the "
            f"detector needs {spec.first_verdict_rows} for a score. Give --data more rows."
        )
    return sample_rows(usable, detector.model), "the given rows"


def _graph(detector: Detector, precision: str, normal: Sequence[Floats]) -> Graph:
    graph = capture(detector)
    if precision == "float32":
        return graph
    if precision == "int8":
        if any(node.op == "rls" for node in graph.nodes):
            raise InputError(
                f"{graph.spec.model} changes its weights as it runs, by steps too fine for int8. "
                "Use float32 in any format, or --format c --precision q20."
            )
        graph = int8.quantize(graph, normal)
    # A saved state fits only the arithmetic that it came from.
    spec = replace(graph.spec, precision=precision, fingerprint=f"{graph.spec.fingerprint}-{precision}")
    return replace(graph, spec=spec)


def _settle_quantized(
    detector: Detector,
    job: Job,
    backend: Format,
    path: Path,
    probes: Mapping[str, Floats],
    recordings: Sequence[Recording],
    max_loss: float,
) -> tuple[float, dict[str, Any]]:
    """Rewrite the artifact at `path` with a threshold of its own, and hold it to `max_loss`."""
    expected, found = expected_steps(detector._engine, probes), replay(path, probes)
    threshold = fidelity.recalibrated_threshold(detector, expected, found)
    if threshold != detector.threshold:
        job = replace(job, graph=replace(job.graph, spec=replace(job.graph.spec, threshold=threshold)))
        if path.is_dir():
            shutil.rmtree(path)
            path.mkdir()
        backend.write(job, path)
        found = replay(path, probes)

    if job.graph.spec.precision == "q20":
        # The numpy model is slow with a state, so it follows each probe for a while only.
        steps = job.graph.spec.warmup + EXACT_STEPS
        opening = {name: probes[name][:steps] for name in EXACT_PROBES}
        compare_exactly(expected_steps(q20.reference(job), opening), found)
    figures = fidelity.agreement(expected, found, (detector.threshold, threshold))
    figures["roc_auc"] = fidelity.roc_auc_change(detector, load(path), recordings) if recordings else None
    loss, cause = fidelity.loss_of(figures)
    if loss > max_loss:
        raise CheckError(
            f"{job.graph.spec.precision} loses too much: {cause} is {loss:.2g}, over {max_loss:g}. "
            "Use float32, calibrate on more rows with --data, or raise --max-loss."
        )
    return threshold, {**figures, "loss": loss, "max_loss": max_loss}


def _keep_other_files(earlier: Path, scratch: Path) -> None:
    """What a user added to an earlier export's folder outlives its replacement."""
    for path in sorted(earlier.rglob("*")) if earlier.is_dir() else ():
        target = scratch / path.relative_to(earlier)
        if path.is_dir() and not path.is_symlink():
            target.mkdir(exist_ok=True)
        elif not target.exists():
            shutil.copy2(path, target, follow_symlinks=False)
