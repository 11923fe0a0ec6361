"""Teaching and power cuts on an emulated core."""

import numpy as np
import pytest

from edgezoo.export.backends.c.folder import write
from edgezoo.export.benchmark.targets.cores import CORES
from edgezoo.export.benchmark.targets.emulator import Call, EmulatedDetector
from edgezoo.export.benchmark.vectors import Vectors
from tests.export.backends.c.exports import job_for
from tests.export.verify.machines import machine, plant

pytestmark = pytest.mark.xdist_group("machine")


def test_a_lesson_on_the_core_is_a_streams_and_comes_back_after_each_power_cut(tmp_path, program):
    program("arm-none-eabi-gcc")
    write(job_for(machine("learner"), "float32"), tmp_path)
    device = EmulatedDetector(
        tmp_path / "det.c", Vectors.of(tmp_path), CORES["cortex-m4f"], tmp_path, ["-DCALLS"]
    )
    lesson, rows = np.split(plant(360, seed=1).values + np.float32([3, 0, 0, 0]), [300])
    calls = np.repeat([Call.LEARN, 0], [300, 120])
    calls[[300, 360]] = Call.SAVE | Call.POWER_CYCLE, Call.POWER_CYCLE
    verdicts = device.call(calls, np.concatenate([lesson, rows, rows]))
    stream = machine("learner").stream()
    assert stream.learn(lesson) and verdicts["valid"][299]
    np.testing.assert_allclose(
        verdicts["score"][300:], np.tile(stream.push(rows).score, 2), rtol=1e-2, atol=1e-2
    )
