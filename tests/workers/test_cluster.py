import os
import re
import socket
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from edgezoo import load
from edgezoo.workers.cluster import RayPool, keep_ray_at_home
from tests.select.conftest import short_finals  # noqa: F401
from tests.workers.ray_cluster import Cluster, kill_tree

pytestmark = [pytest.mark.xdist_group("select"), pytest.mark.filterwarnings("ignore:The cluster at")]


@pytest.mark.usefixtures("short_finals")
def test_a_worker_killed_midway_loses_and_doubles_no_result(cli, pumps, monkeypatch):
    pumps(3)
    with closing(Cluster()) as cluster:
        for name, value in cluster.settings.items():
            monkeypatch.setenv(name, value)
        first_node, submit, killed = cluster.add_worker(), RayPool.submit, []

        def submit_and_kill(pool, number, *job):
            """By the third trial one has ended, and the next is with the only worker."""
            submit(pool, number, *job)
            if number == 3 and not killed:
                killed.append(len(pool))
                assert any(
                    "ray::" in " ".join(each.cmdline()) for each in psutil.Process(first_node).children()
                )
                kill_tree(first_node)
                cluster.add_worker()

        monkeypatch.setattr(RayPool, "submit", submit_and_kill)
        on_ray = ["--set", "model.name=vanilla-esn-ae", "--ray", cluster.address, "--json"]
        found = cli("select", "pumps/0.csv", "--trials", 4, "--out", "found", *on_ray).json
        each = cli("train", "--each", "pumps/*.csv", "--out", "fleet", *on_ray).json

    trials = [row for row in found["candidates"] if row["trial"]]
    assert killed == [2]
    assert sorted(row["trial"] for row in trials) == [1, 2, 3, 4]
    assert {row["status"] for row in trials} == {"winner", "fits"}
    assert len({row["settings"] for row in trials}) == len(list(Path("found/trials").iterdir())) == 4
    assert len(load(found["artifact"]["path"]).score("pumps/1.csv")) == 600
    assert len({load(asset["folder"]).threshold for asset in each["assets"]}) == 3


OFF = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_USAGE_STATS_REPORT_URL": ""}
ONE_MACHINE = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"


@pytest.mark.parametrize(
    ("host", "chosen", "added"),
    [
        ("127.0.0.1", {}, {**OFF, ONE_MACHINE: "0"}),
        ("head", {}, OFF),
        (None, {}, OFF),
        ("localhost", {"RAY_USAGE_STATS_ENABLED": "1", ONE_MACHINE: "1"}, {}),
    ],
)
def test_rays_outside_contacts_are_switched_off_unless_the_user_has_chosen(monkeypatch, host, chosen, added):
    monkeypatch.setattr(os, "environ", dict(chosen))
    keep_ray_at_home(host)
    assert os.environ == chosen | added


def test_the_documented_nodes_start_with_those_switches():
    page = (Path(__file__).parents[2] / "docs/guides/cluster.md").read_text()
    starts = re.findall(r"^.*ray start .*", page.replace("\\\n", ""), re.MULTILINE)
    switches = [*(f"{name}={value} " for name, value in OFF.items()), '{"TPU": 0}', "--node-ip-address"]
    assert len(starts) == 2 and all(switch in line for line in starts for switch in switches)


def test_an_address_where_nothing_listens_is_refused_at_once(cli, pumps):
    pumps(1)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        outcome = cli("select", "pumps/0.csv", "--ray", f"127.0.0.1:{unused.getsockname()[1]}")
    assert (outcome.code, "Nothing answers" in outcome.err) == (2, True)


def test_without_ray_one_line_says_what_to_install(cli, pumps, monkeypatch):
    pumps(1)
    monkeypatch.setattr("edgezoo.workers.cluster.find_spec", lambda name: None)
    outcome = cli("train", "--each", "pumps/*.csv", "--ray", "auto")
    assert (outcome.code, outcome.err.count("\n"), "'.[cluster]'" in outcome.err) == (2, 1, True)
