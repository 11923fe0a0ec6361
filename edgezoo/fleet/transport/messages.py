"""What sensors, the cloud and nodes send each other. docs/internals/fleet-protocol.md has the bytes."""

import re
import secrets
import struct
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from edgezoo.core.arrays import Floats
from edgezoo.core.errors import InputError
from edgezoo.core.limits import MAX_CHANNELS

MAX_HEADER_BYTES = 1 << 18
MAX_PERIOD_BYTES = 1 << 22
MAX_MODEL_BYTES = 1 << 26
MAX_POSITIONS = 1024
MAX_PARTS = 1 << 14
NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")

Count = Annotated[int, Field(ge=0, lt=1 << 62)]
Text = Annotated[str, Field(max_length=1024)]
MessageId = Annotated[str, Field(pattern=r"^[0-9a-f]{16}$")]


class MalformedError(ValueError):
    """A message that is dropped and counted."""


def check_name(name: str, option: str) -> str:
    """A name is one level of a topic, so it must hold no separator or wildcard."""
    if not NAME.fullmatch(name):
        raise InputError(f"{option} cannot be {name!r}. Use up to 64 letters, digits, '-', '_' and '.'.")
    return name


def new_id() -> str:
    return secrets.token_hex(8)


class Message(BaseModel):
    """One line of JSON. Keys that it does not know are ignored, so that a format can grow."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    format_version: Literal[1] = 1

    def encode(self) -> bytes:
        return self.model_dump_json().encode()

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        if len(payload) > MAX_HEADER_BYTES:
            raise MalformedError("it is too large")
        try:
            return cls.model_validate_json(payload)
        except ValueError as error:
            raise MalformedError("it is not in a format that this edgezoo reads") from error


class Announcement(Message):
    """From the cloud, whenever it connects or has a new model."""

    model: Count
    parts: int | None = Field(None, ge=0, le=MAX_PARTS)
    """How many parts the model is in, or 0 if it is whole. A cloud that leaves this out takes no parts."""
    digest: MessageId | None = None


class PartHeader(Message):
    digest: MessageId
    """Of the whole message."""
    part: Count
    parts: int = Field(ge=1, le=MAX_PARTS)


class Receipt(Message):
    """From the cloud, once a message is on its disk."""

    id: MessageId


class Status(Message):
    model: Count
    """The version that the sensor runs; 0 is the one that it was installed with."""
    received: Count
    """The newest version that it has accepted, which runs from the next period on."""
    refused: Count
    """Models and other messages that it has refused since it started."""
    dropped: Count
    """Messages that its full spool has lost."""


class Alarm(Message):
    id: MessageId
    model: Count
    row: Count
    time: Text | None
    score: float
    threshold: float
    channel: Text
    positions: list[Count] = Field(max_length=MAX_POSITIONS)
    """The faulty rows of the last period scored, from 0, where the model scores a period at once."""


class PeriodHeader(Message):
    id: MessageId
    model: Count
    row: Count
    """The first row, counted over all that the sensor has read."""
    rows: int = Field(ge=1, le=MAX_PERIOD_BYTES)
    time: Text | None
    """Of the last row."""
    channels: list[Text] = Field(min_length=1, max_length=MAX_CHANNELS)


@dataclass(frozen=True)
class Period:
    header: PeriodHeader
    readings: Floats
    """[rows, channels] in the sensor's units; NaN is a missing reading."""
    residuals: Floats
    """[rows, channels]: the model's error, NaN where it gave none."""

    def encode(self) -> bytes:
        return self.header.encode() + b"\n" + np.stack([self.readings, self.residuals], dtype="<f4").tobytes()

    @classmethod
    def decode(cls, payload: bytes) -> "Period":
        if len(payload) > MAX_PERIOD_BYTES:
            raise MalformedError("it is too large")
        line, _, body = payload.partition(b"\n")
        header = PeriodHeader.decode(line)
        if len(body) != 8 * header.rows * len(header.channels):
            raise MalformedError("its length contradicts its header")
        readings, residuals = np.frombuffer(body, "<f4").reshape(2, header.rows, -1)
        return cls(header, readings, residuals)


_ACTIVATIONS = struct.Struct("<B8sq")


def encode_activations(network: str, step: int, activations: Floats) -> bytes:
    return _ACTIVATIONS.pack(1, bytes.fromhex(network), step) + activations.astype("<f4").tobytes()


def decode_activations(payload: bytes, network: str, units: int) -> tuple[int, Floats]:
    """The step and the activations. `network` is the fingerprint of the weights that they must come from."""
    if len(payload) != _ACTIVATIONS.size + 4 * units:
        raise MalformedError("it has the wrong length")
    version, source, step = _ACTIVATIONS.unpack_from(payload)
    if version != 1 or source.hex() != network:
        raise MalformedError("it comes from another network or format")
    activations = np.frombuffer(payload, "<f4", offset=_ACTIVATIONS.size)
    if not (np.abs(activations) <= 1.001).all():
        raise MalformedError("no unit can have such an activation")
    return step, activations
