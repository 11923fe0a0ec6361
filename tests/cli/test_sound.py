import io
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.io import wavfile

import edgezoo


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, noise = tmp_path_factory.mktemp("sound"), np.random.default_rng(0).standard_normal((2, 16000))
    noise[1, 8000:] += 3 * np.sin(np.arange(8000))
    for name, samples in zip(("normal.wav", "today.WAV"), noise, strict=True):
        wavfile.write(folder / name, 8000, (1000 * samples).astype(np.int16))
    edgezoo.fit(folder / "normal.wav", "spectral").save(folder / "fan.safetensors")
    return folder / "fan.safetensors", folder / "today.WAV"


def test_a_pipe_gets_every_sample(cli, files):
    assert len(pd.read_csv(io.StringIO(cli("score", *files).out))) == 16000


def test_a_terminal_gets_the_events(cli, files, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    lines = cli("score", *files).out.splitlines()
    assert lines[0].startswith("16,000 rows") and len(lines) == 3
