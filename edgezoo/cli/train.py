import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from edgezoo.cli.shared import completion
from edgezoo.cli.shared.options import AsJson, Assignments, overrides, refuse_among
from edgezoo.cli.shared.output import note, report, say, table
from edgezoo.core.errors import CheckError, InputError

ODD_SHOWN = 20

Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. [default: one a core, up to 8]")
]
Ray = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Ray cluster instead.")]


def command(
    config: Annotated[
        str | None,
        typer.Argument(
            help="A YAML file, or the name of a model or shipped config.", autocompletion=completion.configs
        ),
    ] = None,
    data: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Normal data; may be repeated.")
    ] = None,
    each: Annotated[
        str | None, typer.Option(metavar="GLOB", help="Train one detector for each of these files.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder. [default: a new one in runs/]")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Carry on the interrupted run in --out.")] = False,
    workers: Workers = None,
    ray: Ray = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Train a detector on recordings of normal running."""
    changes = overrides(assignments)
    if out is not None and resume:  # A new run refuses a folder that has any of a run's files.
        refuse_among(out / "log.csv", data or ())
    if each is None:
        if workers is not None or ray is not None:
            raise InputError(
                "--workers and --ray share out the files of --each. "
                "For one model on several devices, set trainer.devices."
            )
        from edgezoo.train.runs import train_run

        report(train_run(config, data or (), changes, out, resume).summary(), as_json, describe)
        return
    if data:
        raise InputError("--each trains on one file at a time, and --data on all together. Leave one out.")
    from edgezoo.train.assets import train_each

    runs = train_each(config, each, changes, out, resume=resume, workers=workers, ray=ray, announce=note)
    report(runs, as_json, describe_each)
    if failed := [asset for asset in runs["assets"] if asset["status"] == "failed"]:
        problem = InputError if len(failed) == len(runs["assets"]) else CheckError
        raise problem(
            f"{len(failed)} of {len(runs['assets'])} files failed. {failed[0]['data']}: {failed[0]['error']}"
        )


def describe_each(runs: dict[str, Any]) -> None:
    table((asset["data"], asset["status"], asset.get("folder") or asset["error"]) for asset in runs["assets"])


def describe(run: dict[str, Any]) -> None:
    rows = [("model", run["model"]), ("channels", run["channels"])]
    rows += [("left out", f"{name}: {reason}") for name, reason in run["left_out"].items()]
    rows += machine_rows(run["machine"])
    rows += [("odd", line) for line in run["odd_rows"][:ODD_SHOWN]]
    held_out = f", {run['held_out_rows']:,} held out" if run["held_out_rows"] else ""
    rows.append(("rows", f"{run['train_rows']:,} to train on{held_out}"))
    rows += [("epochs", run["epochs"])] if run["epochs"] else []
    table([*rows, ("threshold", f"{run['threshold']:.4g} ({run['rule']})"), ("run folder", run["folder"])])
    say()
    describe_limits(run["limits"])
    folder = shlex.quote(run["folder"])
    say()
    say(f"Next: edgezoo score {folder} NEW.csv --out scores.csv")
    say(f"      edgezoo export {folder} --out detector.onnx")


def machine_rows(machine: dict[str, Any]) -> list[tuple[str, Any]]:
    rows: list[tuple[str, Any]] = [(kind, name) for name, kind in machine["kinds"].items()]
    rows += [("mode", f"{name}: {share:.0%} of the rows") for name, share in machine["modes"].items()]
    rows += [("rhythm", f"{name}: {period}") for name, period in machine["rhythm"].items()]
    return rows + [("harmless events", machine["harmless_events"])] * bool(machine["harmless_events"])


def describe_limits(limits: dict[str, Any]) -> None:
    from edgezoo.scoring.limits import limits_table

    heading, rows = limits_table(limits)
    say(heading)
    table(rows)
    say(limits["false_alarms"])
