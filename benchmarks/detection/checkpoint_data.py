"""What the shipped checkpoints are trained and tested on. A channel's name ends in its unit.

Each function gives the series to train on and later ones to test on. With `develop`, it gives another
split, which holds nothing of the test. Recipes are chosen on that one.
"""

from typing import NamedTuple

import numpy as np

from benchmarks.record import public_data
from edgezoo import Recording, inject_fault
from edgezoo.demo import bearing as simulated_bearing
from edgezoo.demo import pump as simulated_pump

SOIL = [f"soil_{depth}cm_c" for depth in (5, 10, 20, 50, 100)]
SOIL_FAULTS = [  # The kind, the probe, the hours and the size in degrees.
    ("stuck", 0, 96, 0),
    ("burst", 2, 48, 4),
    ("noise", 3, 48, 2),
    ("drift", 1, 96, -6),
    ("burst", 4, 48, -4),
    ("drift", 3, 96, 6),
]


class Split(NamedTuple):
    train: list[Recording]
    test: list[Recording]


def soil(develop: bool) -> Split:
    """September to December are the test, and April and August are held out for developing."""
    path = public_data() / "uscrn/CRNH0203-2013-CO_Dinosaur_2_E.txt"
    values = np.loadtxt(path, np.float32, usecols=range(33, 38))
    values[values <= -99] = np.nan
    time = np.datetime64("2013-01-01T01", "ms") + np.timedelta64(1, "h") * np.arange(len(values))

    def months(first: int, last: int) -> Recording:
        month = time.astype("datetime64[M]") - np.datetime64("2012-12")
        rows = (month.astype(int) >= first) & (month.astype(int) <= last)
        return Recording(values[rows], SOIL, time[rows], interval=3600.0)

    def broken(series: Recording, fault: int, start: int) -> Recording:
        kind, probe, hours, size = SOIL_FAULTS[fault]
        return inject_fault(series, kind, start, length=hours, size=size, unit=1, channels=[SOIL[probe]])

    faults = range(len(SOIL_FAULTS))
    if develop:
        held_out = [months(8, 8), months(4, 4)]
        return Split([months(1, 3), months(5, 7)], [broken(held_out[at % 2], at, 400) for at in faults])
    test = months(9, 12)
    for at in faults:
        test = broken(test, at, 300 + 480 * at)
    return Split([months(1, 8)], [test])


def pump(develop: bool) -> Split:
    seeds = (1, 101, 102, 103) if develop else range(201, 205)
    return Split(
        [simulated_pump.normal_running(7200)], [simulated_pump.faulty_running(seed) for seed in seeds]
    )


def bearing(develop: bool) -> Split:
    """A test run has 8 s of normal running and then 4 s with a pit."""

    def run(speed: float, seed: int, normal_seconds: int, damage: float = 0) -> Recording:
        seconds = normal_seconds + 4 * bool(damage)
        sound, pitted = (simulated_bearing.vibration(seconds, speed, each, seed) for each in (0, damage))
        labels = np.arange(len(sound)) >= normal_seconds * simulated_bearing.RATE
        values = np.where(labels[:, None], pitted, sound)
        return Recording(values, ["acceleration_g"], labels=labels, interval=1 / simulated_bearing.RATE)

    speeds, first_seed = simulated_bearing.SPEEDS, 10 if develop else 100
    cases = [(speed, damage) for speed in speeds for damage in (0.2, 0.4, 0.8)]
    return Split(
        [run(speed, seed, 20) for seed, speed in enumerate(speeds)],
        [run(speed, seed, 8, damage) for seed, (speed, damage) in enumerate(cases, first_seed)],
    )


SPLITS = {split.__name__: split for split in (soil, pump, bearing)}
