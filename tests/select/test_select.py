import csv
import json
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

from edgezoo import load
from edgezoo.demo.pump import faulty_running, normal_running, write_csv
from edgezoo.export import bench
from edgezoo.select.candidates import Candidate, Space
from edgezoo.select.journal import Journal, Trial
from edgezoo.select.search import Search
from edgezoo.select.splits import split
from edgezoo.select.targets import Target
from edgezoo.select.validation import Grade, ValidationSet
from edgezoo.workers.local import open_pool

pytestmark = [pytest.mark.xdist_group("select"), pytest.mark.usefixtures("short_finals")]

QUICK = ["--set", "model.name=vanilla-esn-ae", "--workers", 1, "--out", "found"]


def leaderboard():
    with Path("found/leaderboard.csv").open() as file:
        return list(csv.DictReader(file))


def test_the_winner_fits_the_microcontroller_as_measured_and_its_config_repeats_it(cli, pumps, program):
    program("cc")
    pumps(1)
    budget = ["--target", "cortex-m4f", "--max-flash", "10KB", "--max-ram", "4KB"]
    found = cli("select", "pumps/0.csv", *budget, "--trials", 3, *QUICK, "--json").json
    rows, winner = leaderboard(), found["winner"]
    assert rows[0]["status"] == "winner"
    assert {"over budget", "baseline"} < {row["status"] for row in rows}
    assert {row["precision"] for row in rows} >= {"float32", "int8"}
    assert winner["flash_bytes"] == bench(found["artifact"]["path"], "cortex-m4f")["flash_bytes"] <= 10_240
    assert found["ranked_by"] == "injected faults"
    assert list(rows[0])[14:17] == ["note", "search_faults", "search_faults_found"]
    assert 0 < int(rows[0]["test_faults_found"]) == winner["test_faults_found"] <= winner["test_faults"] == 42
    assert 0 < winner["test_quality"] != winner["search_quality"]
    assert all(text in Path(found["report"]).read_text() for text in ("There are no labels", '"budget"'))

    assert cli("train", "found/winner/config.yaml", "--out", "again").code == 0
    np.testing.assert_array_equal(*(load(run).score("pumps/0.csv").score for run in (found["run"], "again")))


def test_if_nothing_fits_the_closest_is_named_with_its_measured_cost(cli, pumps):
    pumps(1)
    outcome = cli(
        "select", "pumps/0.csv", "--target", "tflite-micro", "--max-flash", 100, "--trials", 3, *QUICK
    )
    closest = leaderboard()[0]
    assert (outcome.code, closest["status"]) == (1, "closest")
    assert "Nothing fits" in outcome.err
    assert f"flash is {int(closest['flash_bytes']):,} bytes" in outcome.err
    assert Path("found/report.html").exists()
    assert not Path("found/winner").exists()


def test_labels_rank_when_there_are_some_and_a_failed_trial_stops_no_other(cli, pumps):
    pumps(1, rows=200)
    write_csv(faulty_running(), Path("faults.csv"), labelled=True)
    # 200 rows are too few for a washout of 180 and the default smoothing, but not for less smoothing.
    settings = ["--set", "model.name=os-elm", "--set", "model.washout=180", "--set", "model.units=8"]
    search = ["--label", "anomaly", "--trials", 5, "--workers", 1, "--out", "found", "--json"]
    found = cli("select", "pumps/0.csv", "faults.csv", *settings, *search).json
    assert (found["ranked_by"], found["trials"]) == ("labels", 5)
    assert "needs" in next(row["note"] for row in leaderboard() if row["status"] == "failed")
    fitting = [row["merit"] for row in found["candidates"] if row["status"] in ("winner", "fits")]
    assert found["winner"]["merit"] == max(fitting) > 0
    assert found["winner"]["search_quality"] > 0.4
    assert (found["winner"]["search_faults"], found["winner"]["test_faults"]) == (3, 2)
    assert cli("evaluate", found["artifact"]["path"], "faults.csv").code == 0


def test_a_killed_search_leaves_no_process_and_resumes_without_repeating_a_trial(cli, pumps):
    pumps(1)
    arguments = ["select", "pumps/0.csv", *QUICK]
    search = subprocess.Popen([sys.executable, "-m", "edgezoo", *map(str, arguments), "--time", "1h"])
    try:
        while len(list(Path("found/trials").glob("0*.json"))) < 2:
            assert search.poll() is None
            time.sleep(0.05)
        children = psutil.Process(search.pid).children(recursive=True)
        search.send_signal(signal.SIGSTOP)
        assert "is running in found" in cli(*arguments).err
    finally:
        search.kill()
        search.wait()
    while any(map(is_alive, children)):
        time.sleep(0.05)
    before = {path: path.read_bytes() for path in Path("found/trials").glob("0*.json")}
    assert "differs from this one in its budgets" in cli(*arguments, "--max-flash", "1MB").err

    outcome = cli(*arguments, "--trials", len(before) + 2)
    assert (outcome.code, outcome.err.count("Trial ")) == (0, 2)
    assert all(path.read_bytes() == content for path, content in before.items())
    trials = [row for row in leaderboard() if row["trial"]]
    assert len({row["settings"] for row in trials}) == len(trials) == len(before) + 2
    assert json.loads(Path("found/search.json").read_text())["format_version"] == 1


def test_a_trial_graded_without_calls_is_tried_again_once_and_keeps_its_first_result(tmp_path):
    candidate, path = Candidate("vanilla-esn-ae"), tmp_path / "trials" / "0001.json"
    Journal(tmp_path).add(Trial(1, candidate, "fits", 1.0, grade=Grade(0.123, 0.0)))
    first = json.loads(path.read_text())
    judged = ValidationSet.of(split([replace(normal_running(600), labels=None)]).search, False, 0)
    with open_pool(1, None) as pool:
        for repeats in (1, 0):
            journal, said = Journal(tmp_path), []
            Search(Space({}, ["float32"]), judged, Target.of("host", {}), journal, 0, said.append).run(
                pool, 1, 60
            )
            (trial,) = journal.trials
            assert sum(line.startswith("Trial") for line in said) == repeats
            assert (trial.candidate, trial.grade.faults) == (candidate, 42)
            assert first.items() < json.loads(path.read_text()).items()


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--time", "soon"], "90s, 5m"),
        (["--target", "cortex-m4ff"], "cortex-m4f"),
        (["--max-flash", "lots"], "64KB"),
        (["--label", "anomaly"], "anomaly"),
        (["--workers", 0], "1 or more"),
        (["--ray", "local"], "HOST:PORT"),
        (["--ray", "auto", "--workers", 2], "Leave one out"),
        (["--set", "trainer.lrr=1"], "'lr'"),
    ],
)
def test_bad_usage_is_refused_before_anything_is_written(cli, pumps, arguments, message):
    pumps(1)
    outcome = cli("select", "pumps/0.csv", *arguments)
    assert (outcome.code, message in outcome.err, Path("runs").exists()) == (2, True, False)


def test_a_folder_of_other_work_is_not_overwritten(cli, pumps):
    pumps(1)
    Path("found/winner").mkdir(parents=True)
    assert "from no search" in cli("select", "pumps/0.csv", *QUICK).err


def test_when_time_is_up_at_once_the_first_trial_still_ends(cli, pumps):
    pumps(1)
    found = cli(
        "select", "pumps/0.csv", "--target", "tflite-micro", *QUICK, "--time", "0.001s", "--json"
    ).json
    assert (found["trials"], found["winner"]["settings"]) == (1, "defaults")


def test_if_every_trial_fails_the_cause_is_given(cli, pumps):
    pumps(1, rows=100)
    outcome = cli("select", "pumps/0.csv", *QUICK, "--set", "model.window=64", "--trials", 2)
    assert (outcome.code, "All 2 trials failed" in outcome.err, "model.window" in outcome.err) == (
        2,
        True,
        True,
    )
