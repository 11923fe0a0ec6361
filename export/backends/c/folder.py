"""A detector as a C library: source, header, build files, self-test and the binding that Python runs."""

import hashlib
import json
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from edgezoo import __version__
from edgezoo.export.backends.c.library import write_files
from edgezoo.export.backends.c.machine.constants import MachineConstants
from edgezoo.export.backends.c.machine.vectors import self_test_vectors
from edgezoo.export.backends.c.names import check_name
from edgezoo.export.backends.c.program import Program, compile_graph
from edgezoo.export.backends.c.self_test import tipping_rows
from edgezoo.export.backends.c.wrapper import AlarmConstants, BlockConstants, ClockConstants, code_counts
from edgezoo.export.graph.primitives import prepare, without_loss
from edgezoo.export.job import Job
from edgezoo.export.quantize.q20.model import Q20Model
from edgezoo.runtime import spare_state
from edgezoo.runtime.alarms import LEAST_SENSITIVITY, MOST_SENSITIVITY
from edgezoo.runtime.machine import kinds, lesson, profile, rhythm, rounding, signatures
from edgezoo.runtime.machine.kinds import LARGEST
from edgezoo.runtime.manifest import write_manifest
from edgezoo.runtime.spec import Spec

SAVED_STATE_VERSION = 2
"""A state that also holds what was taught has the next."""
CONSTANTS = {
    "kinds": kinds,
    "lesson": lesson,
    "profile": profile,
    "rhythm": rhythm,
    "rounding": rounding,
    "signatures": signatures,
}
"""The modules that the templates repeat, and take their constants from."""


def write(job: Job, folder: Path) -> None:
    check_name(job.name)
    name, fixed = job.name, job.graph.spec.precision == "q20"
    facts: dict[str, Any] = {"name": name, "fixed": fixed, "version": __version__}
    if fixed:
        model = Q20Model(job)
        graph, vectors, readings = model.graph, self_test_vectors(job, model), model.readings
        facts |= {"readings": model.readings, "threshold": model.threshold}
        facts |= {"code_counts": code_counts(model.spec, model.readings).tolist()}
        fill = model.readings.from_floats(np.array(graph.spec.fill, np.float32))
        facts |= {"number": "int32_t", "wide": "int64_t", "fill": fill}
    else:
        graph, vectors, readings = prepare(without_loss(job.graph)), self_test_vectors(job, None), None
        facts |= {"number": "float", "wide": "float", "fill": graph.spec.fill}
    program, spec = compile_graph(graph, fixed), graph.spec
    unscaled = readings.unscaled if readings else {}
    facts |= {"program": program, "spec": spec, "vectors": vectors, **_identities(spec, program), **CONSTANTS}
    facts |= {"rule": spec.alarm_rule, "alarm": AlarmConstants.of(spec), "clock": ClockConstants.of(spec)}
    facts |= {"machine": MachineConstants.of(spec, readings), "unscaled": unscaled, "largest": LARGEST}
    facts |= {"reading": facts["wide" if unscaled else "number"]}
    facts |= {"blocks": BlockConstants.of(job), "error_rows": graph.outputs["error"].shape[0]}
    facts |= {"spare": spare_state.has_spare_state(spec), "settling": spare_state.settling_steps(spec)}
    facts |= {"teach": spare_state.TEACH, "teach_alone": spare_state.TEACH_ALONE}
    facts |= {"sensitivities": (LEAST_SENSITIVITY, MOST_SENSITIVITY)}
    facts |= {"expected_alarms": np.where(tipping_rows(spec, vectors), 2, vectors["alarm"])}
    write_files(folder, name, facts)
    write_manifest(folder, "c", name, spec, self_test=vectors)


def _identities(spec: Spec, program: Program) -> dict[str, list[int] | None]:
    """What a saved state opens with, and what one of version 1 did, which only plain learners have."""

    def identity(version: int, layout: list[Any]) -> list[int]:
        return [*b"EZC", version, *hashlib.sha256(repr(layout).encode()).digest()[:8]]

    network = [spec.fingerprint, spec.precision, [(each.type, each.size) for each in program.variables]]
    rule, clock, known = spec.alarm_rule, ClockConstants.of(spec), spec.known
    around = [AlarmConstants.of(spec).holds, rule.silence is None, clock and astuple(clock)]
    had_first = (
        spec.learns
        and rule.is_plain
        and not (known.kinds or known.rhythm or known.signatures or known.rounding)
    )
    return {
        "identity": identity(SAVED_STATE_VERSION, [*network, *around, json.dumps(known.to_plain())]),
        "first_identity": identity(1, network) if had_first else None,
    }
