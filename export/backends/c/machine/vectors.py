"""The self-test of a detector that knows its machine: raw readings in, and signatures applied."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from edgezoo.core.arrays import Floats
from edgezoo.export.backends.c.self_test import float_vectors, q20_vectors
from edgezoo.export.backends.c.wrapper import AlarmConstants
from edgezoo.export.graph import interpreter
from edgezoo.export.graph.ir import Graph
from edgezoo.export.graph.passes import flatten_state
from edgezoo.export.job import Job, raw_readings
from edgezoo.export.quantize.q20.arithmetic import MAX, WIDE_ONE
from edgezoo.export.quantize.q20.model import Q20Model
from edgezoo.runtime.alarms import AlarmState
from edgezoo.runtime.engine import Engine, Steps
from edgezoo.runtime.engines.stepwise import OUTPUTS, run_stepwise
from edgezoo.runtime.gaps import fill_forward, without_codes
from edgezoo.runtime.machine.kinds import Totals
from edgezoo.runtime.machine.rounding import Rounding, grids_of
from edgezoo.runtime.spec import Spec
from edgezoo.runtime.stream import Stream


def self_test_vectors(job: Job, model: Q20Model | None) -> dict[str, Any]:
    spec = job.graph.spec
    rows, fill = raw_readings(job.vectors, spec), np.array(spec.fill, np.float32)
    if model:
        vectors = q20_vectors(model, _counted_off_grid(_off_grid(rows, spec), model))
    else:
        rows = _off_grid(fill_forward(without_codes(rows, spec.missing), fill), spec)
        levels = spec.known.kinds.as_levels(rows, np.ones(len(rows)), Totals())
        without_missing = replace(job.graph, spec=replace(spec, reading={}))  # A rate may equal a code.
        vectors = {**float_vectors(without_missing, levels), "rows": rows.tolist()}
    return _excused(vectors, model or _Interpreted(job.graph)) if spec.known.signatures else vectors


def _rounded_channels(rows: Floats, spec: Spec) -> list[Rounding]:
    return [each for each, _, _ in grids_of(spec.known.rounding, rows)]


def _off_grid(rows: Floats, spec: Spec) -> Floats:
    """The expected scores are the network's own, so a fine first reading ends the allowance for rounding."""
    rows = rows.copy()
    for each in _rounded_channels(rows, spec):
        finest = min([*each.decimals, each.least_change or math.inf])
        rows[0, each.channel] = rows[1, each.channel] - finest / math.e
    return rows


def _counted_off_grid(rows: Floats, model: Q20Model) -> Floats:
    """Counts may be too coarse for that. Then the first is out of range, and none repeats the one before."""
    counts, (scale, offset) = model.readings.to_counts(rows), np.array(model.readings.counts).T
    found = rows.astype(np.float64)
    for each in _rounded_channels((counts * scale + offset).astype(np.float32), model.spec):
        at, column = each.channel, counts[:, each.channel]
        column[0] = MAX if scale[at] > 0 else -MAX
        for row in range(1, len(column)):
            column[row] += column[row] == column[row - 1] and not each.is_counter
        found[:, at] = column * scale[at] + offset[at]
    return found.astype(np.float32)


def _excused(vectors: dict[str, Any], engine: Engine) -> dict[str, Any]:
    spec, typical = engine.spec, AlarmConstants.of(engine.spec).typical
    found = Stream(engine).push(np.array(vectors["rows"], np.float32)).score
    excused, is_fixed = found == np.float32(spec.alarm_rule.typical), "score_i32" in vectors
    score = np.where(excused, typical / WIDE_ONE if is_fixed else typical, vectors["score"])
    alarm = AlarmState().advance(spec.alarm_rule, spec.threshold, np.where(vectors["valid"], score, np.nan))
    exact = {"score_i32": np.where(excused, typical, vectors["score_i32"]).tolist()} if is_fixed else {}
    return {**vectors, **exact, "score": score.tolist(), "alarm": alarm.tolist()}


class _Interpreted:
    """A graph in numpy, as an engine."""

    def __init__(self, graph: Graph) -> None:
        self.spec, self._flat = graph.spec, flatten_state(interpreter.plain(graph))

    def run(self, windows: Floats, state: Floats) -> Steps:
        return run_stepwise(self._call, windows, state)

    def _call(self, window: Floats, state: Floats) -> list[Floats]:
        given, flat = {"window": window, "state": state[None]}, self._flat
        values = interpreter.run(flat, {value: given[name] for name, value in flat.inputs.items()})
        found = [values[flat.outputs[name]] for name in OUTPUTS if name in flat.outputs]
        return [*found[:4], *(following[0] for following in found[4:])]
