"""A new user's way with an Arduino, as docs/guides/boards/arduino.md tells it."""

import re
import subprocess
from itertools import islice, takewhile
from pathlib import Path

import pytest

from tests.export.benchmark.rig import cable, running

pytestmark = pytest.mark.xdist_group("targets")

PAGE = Path(__file__).parents[3] / "docs/guides/boards/arduino.md"


def test_from_a_sketch_that_prints_to_a_detector_that_lights_the_led(cli, arduino, tmp_path):
    sketch, library = tmp_path / "logger" / "logger.ino", tmp_path / "libraries" / "pump"
    sketch.parent.mkdir()
    sketch.write_text(re.search(r"```cpp\n(.*?)```", PAGE.read_text(), re.DOTALL)[1])
    with cable(arduino.build(sketch, "uno")()) as port:
        recorded = cli("record", port, "--out", "normal.csv", "--rows", 500, "--json").json
    assert recorded["columns"] == ["flow", "pressure"]

    # The simulation does not keep real time, so the sketch's pace is stated.
    settings = ["data.time=false", "data.interval=0.02", "data.channels=[flow]"]
    # A model that does not learn by itself, so that only the button can end the alarm.
    settings += ["model.parts=[summary]", "model.span=16", "model.shapes=8", "model.units=4"]
    options = [word for setting in settings for word in ("--set", setting)]
    assert cli("train", "multiscale", "--data", "normal.csv", "--out", "run", *options).code == 0
    assert cli("export", "run", "--format", "c", "--out", library).code == 0

    with cable(arduino.build(library / "examples" / "bench" / "bench.ino", "uno", library)()) as port:
        figures = cli(
            "bench", library, "--target", port, "--max-latency", "20ms", "--max-ram", "2KB", "--json"
        ).json
    assert 0.05 < figures["sampling"]["load"] < 1

    monitor = arduino.build(library / "examples" / "monitor" / "monitor.ino", "uno", library)
    with running(monitor(fault_at=1.5, taught_at=2.5), stderr=subprocess.PIPE) as board:
        before = list(takewhile(lambda line: line != b"Learning\r\n", board.stdout))
        assert board.stdout.readline() == b"Learned\r\n"
        after = list(islice(board.stdout, 10))
        lit = next(line for line in board.stderr if line.startswith(b"LED 1"))
    assert 1.5 <= float(lit.split()[2]) < 2
    assert before[0].startswith(b"score:") and before[-1].endswith(b"alarm:1\r\n")
    assert [line.endswith(b"alarm:0\r\n") for line in after] == [True] * 10
