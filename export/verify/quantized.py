"""The steps that a quantized export adds: its own graph, its own threshold, and a limit on its loss."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from edgezoo.core.arrays import Floats
from edgezoo.core.errors import CheckError, warn
from edgezoo.data.recording import Recording
from edgezoo.export.backends.formats import Format
from edgezoo.export.graph.ir import Graph, Op
from edgezoo.export.job import Job
from edgezoo.export.quantize import int8, q20
from edgezoo.export.verify import fidelity
from edgezoo.export.verify.comparison import compare_exactly, expected_steps, replay
from edgezoo.export.verify.probes import is_normal
from edgezoo.loading import load
from edgezoo.runtime.spec import Spec
from edgezoo.scoring.scorer import Scorer
from edgezoo.zoo.detector import Detector

# The numpy model of Q20 is slow with a state, so it follows only these probes, and only for a while.
EXACT_PROBES, EXACT_STEPS = ("normal-0", "burst-10000"), 64


def quantized_graph(graph: Graph, precision: str, normal: Sequence[Floats]) -> Graph:
    """Q20 is the back end's work, so for it only the spec changes."""
    graph = int8.quantize(graph, normal) if precision == "int8" else graph
    # A saved state fits only the arithmetic that it came from.
    spec = replace(graph.spec, precision=precision, fingerprint=f"{graph.spec.fingerprint}-{precision}")
    return replace(graph, spec=spec)


def settle_quantized(
    detector: Detector,
    job: Job,
    backend: Format,
    path: Path,
    probes: Mapping[str, Floats],
    recordings: Sequence[Recording],
    max_loss: float,
) -> tuple[float, dict[str, Any]]:
    """Rewrite the artifact at `path` with a threshold of its own, and hold it to `max_loss`.

    Where the format has a choice, the figures say which `arithmetic` its dense and convolution layers have.
    """

    def settled(backend: Format) -> tuple[float, dict[str, Any]]:
        return _settle(detector, job, backend, path, probes, recordings, max_loss)

    if backend.write_in_float is None:
        return settled(backend)
    try:
        threshold, figures = settled(backend)
        fidelity.check_roc_auc(figures["roc_auc"])
    except CheckError as error:
        backend.write_in_float(job, path)
        threshold, figures = settled(replace(backend, write=backend.write_in_float))
        reason = str(error).partition(". ")[0].rstrip(".")
        warn(
            f"The file stores int8 weights but computes in float32. In integers it failed a check: {reason}."
        )
        return threshold, {**figures, "arithmetic": "float32"}
    has_products = any(node.op in (Op.DENSE, Op.CONV) for node in job.graph.nodes)
    return threshold, {**figures, "arithmetic": "integer" if has_products else "float32"}


def _settle(
    detector: Detector,
    job: Job,
    backend: Format,
    path: Path,
    probes: Mapping[str, Floats],
    recordings: Sequence[Recording],
    max_loss: float,
) -> tuple[float, dict[str, Any]]:
    def run(job: Job, chosen: Mapping[str, Floats]) -> fidelity.Outputs:
        return expected_steps(q20.reference(job), chosen) if backend.simulate else replay(path, chosen)

    expected = expected_steps(detector.engine, probes)
    normal = {name: windows for name, windows in probes.items() if is_normal(name)}
    threshold = fidelity.recalibrated_threshold(detector, expected, run(job, normal))
    if threshold != detector.threshold:
        job = replace(job, graph=replace(job.graph, spec=_moved(job.graph.spec, threshold)))
        if path.is_dir():
            shutil.rmtree(path)
            path.mkdir()
        backend.write(job, path)
    found, spec = run(job, probes), job.graph.spec

    fidelity.check_clear_faults(expected, found, detector.threshold)
    # Q20 saturates at 2,048: a larger fault must alarm, but its score cannot follow float32's.
    in_range = [name for name in probes if spec.precision != "q20" or not name.endswith("-10000")]
    before, after = ({name: side[name] for name in in_range} for side in (expected, found))
    figures = fidelity.agreement(before, after, (detector.threshold, threshold))
    if backend.simulate:
        figures |= backend.simulate(job, path)
    elif spec.precision == "q20":
        opening = {name: probes[name][: spec.warmup + EXACT_STEPS] for name in EXACT_PROBES}
        compare_exactly(expected_steps(q20.reference(job), opening), found)
    figures["roc_auc"] = None
    if recordings:
        artifact = Scorer(q20.reference(job)) if backend.simulate else load(path)
        figures["roc_auc"] = fidelity.roc_auc_change(detector, artifact, recordings)
    loss, cause = fidelity.loss_of(figures)
    if loss > max_loss:
        raise CheckError(
            f"{spec.precision} loses too much: {cause} is {loss:.2g}, and the limit is {max_loss:g}. "
            "Use float32, calibrate on more rows with --data, or raise --max-loss."
        )
    fidelity.check_false_alarms(detector, spec, expected, found, max_loss)
    return threshold, {**figures, "loss": loss, "max_loss": max_loss}


def _moved(spec: Spec, threshold: float) -> Spec:
    """Every level of the alarm rule moves by the same factor as the threshold."""
    rule = spec.alarm and replace(spec.alarm, typical=spec.alarm.typical * threshold / spec.threshold)
    return replace(spec, threshold=threshold, alarm=rule)
