"""Runs everything under examples/."""

import re
import runpy
from pathlib import Path

import nbclient
import nbformat
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
PRINTS = {
    "export_and_check.py": r"The file finds 5 events",
    "find_faults.py": r"\A(Rows .*\n){5}\Z",
    "live_readings.py": r"Alarm at second 50\d, on pressure_bar",
    "worn_bearing.py": r"1: normal.*\n.*2: normal.*\n.*\n.*4: alarm",
}


@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_a_script_prints_what_it_promises(name, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    assert re.search(PRINTS[name], capsys.readouterr().out)
    assert f"({name})" in (EXAMPLES / "README.md").read_text()


def test_the_notebook_runs_in_a_kernel_and_is_kept_without_output(tmp_path, monkeypatch):
    for variable in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):  # The user's own profiles and kernels play no part.
        monkeypatch.setenv(variable, str(tmp_path))
    notebook = nbformat.read(EXAMPLES / "pump.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300, startup_timeout=300)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in each for each in shown) == 1
    assert any("multiscale" in each.get("text/html", "") for each in shown)
