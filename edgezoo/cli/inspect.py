from typing import Annotated, Any

import typer

from edgezoo.cli.shared import completion
from edgezoo.cli.shared.options import AsJson, Assignments, reader_settings
from edgezoo.cli.shared.output import cell, report, say, table
from edgezoo.cli.train import machine_rows


def command(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="A recording, a checkpoint, a run folder or an artifact.",
            autocompletion=completion.detectors,
        ),
    ],
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Show how a file is understood."""
    from edgezoo.loading import describe_source

    as_in_training = {"recognise": True, **reader_settings(assignments)}
    report(describe_source(file, as_in_training), as_json, describe)


def describe(found: dict[str, Any]) -> None:
    if found["kind"] == "recordings":
        for index, series in enumerate(found["series"]):
            if index:
                say()
            _describe_recording(series)
    elif found["kind"] == "recording":
        _describe_recording(found)
    else:
        config = found.get("config", {})
        facts = [
            (key.replace("_", " "), value) for key, value in found.items() if key not in ("config", "machine")
        ]
        facts += machine_rows(found["machine"])
        table(facts + [(f"{section}:", _inline(values)) for section, values in config.items()])


def _inline(values: Any) -> str:
    return (
        ", ".join(f"{key}={value}" for key, value in values.items())
        if isinstance(values, dict)
        else str(values)
    )


def _describe_recording(found: dict[str, Any]) -> None:
    facts: list[tuple[str, Any]] = [("recording", found["name"]), ("rows", found["rows"])]
    if examples := found["examples"]:
        facts.append(("examples", f"{examples['count']:,} of {examples['length']:,} rows"))
    span = found["time"]
    facts.append(("time", f"{span['start']} to {span['end']}" if span else "none; rows are taken in order"))
    if found["interval"]:
        facts.append(("interval", f"{found['interval']:g} s"))
    if span and span["repeated"]:
        facts.append(("repeated times", span["repeated"]))
    gaps = found["gaps"]
    longest = [
        f"; the longest is {cell(gap['seconds'])} s, after {gap['after']}" for gap in gaps["longest"][:1]
    ]
    facts.append(("long gaps", f"{gaps['count']:,}{''.join(longest)}"))
    if found["anomalous_rows"] is not None:
        facts.append(("anomalous rows", found["anomalous_rows"]))
    table(facts)
    say()
    channels = [
        (
            each["name"],
            *(each[key] and f"{each[key]:.7g}" for key in ("min", "mean", "max")),
            f"{each['missing']:.1%}",
        )
        for each in found["channels"]
    ]
    table([("channel", "min", "mean", "max", "missing"), *channels])
    states = {
        each["name"]: ", ".join(f"{code} {word}" for code, word in enumerate(each["words"]))
        for each in found["channels"]
        if "words" in each
    }
    for title, entries in (
        ("states in words", states),
        ("left out", found["left_out"]),
        ("worked out (override with --set)", found["understood"]),
    ):
        if entries:
            say()
            table([(title, ""), *entries.items()])
