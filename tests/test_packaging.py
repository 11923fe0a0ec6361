"""Installs edgezoo as users do, with its dependencies taken from this environment, and runs the demo."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.xdist_group("packaging")


@pytest.fixture(scope="module")
def clone(program, tmp_path_factory):
    """A repository of the files that a commit of this checkout would hold."""
    git, folder = program("git"), tmp_path_factory.mktemp("clone")
    names = subprocess.check_output(
        [git, "ls-files", "-z", "--cached", "--others", "--exclude-standard"], cwd=ROOT, text=True
    )
    for name in filter(lambda name: name and os.path.lexists(ROOT / name), names.split("\0")):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(ROOT / name, folder / name, follow_symlinks=False)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for step in (["init", "-q"], ["add", "-A"], [*identity, "commit", "-qm", "test"]):
        subprocess.run([git, *step], cwd=folder, check=True)
    return folder


def install_and_run_demo(source, home):
    site = home / "site"
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--no-compile",
    ]
    subprocess.run([*pip, "--target", site, source], check=True)
    # With -S the editable install's path file is not read, so only the installed copy can be found.
    path = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    command = [sys.executable, "-S", site / "bin" / "edgezoo", "demo", "--json"]
    demo = json.loads(subprocess.check_output(command, cwd=home, env={**os.environ, "PYTHONPATH": path}))
    assert demo["simulated"] and demo["evaluation"]["events_found"] == 5
    assert all(artifact["bench"]["bytes"] == artifact["bytes"] for artifact in demo["artifacts"])
    assert "blocked pipe" in (home / demo["report"]).read_text()
    return site


def test_a_wheel_built_from_the_sdist_has_one_name_and_runs_the_demo(clone, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, clone],
        check=True,
        capture_output=True,
    )
    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.partition("/")[0] for name in names if ".dist-info/" not in name} == {"edgezoo"}
    assert len(names) == len(set(names))
    site = install_and_run_demo(wheel, tmp_path)
    for folder in ("configs", "checkpoints"):
        assert sorted(os.listdir(site / "edgezoo" / folder)) == sorted(os.listdir(clone / folder))  # noqa: PTH208


def test_an_install_from_a_git_url_runs_the_demo(clone, tmp_path):
    install_and_run_demo(f"git+{clone.as_uri()}", tmp_path)
