"""docs/results/ says what the benchmarks saved, and tells how to run each of them."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.record import ROOT, saved, table
from benchmarks.runs import Runs
from benchmarks.workers import SharedRuns

PAGES = Path("docs", "results")


def test_every_table_is_what_its_saved_runs_give(tmp_path):
    for folder in ("benchmarks", PAGES):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    pages = sorted((tmp_path / PAGES).glob("*.md"))
    for page in pages:
        page.write_text(re.sub(r"(<!-- (\S+) -->).*?(<!-- /\2 -->)", r"\1\3", page.read_text(), flags=re.S))
    # Without the public data, which publishing must not need.
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "EDGEZOO_DATA": ""}
    subprocess.run([sys.executable, "-m", "benchmarks"], cwd=tmp_path, env=environment, check=True)
    for page in pages:
        assert page.read_text() == (ROOT / PAGES / page.name).read_text(), "Run python -m benchmarks."


def test_the_index_lists_every_benchmark():
    listed = re.findall(r"`python -m benchmarks\.(\S+)`", (ROOT / PAGES / "index.md").read_text())
    scripts = [path for path in ROOT.glob("benchmarks/*/*.py") if 'Runs("' in path.read_text()]
    assert sorted(listed) == sorted(f"{path.parent.name}.{path.stem}" for path in scripts)


def test_the_options_choose_which_runs_are_measured(tmp_path, monkeypatch):
    monkeypatch.setattr("benchmarks.record.RESULTS", tmp_path)

    def cells(value, *options):
        monkeypatch.setattr(sys, "argv", ["benchmark", *options])
        runs = Runs("sample", None)
        rows = [[runs.get(key, lambda: {"value": value})] for key in ("first", "second")]
        return [line.strip("| ") for line in table([], {"Value": "{value}"}, rows).splitlines()[2:]]

    assert cells(1, "--only", "first") == ["1", "not run"]
    assert cells(2, "--publish") == ["1", "not run"]
    assert cells(3, "--resume") == ["1", "3"]
    assert cells(4, "--only", "second") == ["1", "4"]
    assert cells(5) == ["5", "5"]


@pytest.fixture
def shared(tmp_path, monkeypatch):
    monkeypatch.setattr("benchmarks.record.RESULTS", tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(sys, "argv", ["benchmark", "--workers", "2"])
    return SharedRuns("sample", None)


def test_a_run_that_fails_in_a_worker_is_named_and_the_others_are_saved(shared):
    with pytest.raises(RuntimeError, match=r"failed: bad\. "):
        shared.fill(lambda runs: [runs.get("bad", dict, 1), runs.get("good", process)])
    assert saved("sample")["runs"].keys() == {"good"}


def test_workers_also_do_the_runs_that_others_call_for_but_none_that_is_timed(shared):
    processes, alone = {}, []

    def tables(runs):
        for name in runs.get("names", dict, {"first": 1, "second": 2}):
            processes[name] = runs.get(name, process)
        if runs.is_alone:
            alone.append(runs.get("timed", lambda: {"process": os.getpid()}))

    shared.fill(tables)
    assert alone == [{"process": os.getpid()}]
    assert all(run["process"] != os.getpid() for run in processes.values())
    assert saved("sample")["runs"].keys() == {"names", "first", "second", "timed"}


def process():
    return {"process": os.getpid()}
