"""Writes the manual's recordings of the simulated pump: python -m edgezoo.demo.recordings"""

import sys
from pathlib import Path

from edgezoo.data.recording import Recording
from edgezoo.demo.pump import TEMPERATURE, faulty_running, normal_running, write_csv

LABELLED = "labelled.csv"


def washed(seed: int, start: int) -> Recording:
    """A quarter of an hour in which the pump is hosed down, which cools its thermometer for 20 seconds."""
    recording = normal_running(900, seed)
    recording.values[start : start + 20, TEMPERATURE] -= 6
    return recording


def main() -> None:
    recordings = {
        "pump.csv": (normal_running(12_000), "normal running"),
        "today.csv": (faulty_running(), "five faults"),
        "wash.csv": (washed(2, 400), "the pump is hosed down"),
        "next-wash.csv": (washed(3, 350), "it is hosed down again, a day later"),
        LABELLED: (faulty_running(), "the same five faults, marked in the column anomaly"),
        "pumps/0.csv": (normal_running(600, 4), "another pump"),
        "pumps/1.csv": (normal_running(600, 5), "and another"),
    }
    if taken := [name for name in recordings if Path(name).exists()]:
        print(f"error: {taken[0]} is here already. Run this in an empty folder.", file=sys.stderr)
        sys.exit(2)
    for name, (recording, content) in recordings.items():
        write_csv(recording, Path(name), labelled=name == LABELLED)
        print(f"{name:<14}{len(recording):>7,} rows  {content}")


if __name__ == "__main__":
    main()
