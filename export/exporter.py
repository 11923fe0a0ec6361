"""From a checkpoint to a verified artifact."""

from pathlib import Path
from typing import Any

import numpy as np

from edgezoo.data.reading import Data
from edgezoo.export.formats import FORMATS, Format
from edgezoo.export.graph.capture import capture
from edgezoo.export.job import Job
from edgezoo.export.probes import probe_windows, self_test_rows
from edgezoo.export.verification import compare, expected_steps, replay
from edgezoo.loading import load_detector
from edgezoo.runtime.arrays import Floats
from edgezoo.runtime.artifacts import artifact_bytes
from edgezoo.runtime.errors import CheckError, InputError, suggestion, warn
from edgezoo.runtime.files import PathLike, whole_file, whole_folder
from edgezoo.scoring.scorer import read_to_score
from edgezoo.zoo.detector import Detector
from edgezoo.zoo.stretches import normal_stretches, sample_rows


def export(
    checkpoint: Detector | PathLike,
    out: PathLike,
    format: str | None = None,
    *,
    precision: str = "float32",
    data: "Data | None" = None,
    label: str | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Write the whole detector to `out`, once its real runtime has been seen to match the checkpoint.

    `format` defaults to the suffix of `out`. The check runs on `data` (read with `settings`), else on the
    run's held-out rows, else on synthetic ones. If it fails there is a CheckError, and no file.
    """
    out = Path(out)
    format = format or out.suffix[1:].lower()
    backend = _backend(format, precision, out)
    detector = load_detector(checkpoint)
    series, source = _normal_rows(detector, data, settings if label is None else {**settings, "label": label})
    probes = probe_windows(detector, series)
    job = Job(capture(detector), "detector", series, self_test_rows(detector, series), {})
    with (whole_file if backend.suffix else whole_folder)(out) as scratch:
        backend.write(job, scratch)
        try:
            match = compare(detector._spec, expected_steps(detector._engine, probes), replay(scratch, probes))
        except CheckError as error:
            raise CheckError(f"{error} {out} was not written.") from error
    return {
        "path": str(out),
        "format": format,
        "precision": precision,
        "bytes": artifact_bytes(out),
        "verified": {"on": source, **match},
    }


def _backend(format: str, precision: str, out: Path) -> Format:
    if format not in FORMATS:
        problem = f"There is no format {format!r}." if format else "Say which --format to write."
        raise InputError(f"{problem} {suggestion(format, FORMATS)}")
    backend = FORMATS[format]
    if precision not in backend.precisions:
        raise InputError(
            f"{format} has no precision {precision!r}. Choose from: {', '.join(backend.precisions)}."
        )
    if out.suffix.lower() != backend.suffix:
        raise InputError(f"{out} must end in {backend.suffix}, by which it is known later. Change --out.")
    return backend


def _normal_rows(
    detector: Detector, data: "Data | None", settings: dict[str, Any]
) -> tuple[list[Floats], str]:
    """Unbroken series to verify on, and what to call them."""
    if data is None:
        if detector._held_out:
            return list(detector._held_out), "held-out rows"
        warn(
            "There are no held-out rows beside this checkpoint, so it is verified on synthetic input. Pass --data to use real rows."
        )
        return [], "synthetic input"
    spec = detector._spec
    recordings = read_to_score(detector, data, settings)
    fill = np.array(spec.fill, np.float32)
    stretches = [
        stretch for recording in recordings for stretch in normal_stretches(recording, spec.max_gap, fill)
    ]
    usable = [stretch for stretch in stretches if len(stretch) >= spec.first_verdict_rows]
    if not usable:
        raise InputError(
            f"The data has at most {max(map(len, stretches), default=0)} normal rows in a row, but the detector "
            f"needs {spec.first_verdict_rows} for a score. Give --data more rows."
        )
    return sample_rows(usable, detector.model), "the given rows"
