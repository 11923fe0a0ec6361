from pathlib import Path
from typing import Annotated, Any

import typer

from edgezoo.cli import evaluate
from edgezoo.cli.shared.options import AsJson
from edgezoo.cli.shared.output import note, report, say, size, table
from edgezoo.cli.train import describe_limits


def command(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to put its files. [default: edgezoo-demo]")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run the whole job on a simulated pump, and watch a simulated bearing wear."""
    note("The pump in this demo is simulated, as is the bearing: their figures only show the tool at work.")
    from edgezoo.demo.tour import run_demo

    report(run_demo(out, note), as_json, describe)


def describe(demo: dict[str, Any]) -> None:
    say()
    say(f"{demo['model']} on the simulated pump:")
    evaluate.describe_calls(demo["evaluation"])
    say()
    events = [
        (at, each["fault"] or "none", each["start"], each["raised"], each["channels"])
        for at, each in enumerate(demo["events"], 1)
    ]
    table([("event", "simulated fault", "began, row", "alarm, row", "to blame"), *events])
    say()
    describe_limits(demo["limits"])
    say()
    rows = [
        (
            each["path"],
            size(each["bytes"]),
            f"{each['verified']['max_relative_error']:.1e}",
            *(f"{us:.1f} us" for us in each["bench"]["latency_us"].values()),
        )
        for each in demo["artifacts"]
    ]
    table([("verified export", "size", "score error", "p50", "p99"), *rows])
    say()
    say(f"The signal, scores and alarms are drawn in {demo['picture']}; the full report is {demo['report']}")
    say()
    bearing = demo["bearing"]
    say(f"{bearing['model']} on the simulated bearing, which runs slower in week 2:")
    weeks = [
        (at, each["damage"], f"{each['rms']:.3f}", f"{each['score']:.1f}", "yes" if each["alarm"] else "no")
        for at, each in enumerate(bearing["weeks"], 1)
    ]
    table([("week", "knocks, g", "RMS, g", "score", "alarm"), *weeks])
    say(f"Its spectrogram, the bands to blame and the trend are in {bearing['report']}")
    say()
    say("For a recording of your own machine running normally:")
    say("  edgezoo train --data normal.csv --out runs/mine")
    say("  edgezoo score runs/mine today.csv --out scores.csv")
    say("  edgezoo export runs/mine --out mine.tflite")
    say("  edgezoo bench mine.tflite")
