import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from edgezoo.cli.options import AsJson, Assignments, overrides
from edgezoo.cli.output import report, say, table


def command(
    config: Annotated[
        str | None, typer.Argument(help="A YAML file, or the name of a model or shipped config.")
    ] = None,
    data: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Normal data; may be repeated.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder. [default: a new one in runs/]")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Carry on the interrupted run in --out.")] = False,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Train a detector on recordings of normal running."""
    changes = overrides(assignments)
    from edgezoo.train.runs import train_run

    report(train_run(config, data or (), changes, out, resume).summary(), as_json, describe)


def describe(run: dict[str, Any]) -> None:
    rows = [("model", run["model"]), ("channels", run["channels"])]
    rows += [("left out", f"{name}: {reason}") for name, reason in run["left_out"].items()]
    rows.append(("rows", f"{run['train_rows']:,} to train on, {run['held_out_rows']:,} held out"))
    rows += [("epochs", run["epochs"])] if run["epochs"] else []
    table([*rows, ("threshold", f"{run['threshold']:.4g} ({run['rule']})"), ("run folder", run["folder"])])
    folder = shlex.quote(run["folder"])
    say()
    say(f"Next: edgezoo score {folder} NEW.csv --out scores.csv")
    say(f"      edgezoo export {folder} --out detector.onnx")
