"""TLS, passwords and the Mosquitto settings and ACL of docs/guides/fleets.md, as they stand there."""

import datetime
import ipaddress
import re
import ssl
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from edgezoo.fleet.cloud.service import Cloud
from edgezoo.fleet.transport.broker import LOOPBACK
from edgezoo.fleet.transport.link import Broker, Link
from tests.fleet.rig import days, lines, period, until

pytestmark = pytest.mark.xdist_group("fleet")
USERS = ("cloud", "a", "b", "node-0", "node-1")


def documented(file):
    page = (Path(__file__).parents[2] / "docs/guides/fleets.md").read_text()
    return re.search(rf"```text\n# {file}\n(.*?)```", page, re.DOTALL)[1]


def write_certificate(path):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(f"CN={path.stem}")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(LOOPBACK))]), False)
        .sign(key, hashes.SHA256())
    )
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    path.write_bytes(certificate.public_bytes(pem))
    path.with_suffix(".key").write_bytes(key.private_bytes(pem, form, serialization.NoEncryption()))
    return str(path)


@pytest.fixture
def secured(rig, program, monkeypatch):
    """The broker restarted as documented, on the test's own listener. Returns its certificate."""
    broker = rig.mosquitto
    certificate = write_certificate(broker.folder / "broker.crt")
    (broker.folder / "acl").write_text(documented("acl"))
    (broker.folder / "passwords").write_text("".join(f"{user}:secret-{user}\n" for user in USERS))
    subprocess.run([program("mosquitto_passwd"), "-U", broker.folder / "passwords"], check=True)
    broker.kill()
    settings = re.sub("listener .*", "", documented("mosquitto.conf")).replace("/etc/mosquitto/", "")
    broker.start(settings)
    broker.url = broker.url.replace("mqtt:", "mqtts:")
    monkeypatch.setenv("EDGEZOO_MQTT_CA", certificate)
    return certificate


def test_under_the_acl_a_fleet_works_and_each_device_keeps_to_its_topics(
    rig, secured, dada, peer, cli, monkeypatch
):
    def log_in(user):
        return peer("#", login=(user, f"secret-{user}"), ca=secured)

    monkeypatch.setenv("EDGEZOO_MQTT_PASSWORD", "secret-cloud")
    with Cloud(rig.cloud, Broker.at(rig.mosquitto.url, "edgezoo"), dada) as cloud:
        until(cloud.intake.link.ready.is_set)
        other, nodes = log_in("b"), [log_in("node-0"), log_in("node-1")]
        (rig.folder / "password").write_text("secret-a\n")
        monkeypatch.setenv("EDGEZOO_MQTT_PASSWORD_FILE", str(rig.folder / "password"))
        (rig.folder / "rows.csv").write_bytes(b"level\n" + lines(days(2)))
        outcome = cli("fleet", *rig.sensor("a", "rows.csv", model=False), "--linger", 120, "--json")
        assert (outcome.json["model"], outcome.json["spooled"]) == (1, 0) and "secret" not in outcome.err

        for topic in ("sensors/a/period", "cloud/model", "receipts/b", "nodes/node-0/activations"):
            other.send(topic, b"misaddressed")
        other.send("sensors/b/period", period(days(1)[0]).encode())
        nodes[0].send("nodes/node-1/activations", b"misaddressed")
        nodes[0].send("nodes/node-0/activations", b"own")
        until(lambda: other.on("receipts/b") and nodes[1].on("nodes/node-0/activations"))
        assert cloud.intake.link.malformed == 0
    assert (len(rig.stored("a")), len(rig.stored("b"))) == (2, 1)
    assert not any(payload == b"misaddressed" for each in (other, *nodes) for _, payload in each.heard)
    assert not any("/sensors/" in topic or topic.endswith("receipts/a") for topic, _ in other.heard)


@pytest.mark.parametrize("wrong", ["password", "certificate"])
def test_a_failed_login_is_explained_without_the_password(rig, secured, monkeypatch, recwarn, wrong):
    monkeypatch.setenv("EDGEZOO_MQTT_PASSWORD", "secret-b" if wrong == "password" else "secret-a")
    if wrong == "certificate":
        monkeypatch.setenv("EDGEZOO_MQTT_CA", write_certificate(rig.folder / "stranger.crt"))
    broker = Broker.at(rig.mosquitto.url, "edgezoo")
    link = Link(broker, "sensors/a", [], lambda *_: None)
    link.open()
    expected = "Check the credentials" if wrong == "password" else "certificate verify failed"
    until(lambda: any(expected in str(each.message) for each in recwarn.list))
    assert not link.ready.is_set()
    link.close()
    assert "secret" not in repr(broker) + "".join(str(each.message) for each in recwarn.list)


def strict_link(rig):
    """With the checks that Python makes from 3.13 on."""
    broker = Broker.at(rig.mosquitto.url.replace(LOOPBACK, "localhost"), "edgezoo")
    broker.tls.verify_flags |= ssl.VERIFY_X509_STRICT
    link = Link(broker, "sensors/a", [], lambda *_: None)
    link.open()
    return link


@pytest.mark.parametrize("first_ca", ["documented", "without key usage"])
def test_the_documented_certificates_pass_strict_checks(rig, program, monkeypatch, recwarn, first_ca):
    def run(commands):
        program("openssl")
        subprocess.run(["bash", "-ec", commands.replace("HOST", "localhost")], cwd=folder, check=True)

    folder, page = rig.mosquitto.folder, (Path(__file__).parents[2] / "docs/guides/fleets.md").read_text()
    make, mend = re.findall(r"```sh\n(.*?)```", page.partition("### Certificates")[2], re.DOTALL)[:2]
    run(make if first_ca == "documented" else re.sub(r"-addext keyUsage=\S+", "", make))
    rig.mosquitto.kill()
    rig.mosquitto.start("certfile broker.crt\nkeyfile broker.key\nallow_anonymous true")
    rig.mosquitto.url = rig.mosquitto.url.replace("mqtt:", "mqtts:")
    monkeypatch.setenv("EDGEZOO_MQTT_CA", str(folder / "ca.crt"))
    if first_ca != "documented":
        with closing(strict_link(rig)):
            until(
                lambda: any("Issue the CA's certificate again" in str(each.message) for each in recwarn.list)
            )
        run(mend)
        monkeypatch.setenv("EDGEZOO_MQTT_CA", str(folder / "new-ca.crt"))
    with closing(strict_link(rig)) as link:
        assert link.ready.wait(120)


def test_a_client_certificate_logs_in(rig, secured, monkeypatch):
    client = write_certificate(rig.mosquitto.folder / "a.crt")
    rig.mosquitto.kill()
    files = "certfile broker.crt\nkeyfile broker.key\ncafile a.crt"
    rig.mosquitto.start(f"{files}\nrequire_certificate true\nuse_identity_as_username true")
    monkeypatch.setenv("EDGEZOO_MQTT_CERT", client)
    monkeypatch.setenv("EDGEZOO_MQTT_KEY", client.replace(".crt", ".key"))
    link = Link(Broker.at(rig.mosquitto.url, "edgezoo"), "sensors/a", [], lambda *_: None)
    link.open()
    assert link.ready.wait(120)
    link.close()
