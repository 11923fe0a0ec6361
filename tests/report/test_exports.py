import shutil
from pathlib import Path

import pytest


@pytest.mark.parametrize("rows", ["held-out rows", "synthetic rows", "faulty.csv"])
def test_an_export_is_shown_against_its_checkpoint_on_both_sides_of_the_threshold(cli, pump_run, rows):
    arguments = {
        "held-out rows": [pump_run.folder, "--precision", "int8"],
        "synthetic rows": [shutil.copy(pump_run.folder / "detector.safetensors", ".")],
        "faulty.csv": [pump_run.folder, "--data", pump_run.faulty, "--label", "anomaly"],
    }
    assert cli("export", *arguments[rows], "--out", "pump.onnx", "--report", "export.html").code == 0
    page = Path("export.html").read_text()
    assert f"<h1><bdi>{rows}</bdi>" in page
    assert ("Quantized against float" in page) == (rows == "held-out rows")
    assert ("faults are injected" in page) == (rows != "faulty.csv")
    assert 'class="event-card"' in page
    assert "PR-AUC" in page.split('id="export"')[1]
