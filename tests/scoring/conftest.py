import pandas as pd
import pytest

import edgezoo
from edgezoo.demo.pump import CHANNELS, faulty_running, normal_running


@pytest.fixture(scope="session")
def detector():
    return edgezoo.fit(normal_running(1500), "vanilla-esn-ae", model={"window": 4, "units": 8})


@pytest.fixture
def today():
    """Current spikes from row 300 to 360, and summer time ends at row 200."""
    times = pd.date_range("2025-10-26 00:56:40", periods=600, freq="s", tz="UTC", name="when")
    return pd.DataFrame(faulty_running().values[1000:1600], times.tz_convert("Europe/Berlin"), CHANNELS)
