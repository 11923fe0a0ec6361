"""A fleet is upgraded a device at a time, so its folders and its messages must both outlast a release."""

import csv
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

import edgezoo
from edgezoo.fleet.cloud.service import Cloud
from tests.fleet.conftest import mosquitto, peer  # noqa: F401
from tests.fleet.rig import until
from tests.released.conftest import assert_verdicts, for_releases_with

pytestmark = [
    for_releases_with("cloud"),
    pytest.mark.usefixtures("stored"),
    pytest.mark.filterwarnings("ignore:The broker|Starting w"),
]


@pytest.fixture
def broker(mosquitto, stored):  # noqa: F811
    key = Ed25519PrivateKey.from_private_bytes(bytes(32))
    form = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    Path("cloud/cloud.key").write_bytes(key.private_bytes(*form))
    mosquitto.start()
    return mosquitto


@pytest.fixture
def client(broker, peer):  # noqa: F811
    return peer("#")


def released(topic):
    messages = json.loads(Path("messages.json").read_text())
    return [bytes.fromhex(payload) for heard, payload in messages if heard == f"edgezoo/{topic}"]


def select(path, query):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(query).fetchall()


def sensor(cli, broker, name):
    places = ["--dir", name, "--key", "cloud/cloud.pub", "--broker", broker.url, "--out", "verdicts.csv"]
    return cli("fleet", "sensor", "today.csv", "--name", name, "--period", 80, "--json", *places).json


def written_verdicts():
    rows = list(csv.DictReader(Path("verdicts.csv").read_text().splitlines()))
    return [float(row["score"] or "nan") for row in rows], [row["alarm"] == "1" for row in rows]


def assert_holds(new, old):
    """Keys may be added."""
    if isinstance(old, dict):
        for key in old:
            assert_holds(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == old


def header(payload):
    return json.loads(payload.partition(b"\n")[0])


def test_a_cloud_lists_serves_and_retrains_on_what_it_had(stored, cli, broker, client):
    assert_holds(cli("fleet", "status", "cloud", "--json").json, stored["status"])
    first = edgezoo.load("cloud/models/1.safetensors").score("today.csv")
    assert_verdicts(first.score, first.alarm, stored["detectors"]["runs/rls-esn"])
    with Cloud(Path("cloud"), broker.broker, None, every=1) as cloud:
        until(lambda: client.on("cloud/version"))
        assert client.on("cloud/model") == released("cloud/model")[-1:]
        assert_holds(header(client.on("cloud/version")[0]), header(released("cloud/version")[-1]))
        for payload in released("sensors/online/period"):
            client.send("sensors/another/period", payload)
        until(lambda: len(client.on("receipts/another")) == len(released("sensors/online/period")))
        assert cloud.retrain_if_due()
    assert cli("fleet", "status", "cloud", "--json").json["rounds"][-1]["outcome"] in ("sent", "worse")


def test_a_sensor_sends_its_spool_and_carries_on_within_its_period(stored, cli, broker):
    pending = select("offline/spool.sqlite", "SELECT kind, id FROM messages")
    with Cloud(Path("cloud"), broker.broker, None):
        summary = sensor(cli, broker, "offline")
    assert (summary["model"], summary["spooled"], summary["dropped"]) == (2, 0, 0)
    assert_verdicts(*written_verdicts(), stored["sensor"])
    query = "SELECT 'period', id FROM periods UNION SELECT 'alarm', id FROM alarms"
    assert {kind for kind, _ in pending} == {"alarm", "period"}
    assert set(pending) <= set(select("cloud/fleet.sqlite", query))


def test_a_cloud_stores_and_confirms_a_released_sensors_messages(stored, cli, broker, client):
    with Cloud(Path("new"), broker.broker, edgezoo.load("runs/rls-esn")):
        until(lambda: client.on("cloud/version"))
        for kind in ("status", "alarm", "period"):
            for payload in released(f"sensors/online/{kind}"):
                client.send(f"sensors/online/{kind}", payload)
        receipts = {header(each)["id"] for each in released("receipts/online")}
        until(lambda: {header(each)["id"] for each in client.on("receipts/online")} == receipts)
    status = cli("fleet", "status", "new", "--json").json
    (old,) = (each for each in stored["status"]["sensors"] if each["name"] == "online")
    assert_holds(status["sensors"], [{key: old[key] for key in ("model", "periods", "alarms")}])
    assert status["malformed"] == 0


def test_a_sensor_takes_a_released_clouds_model_and_sends_what_a_released_sensor_sent(cli, broker, client):
    for topic in ("cloud/model", "cloud/version"):
        client.send(topic, released(topic)[0], retain=True)
    with Cloud(Path("cloud"), broker.broker, None):
        until(lambda: len(client.on("cloud/version")) == 2)
        for topic in ("cloud/model", "cloud/version"):  # In place of this cloud's, which is a later one.
            client.send(topic, released(topic)[0], retain=True)
        assert sensor(cli, broker, "online")["spooled"] == 0

    def by_row(payloads):
        return [each for _, each in sorted({header(each)["row"]: each for each in payloads}.items())]

    for topic in ("sensors/online/period", "sensors/online/alarm"):
        for new, old in zip(by_row(client.on(topic)), by_row(released(topic)), strict=True):
            assert header(old).keys() <= header(new).keys()
            assert_holds(header(new), {k: v for k, v in header(old).items() if k not in ("id", "score")})
            numbers = (np.frombuffer(each.partition(b"\n")[2], "<f4") for each in (new, old))
            np.testing.assert_allclose(*numbers, rtol=2e-3, atol=2e-2)


def test_a_node_runs_its_share_and_sends_what_a_released_node_sent(stored, cli, broker, client):
    alone = ["--broker", broker.url, "--join", 1, "--wait", 0, "--out", "verdicts.csv"]
    assert cli("fleet", "node", "shares/node-0.safetensors", "today.csv", *alone).code == 0
    assert_verdicts(*written_verdicts(), stored["node"])
    topic = "nodes/node-0/activations"
    last = released(topic)[-1]
    until(lambda: any(each[:17] == last[:17] for each in client.on(topic)))
    (same_step,) = (each for each in client.on(topic) if each[:17] == last[:17])
    np.testing.assert_allclose(*(np.frombuffer(each[17:], "<f4") for each in (same_step, last)), atol=1e-4)
