"""A connection to an MQTT broker that mends itself, with TLS and credentials from the environment."""

import math
import os
import random
import socket
import ssl
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion

from edgezoo.core.errors import InputError, warn
from edgezoo.core.files import read_limited
from edgezoo.fleet.transport.messages import MalformedError, check_name

VARIABLE = "EDGEZOO_MQTT_"
PORTS = {"mqtt": 1883, "mqtts": 8883}
KEEPALIVE_SECONDS = 60
FIRST_PAUSE_SECONDS, LAST_PAUSE_SECONDS = 0.1, 30.0
# With its topic, a part fits the 128 KB of AWS IoT. Every broker is taken to accept the least.
MOST_PART_BYTES, LEAST_PART_BYTES = 127_000, 8_000
STRICT_CHECKS = range(78, 95)  # OpenSSL's codes for what only X509_V_FLAG_X509_STRICT refuses.


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    fleet: str = "edgezoo"
    """The first level of every topic."""
    tls: ssl.SSLContext | None = None
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)

    @classmethod
    def at(cls, url: str, fleet: str) -> "Broker":
        """No message repeats the URL, in case it holds a password."""
        if "@" in url:
            raise InputError(
                f"--broker takes no credentials, as others can read a command line. Set {VARIABLE}USERNAME, "
                f"and {VARIABLE}PASSWORD or {VARIABLE}PASSWORD_FILE."
            )
        try:
            parts = urlsplit(url)
            host, port = (parts.hostname or "").encode("idna").decode(), parts.port or PORTS[parts.scheme]
            if parts.scheme not in PORTS or not host or parts.path.strip("/") or parts.query:
                raise ValueError
        except (ValueError, KeyError):
            raise InputError("Write --broker as mqtt://HOST:PORT, or as mqtts://HOST:PORT for TLS.") from None
        tls, password = _tls() if parts.scheme == "mqtts" else None, _password()
        if tls is None and (_setting("CA") or _setting("CERT")):
            raise InputError(f"{VARIABLE}CA or {VARIABLE}CERT is set, but mqtt:// has no TLS. Use mqtts://.")
        if tls is None and password and host not in ("localhost", "127.0.0.1", "::1"):
            warn("The password will cross the network in the clear. Use mqtts://.")
        return cls(host, port, check_name(fleet, "--fleet"), tls, _setting("USERNAME"), password)


def _setting(name: str) -> str | None:
    return os.environ.get(VARIABLE + name) or None


def _password() -> str | None:
    if path := _setting("PASSWORD_FILE"):
        return read_limited(path, "password file", 65535).decode(errors="replace").rstrip("\r\n")
    return _setting("PASSWORD")


def _tls() -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=_setting("CA"))
        if certificate := _setting("CERT"):
            context.load_cert_chain(certificate, _setting("KEY"), password="")
    except OSError as error:
        raise InputError(
            f"Cannot set up TLS: {error.strerror}. Check that {VARIABLE}CA, {VARIABLE}CERT and {VARIABLE}KEY "
            "name PEM files, the key without a passphrase."
        ) from error
    return context


def _diagnosis(error: BaseException | None) -> str:
    if not isinstance(error, ssl.SSLCertVerificationError):
        return f"cannot be reached ({error})"
    remedy = f"Check that {VARIABLE}CA names the CA that signed it, and that it is made out to this host"
    if error.verify_code in STRICT_CHECKS:
        remedy = (
            "From 3.13 on, Python checks certificates strictly. Issue the CA's certificate again with "
            "keyUsage=critical,keyCertSign and basicConstraints=critical,CA:TRUE, and the broker's with "
            "authorityKeyIdentifier=keyid. The commands are under Certificates in docs/guides/fleets.md"
        )
    return f"is not trusted (certificate verify failed: {error.verify_message.rstrip('.')}). {remedy}"


class Link:
    """Topics here leave out the fleet's name. The callbacks run on the link's own thread.

    `home` is the device's own topic, under which `online` holds 1 while it is connected and else 0.
    `on_ready` is called each time that the link is up and subscribed to `topics`. A message for which
    `on_message` raises MalformedError is counted in `malformed`.

    MQTT 3.1.1 cannot ask for a broker's packet limit: the broker just hangs up on a larger packet. So the
    link notes which large payloads the broker has not yet got past, and lowers `limit` if it is cut off then.
    Send those at QoS 0, since the client would repeat any other on each new connection.
    """

    def __init__(
        self,
        broker: Broker,
        home: str,
        topics: Sequence[str],
        on_message: Callable[[str, bytes], None],
        on_ready: Callable[[], None] = lambda: None,
    ) -> None:
        self.ready = threading.Event()
        self.bytes_sent = self.bytes_received = self.malformed = 0
        self._broker, self._topics, self._presence = broker, topics, f"{home}/online"
        self._on_message, self._on_ready = on_message, on_ready
        self._subscription: int | None = None
        self._wanted = frozenset(topics)
        self._closing = False
        self._pause, self._up_since = FIRST_PAUSE_SECONDS / 2, math.inf
        self.limit = sys.maxsize
        """The largest payload that is worth trying."""
        self._passed, self._sizing = LEAST_PART_BYTES, threading.Lock()
        self._on_trial: dict[int | None, int] = {}  # Sizes, by the number of the request sent after each.

        client = self._client = Client(CallbackAPIVersion.VERSION2, f"{broker.fleet}/{home}")
        if broker.tls:
            client.tls_set_context(broker.tls)
        if broker.username or broker.password:
            client.username_pw_set(broker.username or home.rpartition("/")[2], broker.password)
        client.will_set(self._whole(self._presence), b"0", qos=1, retain=True)
        client.reconnect_delay_set(FIRST_PAUSE_SECONDS, LAST_PAUSE_SECONDS)  # type: ignore[arg-type]
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        client.on_connect_fail, client.on_disconnect = self._unreachable, self._disconnected
        client.on_message, client.on_unsubscribe = self._received, self._unsubscribed

    def open(self) -> None:
        """Returns at once, whether or not the broker is there."""
        self._client.connect_async(self._broker.host, self._broker.port, KEEPALIVE_SECONDS)
        self._client.loop_start()

    def close(self) -> None:
        self._closing = True
        was_up = self.ready.is_set()
        if was_up:
            with suppress(RuntimeError):  # The link went down just now, so the will says the same.
                self._client.publish(self._whole(self._presence), b"0", 1, True).wait_for_publish(2)
        self.ready.clear()
        self._client.disconnect()
        # Joining the thread can take as long as a connection attempt, which nobody needs to wait for.
        stopping = threading.Thread(target=self._client.loop_stop, daemon=True)
        stopping.start()
        stopping.join(2 if was_up else 0)

    @property
    def congested(self) -> bool:
        return self._client.want_write()

    @property
    def part_bytes(self) -> int:
        """A message above this should go in parts."""
        return min(self.limit, MOST_PART_BYTES)

    def publish(self, topic: str, payload: bytes, qos: int = 0, retain: bool = False) -> None:
        """Does nothing while the link is down, so that nothing piles up in memory."""
        if self.ready.is_set():
            self.bytes_sent += len(payload)
            self._client.publish(self._whole(topic), payload, qos, retain)
            with self._sizing:
                if len(payload) > max([self._passed, *self._on_trial.values()]):
                    # This changes nothing, and the broker answers it only once it has read the payload.
                    self._on_trial[self._client.unsubscribe(self._whole("nothing"))[1]] = len(payload)

    def subscribe(self, topic: str) -> None:
        """Until the link next goes down."""
        self._wanted |= {topic}
        self._client.subscribe(self._whole(topic), qos=1)

    def unsubscribe(self, topic: str) -> None:
        self._wanted -= {topic}
        self._client.unsubscribe(self._whole(topic))

    def _whole(self, topic: str) -> str:
        return f"{self._broker.fleet}/{topic}"

    def _connected(self, client: Client, _: Any, __: Any, reason: Any, ___: Any) -> None:
        if reason.is_failure:
            self._complain(f"refuses the connection ({reason}). Check the credentials")
            return
        self._up_since = time.monotonic()
        with self._sizing:
            self._passed, self._on_trial = LEAST_PART_BYTES, {}
        if (connection := client.socket()) and isinstance(connection, socket.socket):
            # A node waits for each small message, which must not be held back to fill a packet.
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        topics = self._topics or [self._presence]
        self._subscription = client.subscribe([(self._whole(topic), 1) for topic in topics])[1]

    def _subscribed(self, client: Client, _: Any, number: int, reasons: Any, __: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._complain("refuses a subscription. Check its ACL")
        if number == self._subscription and not self._closing:
            self._subscription = None
            self.ready.set()
            self.publish(self._presence, b"1", qos=1, retain=True)
            self._on_ready()

    def _unsubscribed(self, client: Client, _: Any, number: int, *__: Any) -> None:
        with self._sizing:
            self._passed = max(self._passed, self._on_trial.pop(number, 0))

    def _unreachable(self, *_: Any) -> None:
        self.limit = sys.maxsize  # So it was an outage that cut the link, and not a payload's size.
        self._complain(_diagnosis(sys.exception()))

    def _disconnected(self, client: Client, *_: Any) -> None:
        self.ready.clear()
        # The client's own back-off starts afresh at each login, even one that is cut off at once.
        was_steady, self._up_since = time.monotonic() - self._up_since > LAST_PAUSE_SECONDS, math.inf
        self._pause = FIRST_PAUSE_SECONDS if was_steady else min(2 * self._pause, LAST_PAUSE_SECONDS)
        spread = self._pause * random.uniform(0.75, 1)  # Keeps a fleet from coming back all at once.
        client.reconnect_delay_set(spread, LAST_PAUSE_SECONDS)  # type: ignore[arg-type]
        with self._sizing:
            refused, self._on_trial = max(self._on_trial.values(), default=0), {}
        if refused:
            self.limit = min(self.limit, max(refused // 2, self._passed))
        cause = f" during a message of {refused:,} bytes, which may be over its packet limit"
        self._complain(f"has closed the connection{cause if refused else ''}")

    def _complain(self, problem: str) -> None:
        """Python shows each distinct warning once, so a long outage is one line."""
        if not self._closing:
            warn(f"The broker at {self._broker.host}:{self._broker.port} {problem}. Trying again.")

    def _received(self, client: Client, _: Any, message: MQTTMessage) -> None:
        # An empty message only clears a retained one. Some brokers also send what was not asked for.
        if not message.payload or not any(
            topic_matches_sub(self._whole(each), message.topic) for each in self._wanted
        ):
            return
        self.bytes_received += len(message.payload)
        try:
            self._on_message(message.topic.partition("/")[2], bytes(message.payload))
        except MalformedError as problem:
            self.malformed += 1
            if self.malformed <= 10:
                warn(f"Dropped a message on {message.topic[:200]}: {problem}.")
