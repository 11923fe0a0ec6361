import os
from pathlib import Path

import pytest

# The suite runs one process a core, so a second thread in each would only wait.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("EDGEZOO_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("the public data is absent: set EDGEZOO_DATA to its folder")
    return Path(folder).resolve()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"Nothing may skip in CI. {report.longrepr[2]}"
    return report
