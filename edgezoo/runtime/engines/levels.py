"""Hands levels to an ONNX or TFLite file that would work them out from raw readings.

A stream knows of missing readings and of the clock, so it converts them itself. Such a file's state ends with
what the conversion remembers, and then with a switch that turns it off. Both are hidden here.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgezoo.core.arrays import Array, Floats
from edgezoo.runtime.engine import Steps
from edgezoo.runtime.engines.stepwise import run_stepwise
from edgezoo.runtime.spec import AGE, PAUSED, STARTED, STATE_HEADER, Spec


def added_state(spec: Spec) -> int:
    """The last row and whether there is one, for counters; then the switch. Angles alone make no state."""
    kinds = spec.known.kinds
    return len(spec.channels) + 2 if kinds.counters else int(bool(kinds.angles and spec.state_size))


class FileEngine(ABC):
    """From a file's own step and Spec, which are `bare`, makes the step function that its checkpoint has."""

    def __init__(self, bare_spec: Spec) -> None:
        self.spec = self.bare_spec = bare_spec
        self._added = added_state(bare_spec)
        if self._added:
            kept = bare_spec.state_size - self._added
            self.spec = replace(bare_spec, state_size=kept if kept > STATE_HEADER else 0)

    @abstractmethod
    def bare_call(self, window: Floats, state: Floats) -> Sequence[Array]:
        """The file's outputs for a batch of one window."""

    def bare_run(self, windows: Floats, state: Floats) -> Steps:
        return run_stepwise(self.bare_call, windows, state)

    def call(self, window: Floats, state: Floats) -> Sequence[Array]:
        if not self._added:
            return self.bare_call(window, state)
        *outputs, following = self.bare_call(window, self._bare_state(window, state))
        return [*outputs, following[: len(state)]] if len(state) else outputs

    def run(self, windows: Floats, state: Floats) -> Steps:
        if not self._added or not len(windows):
            return self.bare_run(windows, state)
        steps = self.bare_run(windows, self._bare_state(windows[:1], state))
        return steps._replace(state=steps.state[: len(state)])

    def _bare_state(self, window: Floats, state: Floats) -> Floats:
        spec = self.bare_spec
        whole = np.zeros(spec.state_size, np.float32)
        whole[: self.spec.state_size] = state
        if (spec.learns or spec.framed) and len(state) and not whole[STARTED]:
            # A paused step leaves the trained values in the state.
            whole[PAUSED] = 1
            whole = np.array(self.bare_call(window, whole)[-1])
            whole[AGE], whole[PAUSED] = 0, state[PAUSED]
        whole[STARTED] = whole[-1] = 1
        return whole
