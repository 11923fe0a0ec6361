"""Each folder here is a release: its public names, firmware for its header, and the files that it stored.

A new release adds a folder, with a make.py that writes an archive of the same layout. It need hold only the
kinds of file that it added or changed.
"""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/files.tar.xz"))


def read_archive(release):
    with tarfile.open(release / "files.tar.xz") as archive:
        return json.load(archive.extractfile("./expected.json")), archive.getnames()


EXPECTED, FILES = {}, {}
for each in RELEASES:
    EXPECTED[each], FILES[each] = read_archive(each)


def for_releases_with(path):
    """Runs a test on each release that stored this file or folder."""
    releases = [release for release in RELEASES if f"./{path}" in FILES[release]]
    assert releases, path
    return pytest.mark.parametrize("release", releases, ids=lambda release: release.name)


def for_each(section, prefix=""):
    """Runs a test on each release's entries in a section of its expected.json, as `name` and `wanted`."""
    entries = [
        pytest.param(release, name, wanted, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, wanted in EXPECTED[release][section].items()
        if name.startswith(prefix)
    ]
    return pytest.mark.parametrize(("release", "name", "wanted"), entries)


def assert_verdicts(score, alarm, wanted, tolerance=2e-3):
    """The tolerance is for the order in which another processor adds floats."""
    assert np.isfinite(wanted["score"]).any()
    floor = tolerance * np.nanmedian(np.abs(wanted["score"]))
    np.testing.assert_allclose(score, wanted["score"], rtol=tolerance, atol=floor)
    assert np.flatnonzero(alarm).tolist() == wanted["alarm"]


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    """Unpacks the release's files in the working folder, and gives what the release made of them."""
    with tarfile.open(release / "files.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    for config in tmp_path.rglob("config.yaml"):
        config.write_text(config.read_text().replace("$FOLDER", str(tmp_path)))
    monkeypatch.chdir(tmp_path)
    return EXPECTED[release]
