"""What a notebook shows of a detector and of a result. All text from data is escaped."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from edgezoo.runtime.alarms import NO_READINGS
from edgezoo.runtime.spec import Spec
from edgezoo.scoring.limits import duration, false_alarm_text
from edgezoo.scoring.machine import machine_facts

if TYPE_CHECKING:
    from edgezoo.scoring.result import Result

EVENTS_SHOWN, NAMES_SHOWN = 10, 20


def detector_html(kind: str, spec: Spec, more: Mapping[str, str]) -> str:
    machine = machine_facts(spec)
    facts = {
        "channels": _listed(spec.channels),
        "interval": f"{spec.interval:g} s" if spec.interval else "",
        "first score": f"after {duration(spec.first_verdict_rows, None)}",
        "later scores": f"every {spec.stride:,} rows" if spec.stride > 1 else "on every row",
        "threshold": f"{spec.threshold:.4g}, at sensitivity {spec.alarm_rule.sensitivity:g}",
        "false alarms": false_alarm_text(spec),
        "kinds": _listed([f"{name}: {each}" for name, each in machine["kinds"].items()]),
        "modes": "; ".join(f"{name} ({share:.0%})" for name, share in machine["modes"].items()),
        "rhythm": _listed([f"{name}: {period}" for name, period in machine["rhythm"].items()]),
        "harmless events": str(machine["harmless_events"] or ""),
        **more,
    }
    rows = "".join(
        f"<tr>{_cells('th', [name])}{_cells('td', [fact])}</tr>" for name, fact in facts.items() if fact
    )
    return f"<div><p><b>{escape(kind)}</b>: {escape(spec.model)}</p><table>{rows}</table></div>"


def result_html(result: Result) -> str:
    name, count = "data" if result._recording is None else result._recording.name, len(result.events)
    summary = (
        f"{name} has {len(result):,} rows, {np.count_nonzero(result.alarm):,} of them in alarm, and "
        f"{count or 'no'} event{'s' * (count > 1)}. The threshold is {result.threshold:.4g}."
    )
    events = _events(result) if count else ""
    return f"<div><p><b>Result</b>: {escape(summary)}</p>{_picture(result)}{events}</div>"


def _picture(result: Result) -> str:
    from matplotlib.figure import Figure

    from edgezoo.scoring.picture import draw

    image = io.BytesIO()
    draw(result, [], Figure()).savefig(image, format="png", dpi=90)
    encoded = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="The score and its threshold" src="data:image/png;base64,{encoded}">'


def _events(result: Result) -> str:
    events = result.events_frame("polars")
    ranked = events.with_row_index().sort("silent", "peak", descending=True)
    shown = ranked.head(EVENTS_SHOWN).sort("index").to_dicts()
    columns = ["start", "raised", "end", "peak", "channels", *["mode"] * any(each["mode"] for each in shown)]
    rows = [_cells("th", columns)]
    for event in shown:
        if event["silent"] and not event["peak"]:
            event["channels"] = NO_READINGS
        event["peak"] = f"{event['peak']:.4g}"
        rows.append(_cells("td", (_text(event[column]) for column in columns)))
    table = "".join(f"<tr>{row}</tr>" for row in rows)
    rest = f"<p>These are the {EVENTS_SHOWN} highest; <code>events_frame()</code> has all.</p>"
    return f"<table>{table}</table>{rest * (len(events) > EVENTS_SHOWN)}"


def _text(value: object) -> str:
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def _cells(tag: str, texts: Iterable[str]) -> str:
    return "".join(f'<{tag} style="text-align: left">{escape(text)}</{tag}>' for text in texts)


def _listed(names: Sequence[str]) -> str:
    rest = len(names) - NAMES_SHOWN
    return ", ".join(names[:NAMES_SHOWN]) + f" and {rest:,} more" * (rest > 0)
