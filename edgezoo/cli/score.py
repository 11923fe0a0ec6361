import sys
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edgezoo.cli.shared.options import (
    AsJson,
    Assignments,
    DetectorName,
    ReportFile,
    Sensitivity,
    check_report,
    reader_settings,
    refuse_to_overwrite,
)
from edgezoo.cli.shared.output import note, report, say, table
from edgezoo.core.errors import InputError

if TYPE_CHECKING:
    from edgezoo.runtime.stream import Stream
    from edgezoo.scoring.result import Result
    from edgezoo.scoring.scorer import Scorer

EVENTS_SHOWN = 20
SOUND_SUFFIXES = {".wav", ".flac"}


def command(
    detector: DetectorName,
    data: Annotated[
        str,
        typer.Argument(metavar="DATA", help="A recording; or live rows, from - (stdin) or serial://PORT."),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the CSV here and list the events.")
    ] = None,
    state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Carry on from this state, and save it.")
    ] = None,
    page: ReportFile = None,
    sensitivity: Sensitivity = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Write a score and an alarm for each row, as CSV.

    On a terminal, sound files get only their events.
    """
    from edgezoo.core.files import whole_file
    from edgezoo.data.live.ports import is_port
    from edgezoo.loading import load
    from edgezoo.scoring.scorer import read_to_score, reading_with, score_recording
    from edgezoo.scoring.table import csv_blocks

    refuse_to_overwrite(out, [detector, data, state])
    check_report(page, [detector, data, state, out])
    settings = reader_settings(assignments)
    scorer = reading_with(load(detector), settings)
    scorer = scorer if sensitivity is None else scorer.with_sensitivity(sensitivity)
    stream = None if state is None else scorer.stream(state if state.exists() else None)
    if stream and sensitivity is not None:
        stream.sensitivity = sensitivity  # In place of one that the state holds.
    if data == "-" or is_port(data):
        if as_json or page:
            raise InputError("A live stream has no end to report on. Leave out --json and --report.")
        _score_live(data, scorer, stream or scorer.stream(), settings, out, state)
        return

    recordings = read_to_score(scorer, data, settings)
    if state and len(recordings) > 1:
        raise InputError(
            f"--state follows one series, and {data} holds {len(recordings)}. Score them one by one."
        )
    results = [score_recording(scorer, recording, stream) for recording in recordings]
    names = [recording.name for recording in recordings]
    if page:
        from edgezoo.report.page import write_report

        write_report(page, scorer, recordings, results)
    is_sound = all(SOUND_SUFFIXES.intersection(Path(name.lower()).suffixes) for name in names)
    is_summary = bool(out or as_json or (is_sound and sys.stdout.isatty()))
    if out:
        with whole_file(out) as scratch, scratch.open("wb") as file:
            file.writelines(csv_blocks(results, names))
    elif not is_summary:
        sys.stdout.buffer.writelines(csv_blocks(results, names))
    if stream and state:
        stream.save(state)
    if is_summary:
        report(_summary(results, names), as_json, describe)
    if is_summary and not (out or as_json):
        note("For a line for every sample, add --out FILE.")
    if page:
        note(f"The report is in {page}.")


def _score_live(
    source: str,
    scorer: "Scorer",
    stream: "Stream",
    settings: dict[str, Any],
    out: Path | None,
    state: Path | None,
) -> None:
    from edgezoo.data.live.ports import open_port
    from edgezoo.data.live.rows import read_lines, with_rate_checked
    from edgezoo.data.live.watching import read_port
    from edgezoo.runtime.text.live import score_rows
    from edgezoo.scoring.scorer import read_settings

    reading = read_settings(scorer, settings)
    with ExitStack() as stack:
        if source == "-":
            lines = read_lines(sys.stdin.buffer, scorer.channels, reading)
        else:
            lines = read_port(stack.enter_context(open_port(source)), scorer.channels, reading)
        rows = ((row.values, row.time) for row in with_rate_checked(lines, scorer.spec))
        # A live table is added to, so that a restart loses no verdict.
        sink = stack.enter_context(out.open("ab")) if out else sys.stdout.buffer
        score_rows(stream, rows, sink, state, header=out is None or not out.is_file() or sink.tell() == 0)


def _summary(results: "list[Result]", names: list[str]) -> dict[str, Any]:
    from edgezoo.runtime.text.verdict_csv import time_text

    events = [
        {
            "series": name,
            "time": None if result.time is None else time_text(result.time[event.start]),
            **asdict(event),
        }
        for result, name in zip(results, names, strict=True)
        for event in result.events
    ]
    alarms = sum(int(result.alarm.sum()) for result in results)
    return {
        "rows": sum(map(len, results)),
        "alarms": alarms,
        "threshold": results[0].threshold,
        "events": events,
    }


def describe(summary: dict[str, Any]) -> None:
    events = summary["events"]
    say(
        f"{summary['rows']:,} rows, {summary['alarms']:,} in alarm. "
        f"Threshold: {summary['threshold']:.4g}. Events: {len(events):,}"
    )
    if not events:
        return
    events = [
        {**each, "channels": "readings stopped"} if not each["peak"] and each["silent"] else each
        for each in events
    ]
    ranked = sorted(range(len(events)), key=lambda at: (not events[at]["silent"], -events[at]["peak"]))
    highest = sorted(ranked[:EVENTS_SHOWN])
    columns = ["start", "raised", "end", "peak", "channels"]
    columns += ["mode"] if any(each["mode"] for each in events) else []
    columns[:0] = ["time"] if events[0]["time"] else []
    columns[:0] = ["series"] if events[0]["series"] != events[-1]["series"] else []
    table([columns, *([events[at][column] for column in columns] for at in highest)])
    if len(events) > EVENTS_SHOWN:
        say(f"These are the {EVENTS_SHOWN} highest; --json lists all.")
