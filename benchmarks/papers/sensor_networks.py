"""The data of the DADA, SODESN and fleet benchmarks, and the faults put into it."""

import numpy as np

from benchmarks.record import public_data
from edgezoo.core.arrays import Flags, Floats

PAGE = "docs/results/networks.md"
MOTE_DAY = 48
# In the order of the 2 x 4 grid, where each sensor is beside the next one up or down. Columns count from 0.
WEATHER = {
    "radiation": 13,
    "surface": 20,
    "soil_5": 33,
    "soil_10": 34,
    "air": 9,
    "soil_100": 37,
    "soil_50": 36,
    "soil_20": 35,
}


def motes(quantity: str, part: str) -> Floats:
    """[50, rows, 1] of Temperature or Humidity, for three days of Train or two of Test."""
    path = public_data() / "intel_lab" / f"intel{quantity}{part}.csv"
    return np.loadtxt(path, np.float32, delimiter=",")[:, :, None]


def weather() -> Floats:
    """[4800, 8]: hourly, for the 200 whole days without a missing reading."""
    path = public_data() / "uscrn" / "CRNH0203-2013-CO_Dinosaur_2_E.txt"
    table = np.loadtxt(path, usecols=[1, 2, *WEATHER.values()])
    moment = table[:, 0] * 10_000 + table[:, 1]
    return table[(moment >= 2013_05_16_0000) & (moment < 2013_12_02_0000), 2:].astype(np.float32)


def with_faults(
    days: Floats, length: int, count: int, mean: float, deviation: float, rng: np.random.Generator
) -> tuple[Floats, Flags]:
    """Days [days, rows, 1], each with `count` faults that do not overlap, and where those are.

    As in DADA's paper, a fault adds one draw from a normal distribution to `length` rows.
    """
    faulty, labels = days.copy(), np.zeros(days.shape, bool)
    for day in range(len(days)):
        gaps = np.sort(rng.choice(days.shape[1] - count * (length - 1), count, replace=False))
        for start in gaps + (length - 1) * np.arange(count):
            faulty[day, start : start + length] += rng.normal(mean, deviation)
            labels[day, start : start + length] = True
    return faulty, labels
