"""Firmware that registers just the operators of a release's TFLite file can run a new export of its run."""

from pathlib import Path

import pytest

import edgezoo
from edgezoo.export.benchmark.targets.tflite_micro import _operators
from tests.released.conftest import for_each

pytestmark = pytest.mark.usefixtures("stored")


@for_each("detectors", ("artifacts/multiscale.tflite", "artifacts/spectral.tflite"))
def test_a_new_tflite_file_needs_no_other_operator(name, wanted):
    edgezoo.export.export(f"runs/{Path(name).stem}", "new.tflite")
    assert set(_operators(Path("new.tflite").read_bytes())) <= set(_operators(Path(name).read_bytes()))
