import shutil
import subprocess
import sys
import time

import pytest

SETTINGS = ["--set", "model.window=4", "--set", "trainer.max_epochs=12", "--set", "trainer.epoch_windows=512"]


@pytest.fixture(scope="module")
def killed(pump_run, tmp_path_factory):
    """A run that was killed just after it first saved its progress."""
    home = tmp_path_factory.mktemp("killed")
    data = shutil.copy(pump_run.normal, home)
    process = subprocess.Popen(
        [sys.executable, "-m", "edgezoo", "train", "scvae", "--data", data, "--out", home / "run", *SETTINGS]
    )
    while not (home / "run" / "resume.state").exists():
        assert process.poll() is None
        time.sleep(0.002)
    process.kill()
    process.wait()
    return home


@pytest.mark.xdist_group("resume")
def test_a_killed_run_resumes_to_the_same_detector(cli, killed, tmp_path):
    shutil.copytree(killed / "run", "run")
    assert "--resume" in cli("score", "run", killed / "normal.csv").err
    assert "--resume" in cli("train", "scvae", "--data", killed / "normal.csv", "--out", "run").err
    assert "other `seed` settings" in cli("train", "--resume", "--out", "run", "--set", "seed=1").err
    assert cli("train", "--resume", "--out", "run", "--json").json["epochs"] == 12
    cli("train", "scvae", "--data", killed / "normal.csv", "--out", "whole", *SETTINGS)
    for name in ("detector.safetensors", "log.csv"):
        assert (tmp_path / "run" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()
    assert not (tmp_path / "run" / "resume.state").exists()


@pytest.mark.xdist_group("resume")
def test_a_run_does_not_resume_on_changed_data(cli, killed, tmp_path):
    shutil.copytree(killed / "run", "run")
    (tmp_path / "other.csv").write_text("".join((killed / "normal.csv").read_text().splitlines(True)[:2000]))
    config = tmp_path / "run" / "config.yaml"
    config.write_text(config.read_text().replace(str(killed / "normal.csv"), str(tmp_path / "other.csv")))
    done = cli("train", "--resume", "--out", "run")
    assert done.code == 2 and "data has changed" in done.err
    assert (tmp_path / "run" / "resume.state").exists()


def test_a_diverged_run_exits_1_and_leaves_no_folder(cli, pump_run, tmp_path):
    done = cli("train", "esn-ae", "--data", pump_run.normal, "--out", "run", "--set", "trainer.lr=1e30")
    assert done.code == 1 and "diverged" in done.err
    assert not list(tmp_path.iterdir())
