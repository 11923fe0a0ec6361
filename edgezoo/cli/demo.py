from pathlib import Path
from typing import Annotated, Any

import typer

from edgezoo.cli import evaluate
from edgezoo.cli.options import AsJson
from edgezoo.cli.output import note, report, say, size, table


def command(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to put its files. [default: edgezoo-demo]")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run the whole job on a simulated pump."""
    note("The pump in this demo is simulated: its figures show the tool at work, not a real machine.")
    from edgezoo.demo.tour import run_demo

    report(run_demo(out, note), as_json, describe)


def describe(demo: dict[str, Any]) -> None:
    say()
    say(f"{demo['model']} on the simulated pump:")
    evaluate.describe(demo["evaluation"])
    delay = demo["evaluation"]["moved_back"]["rows"]
    say(f"Alarms trail their faults by about {delay} rows, and row by row that tail counts as false alarms.")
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
    say("For a recording of your own machine running normally:")
    say("  edgezoo train --data normal.csv --out runs/mine")
    say("  edgezoo score runs/mine today.csv --out scores.csv")
    say("  edgezoo export runs/mine --out mine.tflite")
    say("  edgezoo bench mine.tflite")
