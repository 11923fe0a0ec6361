import numpy as np

from edgezoo import Recording
from edgezoo.data.settings import ReadSettings
from edgezoo.select.injection import draw_faults
from edgezoo.select.splits import Span


def test_a_fault_goes_into_a_totals_rate_and_into_no_state():
    rng = np.random.default_rng(0)
    values = np.float32(
        [rng.normal(0, 1, 2000), np.cumsum(rng.normal(2, 0.1, 2000)), np.arange(2000) % 90 < 9]
    )
    recording = Recording(values.T.copy(), ["level", "total", "door"])
    faults = draw_faults([recording], [Span(recording, 1000, 2000)], seed=0)
    assert {name for fault in faults for name in fault.channels} == {"level", "total"}
    for fault in (each for each in faults if "total" in each.channels):
        extra = np.diff(fault.inject(recording).values[:, 1] - recording.values[:, 1], prepend=0)
        within = slice(fault.start, fault.start + fault.length)
        assert 0.05 < np.abs(extra[within]).max() < 2 and np.abs(np.delete(extra, within)).max() < 0.01


def test_faults_follow_the_kinds_that_the_user_gave():
    values = np.float32(np.random.default_rng(0).normal(2, 0.1, (2000, 2)).cumsum(axis=0))
    recording = Recording(values, ["filling", "gear"])
    settings = ReadSettings(recognise=True, kinds={"filling": "level", "gear": "state"})
    faults = draw_faults([recording], [Span(recording, 1000, 2000)], 0, settings)
    assert {name for fault in faults for name in fault.channels} == {"filling"}
    assert all(fault.inject(recording).values[-1, 0] == values[-1, 0] for fault in faults)
