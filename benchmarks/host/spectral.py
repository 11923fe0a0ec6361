"""What `spectral` costs on a computer: for an hour of sound in blocks, and for a file."""

import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.io import wavfile

from benchmarks.record import publish, table
from benchmarks.runs import Runs
from edgezoo import Detector, fit
from edgezoo.core.arrays import Floats
from edgezoo.demo.bearing import vibration

PAGE = "docs/results/vibration.md"
RATE, BLOCK_SECONDS, BLOCKS = 16_000, 60, 60
FILE_SECONDS = 600


def hum(seconds: float, seed: int = 0) -> Floats:
    """The simulated bearing, within the full scale of a WAV file."""
    return vibration(seconds, seed=seed) / 8


def motor() -> Detector:
    return fit(hum(30), "spectral", model={"rate": RATE})


def hour_seconds(take: Callable[[Floats], object], block: Floats) -> float:
    start = time.process_time()
    for _ in range(BLOCKS):
        take(block)
    return time.process_time() - start


def peak_bytes(detector: Detector, block: Floats, blocks: int) -> int:
    stream = detector.stream()
    tracemalloc.start()
    for _ in range(blocks):
        stream.push(block)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def on_the_host(detector: Detector) -> dict[str, float]:
    block = np.resize(hum(10, seed=1), (BLOCK_SECONDS * RATE, 1))
    state = np.zeros(detector.spec.state_size, np.float32)

    def steps(rows: Floats) -> None:
        frames = rows[: len(rows) // detector.window * detector.window].reshape(-1, detector.window, 1)
        for batch in np.array_split(frames, 4):
            detector.engine.run(batch, state)

    takers = {
        "stft": lambda rows: signal.stft(rows[:, 0], RATE, nperseg=detector.window),
        "stft_without_overlap": lambda rows: signal.stft(
            rows[:, 0], RATE, nperseg=detector.window, noverlap=0
        ),
        "stream": detector.stream().push,
        "steps": steps,
    }
    seconds = {name: min(hour_seconds(take, block) for _ in range(2)) for name, take in takers.items()}
    return {**seconds, "memory_growth": peak_bytes(detector, block, 20) / peak_bytes(detector, block, 2)}


def on_a_file(detector: Detector, path: Path) -> dict[str, float]:
    """Both times include reading the file."""
    samples = FILE_SECONDS * RATE
    wavfile.write(path, RATE, np.resize(np.rint(hum(10, seed=1) * 32768).astype(np.int16), samples))
    takers: dict[str, Callable[[], object]] = {
        "stft": lambda: signal.stft(wavfile.read(path)[1].astype(np.float32), RATE, nperseg=detector.window),
        "score": lambda: detector.score(path),
    }
    seconds = {
        name: min(timeit.repeat(take, timer=time.process_time, repeat=3, number=1))
        for name, take in takers.items()
    }
    tracemalloc.start()
    detector.score(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {**seconds, "peak_bytes_a_sample": peak / samples}


def main() -> None:
    runs = Runs("spectral_host", __doc__)
    columns = {
        "`stream.push` over the STFT": lambda run: f"{run['stream'] / run['stft']:.2f}x",
        "Its step function alone": lambda run: f"{run['steps'] / run['stft']:.2f}x",
        "Peak memory, 20 minutes over 2": "{memory_growth:.2f}x",
    }
    publish(PAGE, "spectral_host", table([], columns, [[runs.get("host", lambda: on_the_host(motor()))]]))
    with tempfile.TemporaryDirectory() as folder:
        file = runs.get("file", lambda: on_a_file(motor(), Path(folder, "long.wav")))
    columns = {
        "`detector.score` over the STFT": lambda run: f"{run['score'] / run['stft']:.2f}x",
        "Peak memory, bytes a sample": "{peak_bytes_a_sample:.0f}",
    }
    publish(PAGE, "spectral_file", table([], columns, [[file]]))


if __name__ == "__main__":
    main()
