"""Installs edgezoo as users do, with its dependencies taken from this environment, and runs the tutorial."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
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


def install(source, site):
    """Returns a function that runs Python in a new folder, with that copy of edgezoo and no other."""
    options = ["-q", "--no-deps", "--no-index", "--no-build-isolation", "--no-compile"]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, "--target", site, source], check=True)
    # A Python without packages of its own never reads the editable install's path file.
    venv.create(site.with_name("venv"), symlinks=True)
    path = os.pathsep.join([str(site), sysconfig.get_path("purelib")])

    def python(folder, *arguments):
        folder.mkdir()
        command = [site.with_name("venv") / "bin" / "python", "-P", *arguments]
        return subprocess.check_output(command, cwd=folder, env={**os.environ, "PYTHONPATH": path}, text=True)

    found = python(site.with_name("where"), "-c", "import edgezoo; print(edgezoo.__file__)")
    assert Path(found.strip()).is_relative_to(site)
    return python


def run_tutorial(python, folder, program):
    """Every command of it, the C too, with the output that it shows."""
    program("cc")
    program("arm-none-eabi-gcc")  # The output names it.
    python(folder, ROOT / "manual" / "pages.py", ROOT / "docs" / "tutorial.md")
    assert (folder / "replay").is_file()


def test_a_wheel_built_from_the_sdist_has_one_name_and_runs_the_tutorial_and_the_demo(
    clone, tmp_path, program
):
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, clone],
        check=True,
        capture_output=True,
    )
    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.partition("/")[0] for name in names if ".dist-info/" not in name} == {"edgezoo"}
    assert len(names) == len(set(names))
    python = install(wheel, site := tmp_path / "site")
    for folder in ("configs", "checkpoints"):
        assert sorted(os.listdir(site / "edgezoo" / folder)) == sorted(os.listdir(clone / folder))  # noqa: PTH208
    run_tutorial(python, tmp_path / "tutorial", program)

    demo = json.loads(python(tmp_path / "demo", site / "bin" / "edgezoo", "demo", "--json"))
    assert demo["simulated"] and demo["evaluation"]["events_found"] == 5
    assert all(artifact["bench"]["bytes"] == artifact["bytes"] for artifact in demo["artifacts"])
    assert "blocked pipe" in (tmp_path / "demo" / demo["report"]).read_text()


def test_an_install_from_a_git_url_runs_the_tutorial(clone, tmp_path, program):
    python = install(f"git+{clone.as_uri()}", site := tmp_path / "site")
    assert python(tmp_path / "version", site / "bin" / "edgezoo", "--version").startswith("edgezoo ")
    run_tutorial(python, tmp_path / "tutorial", program)
