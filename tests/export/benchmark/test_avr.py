"""What is particular to an AVR: an int of 16 bits, constants in flash, and little RAM."""

import re
import subprocess

import pytest

from edgezoo import fit
from edgezoo.demo.bearing import vibration
from edgezoo.export import bench
from edgezoo.export.backends.c.folder import write
from tests.export.backends.c.exports import job_for
from tests.export.backends.c.graphs import run
from tests.export.benchmark.rig import HERE
from tests.export.verify.machines import machine

pytestmark = [
    pytest.mark.xdist_group("targets"),
    pytest.mark.filterwarnings("ignore:The detector is blind"),
]

FLAGS = ["-std=gnu11", "-Os", "-Wall", "-Wextra", "-Werror"]


@pytest.fixture
def avr_gcc(program):
    return [program("avr-gcc"), "-mmcu=atmega2560", *FLAGS]


@pytest.fixture
def simavr(program):
    return [program("simavr"), "--mcu", "atmega2560", "--freq", "16000000"]


def printed(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, timeout=120)
    return done.stdout + done.stderr


def test_a_mega_is_taught_as_the_host_is_bit_for_bit(avr_gcc, simavr, program, tmp_path):
    write(job_for(machine("learner"), "q20", reading={"resample": 60.0}), tmp_path)
    sources = ["-I.", "det.c", HERE / "taught_life.c"]
    run([*avr_gcc, *sources, "-o", "life.elf"], tmp_path)
    run([program("gcc"), *sources, "-o", "life"], tmp_path)

    def verdicts(command):
        return re.findall(rb"=(\w) (\w{8}) (\d)", printed(command, tmp_path))

    mega = verdicts([*simavr, "life.elf"])
    assert mega == verdicts(["./life"])
    last_alarm = {scene: alarm for scene, _, alarm in mega}
    assert last_alarm == {b"t": b"0", b"f": b"1", b"h": b"0", b"o": b"1"}


def test_a_mega_restores_the_shorter_state_that_release_47cda95_saved(avr_gcc, simavr, tmp_path):
    write(job_for(fit(vibration(1), "spectral", model={"frame": 64}), "q20"), tmp_path)
    run([*avr_gcc, "-I.", HERE / "shorter_state.c", "-o", "state.elf"], tmp_path)
    taken = dict(re.findall(rb"(whole|shorter|damaged)=(\d)", printed([*simavr, "state.elf"], tmp_path)))
    assert taken == {b"whole": b"1", b"shorter": b"1", b"damaged": b"0"}


def test_the_wrapper_in_floating_point_builds_without_a_warning(avr_gcc, tmp_path):
    write(job_for(machine("learner"), "float32", reading={"resample": 60.0}), tmp_path)
    run([*avr_gcc, "-c", "det.c"], tmp_path)


@pytest.mark.parametrize("precision", ["float32", "q20"])
def test_the_ffts_tables_stay_in_flash(avr_gcc, program, tmp_path, precision):
    program("simavr")
    write(job_for(fit(vibration(1), "spectral", model={"frame": 64}), precision), tmp_path)
    run([*avr_gcc, "-fsyntax-only", "det.c"], tmp_path)
    figures = bench(tmp_path, "mega")
    assert figures["checked_rows"] > 64 and figures["ram"]["io_bytes"] < 100


def test_teaching_is_left_out_where_ram_is_short_and_bench_says_so(cli, exported, program):
    program("simavr")
    mega, uno = bench(exported("c"), "mega"), cli("bench", exported("c"), "--target", "uno").out
    assert mega["teaching"] and mega["ram_bytes"] == sum(mega["ram"].values())
    assert re.search("teaching +left out", uno)
    assert int(re.search(r"([\d,]+) state", uno)[1].replace(",", "")) < mega["ram"]["detector_bytes"] - 800
