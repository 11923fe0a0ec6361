import pytest

from edgezoo.demo.pump import normal_running, write_csv


@pytest.fixture
def short_finals(monkeypatch):
    """One finalist and one baseline."""
    monkeypatch.setattr("edgezoo.select.finals.FINALISTS", 1)
    monkeypatch.setattr("edgezoo.select.finals.BASELINES", ["one-class-svm"])


@pytest.fixture
def pumps(cli, tmp_path):
    """Writes pumps/0.csv, pumps/1.csv... in the folder that `cli` runs in."""

    def write(count, rows=600):
        for seed in range(count):
            write_csv(normal_running(rows, seed), tmp_path / "pumps" / f"{seed}.csv", labelled=False)

    return write
