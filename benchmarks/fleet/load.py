"""One cloud takes a day's uploads from 1,000 sensors while it retrains. Needs Linux and Mosquitto.

Each simulated sensor has its own connection, spool and uplink, as a real one has, but runs no model.
"""

import gc
import multiprocessing
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from multiprocessing.synchronize import Barrier
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.record import NOT_RUN, markdown_table, publish
from benchmarks.runs import Figures, Runs
from edgezoo import Recording, fit
from edgezoo.core.arrays import Floats
from edgezoo.fleet.cloud.service import Cloud
from edgezoo.fleet.sensor.spool import Spool, SpooledMessage
from edgezoo.fleet.sensor.uplink import Uplink
from edgezoo.fleet.simulation.processes import DeviceProcess, wait_until
from edgezoo.fleet.transport.broker import LOOPBACK, free_port
from edgezoo.fleet.transport.link import Broker
from edgezoo.fleet.transport.messages import Period, PeriodHeader, new_id

PAGE = "docs/results/fleet.md"
SENSORS, READINGS, WORKERS, CHANNELS = 1000, 720, 10, ["temperature"]
TITLES = (
    "Uploads stored once and intact",
    "Time to store them all, s",
    "The cloud was retraining throughout",
    "CPU time for a round of retraining on a day of each sensor, s",
    "Payload that a sensor sends in a day, bytes",
    "Payload that it receives for each new model, MB",
    "A sensor's peak resident memory, MB",
)


def day(sensor: int, number: int) -> Floats:
    rng, hours = np.random.default_rng([sensor, number]), np.arange(READINGS) / READINGS
    swing = rng.uniform(1, 3) * np.sin(2 * np.pi * (hours - rng.uniform(0.3, 0.4)))
    return (rng.normal(21, 1) + swing + rng.normal(0, 0.1, READINGS)).astype(np.float32)[:, None]


def upload(sensor: int, number: int) -> Period:
    header = PeriodHeader(
        id=new_id(), model=1, row=number * READINGS, rows=READINGS, time=None, channels=CHANNELS
    )
    return Period(header, day(sensor, number), np.zeros((READINGS, 1), np.float32))


def sensors(numbers: range, broker: Broker, folder: Path, connected: Barrier, midnight: Barrier) -> None:
    gc.freeze()  # Or the collector copies all of the parent's memory.
    sys.setswitchinterval(1)  # Hundreds of threads that each ask for the GIL every 5 ms swamp the machine.
    up_to_date: Any = SimpleNamespace(version=1 << 30)
    with ExitStack() as stack:
        devices = []
        for number in numbers:
            (home := folder / str(number)).mkdir()
            spool = stack.enter_context(closing(Spool(home, 1 << 20)))
            uplink = stack.enter_context(Uplink(broker, f"s{number:04}", spool, up_to_date))
            uplink.link.ready.wait()
            devices.append((spool, uplink, upload(number, 1)))
        connected.wait()
        midnight.wait()
        for spool, uplink, period in devices:
            spool.add([SpooledMessage(period.header.id, "period", period.encode())], None)
            uplink.wake()
        for _, uplink, _ in devices:
            uplink.drain(300)


@contextmanager
def mosquitto(folder: Path) -> Iterator[Broker]:
    program = (
        shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto") or sys.exit("Install Mosquitto.")
    )
    port, config = free_port(), folder / "mosquitto.conf"
    config.write_text(f"listener {port} {LOOPBACK}\nallow_anonymous true\nlog_dest none\n")

    def listens() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, port)) == 0

    with subprocess.Popen([program, "-c", config]) as process:
        try:
            wait_until(listens, [], "Mosquitto")
            yield Broker(LOOPBACK, port)
        finally:
            process.terminate()


def load(cloud: Cloud, midnight: Barrier) -> dict[str, Any]:
    """Retrains on yesterday's uploads, and has today's all sent at once as soon as that has begun."""
    yesterday = {f"s{number:04}": upload(number, 0) for number in range(SENSORS)}
    cloud.store.add([(name, each.header, each.encode()) for name, each in yesterday.items()], 0)

    def time_the_uploads() -> tuple[float, float]:
        time.sleep(1)
        midnight.wait()
        start = time.perf_counter()
        wait_until(
            lambda: cloud.store._select("SELECT count(*) FROM periods")[0][0] >= 2 * SENSORS,
            [],
            "the uploads",
        )
        return start, time.perf_counter()

    with ThreadPoolExecutor(1) as pool:
        timing, began, used = pool.submit(time_the_uploads), time.perf_counter(), time.thread_time()
        cloud.retrain_if_due()
        ended, used, (start, stop) = time.perf_counter(), time.thread_time() - used, timing.result()
    intact = sum(
        len(numbers) == 2 and np.array_equal(cloud.store.period(numbers[1]).readings, day(sensor, 1))
        for sensor, numbers in enumerate(cloud.store.histories())
    )
    return {
        "stored_once": intact,
        "upload_seconds": stop - start,
        "while_retraining": began < start and stop < ended,
        "retraining_cpu_seconds": used,
        "round": cloud.store.overview(0)["rounds"][-1]["outcome"],
    }


def one_real_sensor(cloud: Cloud, broker: Broker, folder: Path) -> dict[str, Any]:
    command = ["sensor", "--name", "real", "--dir", folder, "--key", cloud.folder / "cloud.pub"]
    with closing(DeviceProcess(command, broker, CHANNELS, folder)) as sensor:
        sensor.feed(day(SENSORS, 0))
        wait_until(lambda: sensor.has_scored_all, [sensor], "verdicts")
        peak = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{sensor.process.pid}/status").read_text())
        summary = sensor.finish()
    return {
        "sensor_kb": int(peak[0]),
        "bytes_up": summary["bytes_sent"],
        "bytes_down": summary["bytes_received"],
    }


def measure() -> Figures:
    context = multiprocessing.get_context("fork")
    connected, midnight = context.Barrier(WORKERS + 1, timeout=300), context.Barrier(WORKERS + 1, timeout=300)
    with tempfile.TemporaryDirectory() as scratch, mosquitto(folder := Path(scratch)) as broker:
        shared = (broker, folder, connected, midnight)
        workers = [
            context.Process(target=sensors, args=(range(at, SENSORS, WORKERS), *shared), daemon=True)
            for at in range(WORKERS)
        ]
        for worker in workers:
            worker.start()
        history = [Recording(day(number, 2), CHANNELS) for number in range(50)]
        first = fit(history, "dada-paper", trainer={"max_epochs": 100, "lr": 1e-3})
        with Cloud(folder / "cloud", broker, first, every=1) as cloud:
            cloud.intake.link.ready.wait()
            connected.wait()
            found = load(cloud, midnight)
            for worker in workers:
                worker.join()
            found |= one_real_sensor(cloud, broker, folder / "real")
    return found


def cells(found: Figures) -> list[str]:
    """In the order of TITLES."""
    return [
        f"{found['stored_once']:,}",
        f"{found['upload_seconds']:.1f}",
        "yes" if found["while_retraining"] else "no",
        f"{found['retraining_cpu_seconds']:.0f}",
        f"{found['bytes_up']:,}",
        f"{found['bytes_down'] / 2**20:.1f}",
        f"{found['sensor_kb'] / 1024:.0f}",
    ]


def main() -> None:
    found = Runs("fleet", __doc__).get("load", measure)
    rows = zip(TITLES, cells(found) if found else [NOT_RUN] * len(TITLES), strict=True)
    publish(PAGE, "fleet-load", markdown_table(["", "Measured"], rows))
    if found and found["stored_once"] < SENSORS:
        sys.exit("Uploads were lost.")


if __name__ == "__main__":
    main()
