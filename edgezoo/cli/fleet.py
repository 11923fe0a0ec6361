import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edgezoo.cli.shared import completion
from edgezoo.cli.shared.options import (
    AsJson,
    Assignments,
    Sensitivity,
    overrides,
    reader_settings,
    refuse_to_overwrite,
)
from edgezoo.cli.shared.output import cell, note, report, say, table
from edgezoo.fleet import require

if TYPE_CHECKING:
    from edgezoo.fleet.feed import VerdictTable
    from edgezoo.fleet.transport.link import Broker

app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Run detectors across devices, over MQTT."
)


@app.callback()
def _outlast_a_full_log() -> None:
    warnings.showwarning = lambda message, *_, **__: _log(f"warning: {message}")


def _log(line: str) -> None:
    """A device works on when its log has no room or no reader."""
    with suppress(OSError):
        note(line)


class Scheme(StrEnum):
    random = "random"
    prioritized = "prioritized"


class ModelFormat(StrEnum):
    onnx = "onnx"
    tflite = "tflite"


def _seconds(help: str) -> Any:
    return typer.Option(metavar="SECONDS", min=0, max=1e6, help=help)


BrokerUrl = Annotated[
    str, typer.Option("--broker", metavar="URL", help="mqtt://HOST:PORT, or mqtts:// for TLS.")
]
FleetName = Annotated[str, typer.Option("--fleet", metavar="NAME", help="The first level of every topic.")]
Folder = Annotated[Path, typer.Option("--dir", metavar="DIR", help="Where it keeps what outlasts a restart.")]
Rows = Annotated[str, typer.Argument(metavar="DATA", help="A recording, or - for live rows on stdin.")]
Verdicts = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Add the verdicts to this CSV.")]
Pace = Annotated[float, _seconds("Wait this long before each row, to replay a recording.")]
Every = Annotated[int, typer.Option(metavar="N", min=1, help="Retrain after this many periods a sensor.")]
SchemeOption = Annotated[
    Scheme, typer.Option(help="Retrain on all periods, or on each sensor's latest 14 and 14 others.")
]
Loss = Annotated[float, typer.Option(metavar="X", min=0, max=1, help="Ignore this share of nodes' messages.")]


@app.command()
def simulate(
    data: Annotated[
        list[str] | None, typer.Argument(metavar="DATA", help="Recordings. Left out, simulated rooms.")
    ] = None,
    config: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="A model or config. sodesn runs nodes.", autocompletion=completion.configs
        ),
    ] = "dada",
    devices: Annotated[int, typer.Option(metavar="N", min=1, max=64, help="Unless the data says.")] = 4,
    periods: Annotated[int, typer.Option(metavar="N", min=1, max=100_000, help="How many to run.")] = 8,
    every: Every = 3,
    scheme: SchemeOption = Scheme.random,
    loss: Loss = 0.0,
    failed: Annotated[int, typer.Option(metavar="N", min=0, help="How many nodes' sensors fail.")] = 0,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep every device's files here.")] = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Run a broker, the cloud and a few sensors or nodes on this machine."""
    require("paho", "cryptography", "amqtt")
    from edgezoo.fleet.simulation.fleet import FleetSimulation

    simulation = FleetSimulation(devices, periods, every, scheme.value, loss, failed, note)
    report(simulation.run(data or [], config, overrides(assignments), out), as_json, _describe)


@app.command()
def cloud(
    url: BrokerUrl,
    folder: Folder,
    checkpoint: Annotated[
        str | None,
        typer.Argument(
            metavar="[CHECKPOINT]",
            help="The model to start from, or to change to.",
            autocompletion=completion.detectors,
        ),
    ] = None,
    every: Every = 7,
    scheme: SchemeOption = Scheme.random,
    format: Annotated[ModelFormat, typer.Option(help="What the sensors are sent.")] = ModelFormat.onnx,
    fleet: FleetName = "edgezoo",
    keep: Annotated[
        float | None,
        typer.Option(metavar="DAYS", min=0, help="Delete older periods and alarms. [default: keep all]"),
    ] = None,
) -> None:
    """Store what the sensors send, retrain, and publish signed models, until stopped."""
    broker = _broker(url, fleet)
    from edgezoo.fleet.cloud.service import Cloud
    from edgezoo.loading import load_detector
    from edgezoo.runtime.text.live import Stopper

    first = None if checkpoint is None else load_detector(checkpoint)
    service = Cloud(
        folder, broker, first, every=every, scheme=scheme.value, format=format.value, keep_days=keep, say=_log
    )
    with suppress(KeyboardInterrupt), Stopper(), service:
        service.serve()


@app.command()
def sensor(
    data: Rows,
    url: BrokerUrl,
    folder: Folder,
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="Its name, which is also its topic.")],
    key: Annotated[Path, typer.Option(metavar="FILE", help="cloud.pub from the cloud's folder.")],
    model: Annotated[
        Path | None, typer.Option(metavar="ARTIFACT", help="A model to use until the cloud sends one.")
    ] = None,
    period: Annotated[int | None, typer.Option(metavar="ROWS", min=1, help="Rows in an upload.")] = None,
    spool: Annotated[str, typer.Option(metavar="SIZE", help="The most to keep while offline.")] = "64MB",
    linger: Annotated[float, _seconds("When the rows end, how long to wait for the cloud.")] = 10.0,
    pace: Pace = 0.0,
    out: Verdicts = None,
    fleet: FleetName = "edgezoo",
    assignments: Assignments = None,
    as_json: AsJson = False,
    sensitivity: Sensitivity = None,
) -> None:
    """Detect on this device, report to the cloud, and take its newer models."""
    broker = _broker(url, fleet)
    from edgezoo.export.benchmark.budgets import parse_bytes
    from edgezoo.fleet.feed import Feed
    from edgezoo.fleet.sensor.service import Sensor

    refuse_to_overwrite(out, [data, key, model, folder])
    spool_bytes = int(parse_bytes(spool, "--spool") or 0)
    device = Sensor(name, folder, broker, key, model, period, spool_bytes, linger, sensitivity)
    with _verdicts(out, as_json) as verdicts:
        summary = device.run(Feed(data, reader_settings(assignments), pace), verdicts, _log)
    report(summary, as_json, _note_summary)


@app.command()
def status(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The cloud's folder.")],
    sensor: Annotated[str | None, typer.Option(metavar="NAME", help="Only this sensor.")] = None,
    alarms: Annotated[int, typer.Option(metavar="N", min=0, max=10**9, help="How many alarms to list.")] = 20,
    as_json: AsJson = False,
) -> None:
    """List the cloud's sensors, their model versions and their latest alarms."""
    from edgezoo.fleet.cloud.store import Store

    with closing(Store.existing(folder)) as store:
        report(store.overview(alarms, sensor), as_json, _describe)


@app.command()
def split(
    checkpoint: Annotated[
        str,
        typer.Argument(metavar="CHECKPOINT", help="A trained sodesn.", autocompletion=completion.detectors),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the shares.")],
    format: Annotated[
        str,
        typer.Option("--format", metavar="FORMAT", help="safetensors for `fleet node`, or c for any radio."),
    ] = "safetensors",
    as_json: AsJson = False,
) -> None:
    """Write each node's own share of a SODESN."""
    from edgezoo.fleet.nodes import partition
    from edgezoo.loading import load_detector

    report({"nodes": partition.split(load_detector(checkpoint), out, format)}, as_json, _describe)


@app.command()
def node(
    share: Annotated[Path, typer.Argument(metavar="SHARE", help="A file from `edgezoo fleet split`.")],
    data: Rows,
    url: BrokerUrl,
    wait: Annotated[float, _seconds("How long to wait for a late neighbour at each step.")] = 1.0,
    join: Annotated[float, _seconds("How long to wait for the linked nodes at the start.")] = 10.0,
    loss: Loss = 0.0,
    pace: Pace = 0.0,
    out: Verdicts = None,
    fleet: FleetName = "edgezoo",
    assignments: Assignments = None,
    as_json: AsJson = False,
    sensitivity: Sensitivity = None,
) -> None:
    """Run one node of a SODESN, which talks only to its neighbours."""
    broker = _broker(url, fleet)
    from edgezoo.fleet.feed import Feed
    from edgezoo.fleet.nodes.node import NodeService
    from edgezoo.fleet.nodes.share import Share
    from edgezoo.runtime.text.live import Stopper

    refuse_to_overwrite(out, [share, data])
    own = Share.load(share)
    device = NodeService(
        own if sensitivity is None else own.with_sensitivity(sensitivity), broker, wait, join, loss
    )
    with _verdicts(out, as_json) as verdicts, Stopper():
        summary = device.run(Feed(data, reader_settings(assignments), pace), verdicts)
    report(summary, as_json, _note_summary)


def _broker(url: str, fleet: str) -> "Broker":
    require("paho", "cryptography")
    from edgezoo.fleet.transport.link import Broker

    return Broker.at(url, fleet)


@contextmanager
def _verdicts(out: Path | None, as_json: bool) -> "Iterator[VerdictTable]":
    from edgezoo.fleet.feed import VerdictTable
    from edgezoo.fleet.verdict_file import open_verdicts

    if out is None and as_json:
        yield VerdictTable(None)
    else:
        with open_verdicts(out) as sink:
            yield VerdictTable(sink)


def _note_summary(summary: dict[str, Any]) -> None:
    _log(", ".join(f"{key.replace('_', ' ')} {cell(value)}" for key, value in summary.items()))


def _describe(result: dict[str, Any]) -> None:
    """The plain values on one line, then a table for each list."""
    plain = [f"{key} {cell(value)}" for key, value in result.items() if not isinstance(value, list)]
    if plain:
        say(", ".join(plain).capitalize())
    for title, rows in result.items():
        if isinstance(rows, list):
            say()
            say(f"{title.capitalize()}:{'' if rows else ' none'}")
            if rows:
                table([[key.replace("_", " ") for key in rows[0]], *(_cells(row) for row in rows)])


def _cells(row: dict[str, Any]) -> list[Any]:
    """A long list of positions would push the table off the screen."""
    positions = row.get("positions", [])
    return list(
        (
            row | {"positions": f"{cell(positions[:6])} and {len(positions) - 6} more"}
            if len(positions) > 7
            else row
        ).values()
    )
