"""From a checkpoint to a verified artifact."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from edgezoo.core.arrays import Floats
from edgezoo.core.errors import CheckError, InputError, warn
from edgezoo.core.files import PathLike, whole_file, whole_folder
from edgezoo.data.reading import Data
from edgezoo.data.recording import Recording
from edgezoo.export.backends.formats import FORMATS, Format
from edgezoo.export.backends.raw_input import taking_raw_readings
from edgezoo.export.backends.verilog.structure import carried_by_core
from edgezoo.export.graph.capture import capture
from edgezoo.export.graph.ir import Op
from edgezoo.export.job import Job
from edgezoo.export.options import Counts, backend_for, code_name, count_scales
from edgezoo.export.quantize import int8
from edgezoo.export.verify.bare import as_from_a_stream, check_raw_readings
from edgezoo.export.verify.comparison import compare, expected_steps, replay
from edgezoo.export.verify.fidelity import MAX_LOSS
from edgezoo.export.verify.firmware import check_firmware_calls
from edgezoo.export.verify.probes import normal_and_unit, probe_windows, self_test_rows
from edgezoo.export.verify.quantized import quantized_graph, settle_quantized
from edgezoo.loading import load_detector
from edgezoo.runtime.artifacts import artifact_bytes
from edgezoo.runtime.manifest import MANIFEST, read_manifest
from edgezoo.scoring.scorer import read_to_score, require_labels
from edgezoo.scoring.stretches import normal_levels, sample_rows
from edgezoo.zoo.detector import Detector


def export(
    checkpoint: Detector | PathLike,
    out: PathLike,
    format: str | None = None,
    *,
    precision: str | None = None,
    data: "Data | None" = None,
    label: str | None = None,
    max_loss: float = MAX_LOSS,
    name: str | None = None,
    counts: Counts | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Write the whole detector for a device, once its real runtime has been seen to match the checkpoint.

    Args:
        checkpoint: A detector, a checkpoint file, a run folder or a shipped checkpoint's name.
        out: The file to write, or the folder for C and Verilog.
        format: "onnx", "tflite", "c" or "verilog". By default it is the suffix of `out`.
        precision: "float32", "int8" or "q20". By default it is float32, or q20 for Verilog.
        data: Its normal rows are used to calibrate and to check, in place of the run's held-out rows. With
            labels it gives the change in ROC-AUC, and calibrates only if there are no held-out rows.
        label: The column of `data` that marks anomalous rows.
        max_loss: The most that quantizing may cost, as a share.
        name: The prefix of the names in generated code.
        counts: A channel's scale, or (scale, offset), by its name, for the integer input of Q20 and of
            NAME_push.
        **settings: Keys of a config's `data` section, for reading `data`.

    Returns:
        What was written, with the results of the checks under `verified`.

    Raises:
        CheckError: A check failed, and `out` stays as it was.

    Example:
        >>> import edgezoo
        >>> from edgezoo.demo.pump import normal_running
        >>> detector = edgezoo.fit(normal_running(1000), "os-elm")
        >>> written = edgezoo.export.export(detector, "pump.tflite")
        >>> written["format"], written["verified"]["max_relative_error"] < 1e-4
        ('tflite', True)
    """
    out = Path(out)
    format = format or out.suffix[1:].lower()
    backend, name = backend_for(format, precision, out), code_name(name, out)
    precision = precision or backend.precisions[0]
    if not max_loss >= 0:
        raise InputError(f"--max-loss cannot be {max_loss}. Give a share from 0 to 1, such as {MAX_LOSS}.")
    if data is None and (label or settings):
        raise InputError("--label and --set describe the data. Pass --data too, or leave them out.")
    detector = load_detector(checkpoint)
    takes_blocks = detector.spec.framed and detector.window > 1 and not detector.spec.known.kinds
    takes_counts = precision == "q20" or (format == "c" and takes_blocks)
    scales = count_scales(counts, detector.channels, takes_counts)
    recordings = (
        []
        if data is None
        else read_to_score(detector, data, {**settings, **({"label": label} if label else {})})
    )
    if label:
        require_labels(recordings, label)
    backend.check_graph(graph := capture(detector))
    if format == "c":
        graph = replace(graph, spec=detector.teachable_spec)
    elif format == "verilog":
        graph = replace(graph, spec=carried_by_core(graph.spec))
    else:
        backend = _for_bare_callers(backend)
    if precision == "int8" and any(node.op == Op.RLS for node in graph.nodes):
        raise InputError(
            f"{graph.spec.model} changes its weights as it runs, by steps too fine for int8. "
            "Use float32 in any format, or --format c --precision q20."
        )
    normal, source = _normal_rows(detector, recordings, precision)
    graph = graph if precision == "float32" else quantized_graph(graph, precision, normal)
    job = Job(graph, name, normal, self_test_rows(detector, normal), scales)
    probes = probe_windows(detector, normal)
    if backend.suffix:
        probes = as_from_a_stream(probes, graph.spec)

    with (whole_file if backend.suffix else whole_folder)(out) as scratch:
        try:
            backend.write(job, scratch)
            if precision == "float32":
                verified = compare(
                    detector.spec, expected_steps(detector.engine, probes), replay(scratch, probes)
                )
                threshold = detector.threshold
            else:
                threshold, verified = settle_quantized(
                    detector, job, backend, scratch, probes, recordings, max_loss
                )
            if format == "c":
                verified["firmware_rows"] = check_firmware_calls(
                    job, scratch, *normal_and_unit(detector, normal)
                )
            elif backend.suffix and graph.spec.known.kinds:
                verified["raw_rows"] = check_raw_readings(scratch, *normal_and_unit(detector, normal))
        except CheckError as error:
            raise CheckError(f"{error} {out} was not written.") from error
        size = artifact_bytes(scratch)
        _keep_users_files(out, scratch)
    return {
        "path": str(out),
        "format": format,
        "precision": precision,
        "bytes": size,
        "threshold": threshold,
        **(int8.weight_figures(graph) if precision == "int8" else {}),
        "verified": {"on": source, **verified},
    }


def _for_bare_callers(backend: Format) -> Format:
    def for_raw(write: Callable[[Job, Path], None]) -> Callable[[Job, Path], None]:
        return lambda job, path: write(replace(job, graph=taking_raw_readings(job.graph)), path)

    in_float = backend.write_in_float and for_raw(backend.write_in_float)
    return replace(backend, write=for_raw(backend.write), write_in_float=in_float)


def _normal_rows(
    detector: Detector, recordings: Sequence[Recording], precision: str
) -> tuple[list[Floats], str]:
    """Unbroken series to calibrate and verify on, and what to call them."""
    has_anomalies = any(recording.labels is not None and recording.labels.any() for recording in recordings)
    if detector.held_out and (not recordings or (has_anomalies and precision != "float32")):
        return list(detector.held_out), "held-out rows"
    if not recordings:
        problem = "There are no held-out rows beside this checkpoint"
        if precision != "float32":
            raise InputError(f"{problem}, and {precision} is calibrated on normal rows. Pass --data FILE.")
        warn(f"{problem}, so it is verified on synthetic input. Pass --data to use real rows.")
        return [], "synthetic input"
    spec = detector.spec
    stretches = [stretch for each in recordings for stretch in normal_levels(each, spec)]
    usable = [stretch for stretch in stretches if len(stretch) >= spec.first_verdict_rows]
    if not usable:
        raise InputError(
            f"The data has at most {max(map(len, stretches), default=0)} normal rows in a row, but the "
            f"detector needs {spec.first_verdict_rows} for a score. Give --data more rows."
        )
    return sample_rows(usable, detector.spec), "the given rows"


def _keep_users_files(earlier: Path, scratch: Path) -> None:
    """What a user added to an earlier export's folder outlives its replacement. What it wrote does not."""
    if not (earlier / MANIFEST).is_file():
        return
    exported = _exported_files(earlier)
    for path in earlier.rglob("*"):
        relative = path.relative_to(earlier)
        target, is_folder = scratch / relative, path.is_dir() and not path.is_symlink()
        if relative.as_posix() in exported or (is_folder and any(path.iterdir())):
            continue
        if is_folder:
            target.mkdir(parents=True, exist_ok=True)
        elif not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, target, follow_symlinks=False)
        elif exported:
            raise InputError(
                f"{path} is no part of the earlier export, and this one would replace it. "
                "Move it away, or give another --name."
            )


def _exported_files(folder: Path) -> set[str]:
    try:
        manifest = read_manifest(folder)
        unlisted = [each.format(manifest.name) for each in FORMATS[manifest.format].files]
        return {MANIFEST, *manifest.content.get("files", unlisted)}
    except (InputError, KeyError, TypeError):
        warn(f"{folder / MANIFEST} cannot be read, so files of the earlier export may be left. Delete them.")
        return set()
