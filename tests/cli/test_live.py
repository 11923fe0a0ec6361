import io
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import edgezoo

pytestmark = pytest.mark.xdist_group("live")


@pytest.fixture(scope="module")
def learner(pump_run, tmp_path_factory):
    path = tmp_path_factory.mktemp("live") / "learner.onnx"
    edgezoo.export.export(edgezoo.fit(pump_run.normal, "rls-esn"), path)
    return path


@pytest.fixture(scope="module")
def lines(pump_run):
    return pump_run.faulty.read_text().splitlines(True)[:601]


def start(detector, *options):
    command = [sys.executable, "-m", "edgezoo", "score", detector, "-", *options]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, bufsize=1
    )


def table(text):
    return pd.read_csv(io.StringIO(text))


def test_live_rows_score_as_the_file_does_and_a_bad_line_is_skipped(cli, learner, lines, tmp_path):
    (tmp_path / "rows.csv").write_text("".join(lines))
    out, err = start(learner).communicate(
        "".join([*lines[:300], "#### brown-out, 3\n", *lines[300:], "x,y\n"])
    )
    pd.testing.assert_frame_equal(table(out), table(cli("score", learner, "rows.csv").out))
    assert "warning" in err and "603" in err


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_each_verdict_comes_at_once_and_a_restart_carries_on(learner, lines, tmp_path, stop):
    first = start(learner, "--state", tmp_path / "state")
    first.stdin.write("".join(lines[:2]))
    answers = [first.stdout.readline(), first.stdout.readline()]
    for line in lines[2:301]:
        first.stdin.write(line)
        answers.append(first.stdout.readline())
    first.send_signal(stop)
    assert (first.wait(), first.stderr.read()) == (0, "")
    out, _ = start(learner, "--state", tmp_path / "state").communicate("".join(lines[:1] + lines[301:]))
    assert "".join(answers + out.splitlines(True)[1:]) == start(learner).communicate("".join(lines))[0]


@pytest.mark.parametrize("live", [True, False])
def test_a_closed_pipe_ends_it_quietly(learner, pump_run, live):
    command = [sys.executable, "-m", "edgezoo", "score", learner, "-" if live else pump_run.faulty]
    with pump_run.faulty.open() as rows:
        process = subprocess.Popen(command, stdin=rows, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert process.stdout.readline() == b"time,score,alarm,channel\n"
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_state_carries_on_from_one_file_to_the_next(cli, learner, lines, tmp_path):
    for name, part in {"all": lines, "first": lines[:596], "second": lines[:1] + lines[596:]}.items():
        (tmp_path / f"{name}.csv").write_text("".join(part))
    parts = [
        table(cli("score", learner, f"{name}.csv", "--state", "state").out) for name in ("first", "second")
    ]
    np.testing.assert_array_equal(
        pd.concat(parts)["score"], table(cli("score", learner, "all.csv").out)["score"]
    )
