"""What a detector can see: the smallest faults that raise an alarm, found by adding them to normal rows."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.random import default_rng

from edgezoo.core.arrays import Array, Floats
from edgezoo.runtime.spec import Spec
from edgezoo.runtime.stream import Stream

if TYPE_CHECKING:
    from edgezoo.scoring.scorer import Scorer

SIZES = 2.0 ** np.arange(-6, 9.5, 0.5)
"""The sizes that are tried, in the channel's standard deviations."""
BLIND_SIZE = 20
FALLEN = 2.1
"""More than two sizes up. Less than that comes from the choice of the places alone."""
MOST_CHANNELS = 64
PLACES, FEW_CHANNELS = 3, 8
LEAST_ROWS, MOST_ROWS = 16, 2048
FRAMES, TONE_ROWS = 4, 10
DRIFT_ROWS = 4
"""A drift climbs by the smallest step in 1 / this of the rows that there are."""


class ChannelLimits(NamedTuple):
    """In the sensor's own units and in rows. None where nothing that was tried raises an alarm."""

    channel: str
    step: float | None
    drift: float | None
    drift_rows: int | None
    """The rows over which a steady drift had reached `drift` when it raised the alarm."""
    noise: float | None
    """A standard deviation."""
    stuck_rows: int | None
    tone: float | None = None
    """The amplitude of a sine at a tenth of the sampling rate. For spectra, it replaces the step."""


class Place(NamedTuple):
    """A warmed-up stream, and the normal rows that follow, on which it raises no alarm."""

    stream: Stream
    rows: Floats

    def first_alarm(self, channel: int, readings: Array) -> int | None:
        """With `readings` in place of the channel's own."""
        stream, rows = copy.copy(self.stream), self.rows[: len(readings)].copy()
        rows[:, channel] = readings
        start, stop = 0, LEAST_ROWS
        while start < len(rows):  # A large fault shows within a few rows.
            if (alarm := stream.push(rows[start:stop]).alarm).any():
                return start + int(alarm.argmax())
            start, stop = stop, 4 * stop
        return None


def _step_rows(spec: Spec) -> int:
    """The rows that a fault is given to fill every window, and to add up as evidence."""
    if spec.framed and spec.window > 1:
        return spec.window + 2 * spec.delay + FRAMES * spec.stride
    return max(64, spec.first_verdict_rows + spec.stride + spec.delay + 2 * spec.alarm_rule.memory)


def _places(scorer: Scorer, series: Sequence[Floats], length: int) -> Iterator[Place]:
    spec = scorer.spec
    lead = spec.first_verdict_rows + spec.alarm_rule.memory
    longest = max(map(len, series), default=0)
    lead = lead if longest >= 2 * lead else spec.first_verdict_rows
    length = min(length, longest - lead)
    if length < max(LEAST_ROWS, spec.stride):
        return
    hop = -(-max(length // 4, LEAST_ROWS) // spec.stride) * spec.stride
    starts = [(rows, at) for rows in series for at in range(0, len(rows) - lead - length + 1, hop)]
    for chosen in default_rng(0).permutation(len(starts))[: 4 * PLACES]:
        rows, at = starts[chosen]
        stream, following = Stream(scorer.engine, spec=spec.for_levels), rows[at + lead : at + lead + length]
        if (
            not stream.push(rows[at : at + lead]).alarm[-1]
            and not copy.copy(stream).push(following).alarm.any()
        ):
            yield Place(stream, following)


def _deviations(series: Sequence[Floats]) -> Array:
    """One that a few far readings cannot inflate. A constant channel is given one by its size."""
    rows = np.concatenate([each[:: 1 + len(each) // 65536] for each in series], dtype=np.float64)
    least = np.where(rows.any(axis=0), 1e-5 * np.abs(rows.mean(axis=0)), 1e-3)
    bulk = np.diff(np.quantile(rows, [0.05, 0.95], axis=0), axis=0)[0] / 2
    deviation = np.minimum(rows.std(axis=0), np.where(bulk > 0, bulk, np.inf))
    return np.asarray(np.where(np.ptp(rows, axis=0) > 0, deviation, 10 * least))


def blind_channels(scorer: Scorer, series: Sequence[Floats]) -> dict[str, float]:
    """Those in which even a step of BLIND_SIZE deviations raises no alarm, each with that step."""
    place, steps = (
        next(_places(scorer, series, _step_rows(scorer.spec)), None),
        BLIND_SIZE * _deviations(series),
    )
    return {
        name: float(steps[at])
        for at, name in enumerate(scorer.channels[: 4 * MOST_CHANNELS])
        if place
        and all(place.first_alarm(at, place.rows[:, at] + sign * steps[at]) is None for sign in (1, -1))
    }


def detection_limits(scorer: Scorer, series: Sequence[Floats]) -> dict[str, Any]:
    """Plain values, from unbroken series [rows, channels] of normal readings with none missing.

    `channels` is empty if no stretch is long enough, or free of alarms.
    """
    spec, rule = scorer.spec, scorer.spec.alarm_rule
    count, found = (
        PLACES if len(spec.channels) <= FEW_CHANNELS else 1,
        _places(scorer, series, _step_rows(spec) if spec.framed else MOST_ROWS),
    )
    places = [place for _, place in zip(range(count), found, strict=False)]
    rows = min(_step_rows(spec), len(places[0].rows)) if places else 0
    channels = (
        enumerate(zip(spec.channels[:MOST_CHANNELS], _deviations(series), strict=False)) if places else ()
    )
    tones = spec.framed and spec.window > 1
    return {
        "tones": tones,
        "channels": [_limits(places, rows, at, name, unit, tones)._asdict() for at, (name, unit) in channels],
        "more_channels": max(0, len(spec.channels) - MOST_CHANNELS),
        "places": len(places),
        "step_rows": rows,
        "tried_rows": len(places[0].rows) if places else 0,
        "interval": spec.interval,
        "normal_rows": rule.normal_rows,
        "normal_calls": rule.normal_calls,
        "false_alarms": false_alarm_text(spec),
    }


def _limits(
    places: Sequence[Place], rows: int, channel: int, name: str, unit: float, tones: bool
) -> ChannelLimits:
    """A size counts if it raises an alarm at every place. Steps and drifts go up and down in turn."""
    signed = [(place, place.rows[:, channel], (-1) ** turn) for turn, place in enumerate(places)]

    def smallest(shape: Array) -> float | None:
        return _bisect(
            unit * SIZES,
            lambda size: all(
                place.first_alarm(channel, normal[:rows] + sign * size * shape) is not None
                for place, normal, sign in signed
            ),
        )

    def latest(change: Callable[[Array, int], Array]) -> int | None:
        waits = []
        for place, normal, sign in signed:
            if (wait := place.first_alarm(channel, change(normal, sign))) is None:
                return None
            waits.append(wait + 1)
        return max(waits)

    step = None if tones else smallest(np.ones(rows))
    slope = (step or 0) * DRIFT_ROWS / len(places[0].rows)
    wait = (
        latest(lambda normal, sign: normal + sign * slope * np.arange(1, len(normal) + 1)) if step else None
    )
    stuck = latest(lambda normal, _: np.full_like(normal, normal[0]))
    noise = smallest(default_rng(0).standard_normal(rows))
    tone = smallest(np.sin(2 * np.pi / TONE_ROWS * np.arange(rows))) if tones else None
    return ChannelLimits(name, step, wait and slope * wait, wait, noise, stuck, tone)


def _bisect(sizes: Array, raises: Callable[[float], bool]) -> float | None:
    low, high = -1, len(sizes)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if raises(sizes[middle]) else (middle, high)
    return float(sizes[high]) if high < len(sizes) else None


def fallen_limits(before: dict[str, Any], after: dict[str, Any], units: Sequence[float]) -> list[str]:
    """The faults that must now be more than FALLEN times as large, or last twice that much longer.

    `units` is each channel's spread after, as a multiple of that before.
    """
    found = []
    for old, new, unit in zip(before["channels"], after["channels"], units, strict=False):
        for key, what in (
            ("step", "step"),
            ("tone", "tone"),
            ("noise", "added noise"),
            ("stuck_rows", "stuck time in rows"),
        ):
            allowed = FALLEN * (2 if key == "stuck_rows" else unit)
            if old[key] and (new[key] is None or new[key] > allowed * old[key]):
                now = "is no longer seen" if new[key] is None else f"is now {_amount(new[key])}"
                found.append(f"the smallest {what} on {old['channel']!r}, {_amount(old[key])}, {now}")
    return found


def limits_table(limits: dict[str, Any]) -> tuple[str, list[list[str]]]:
    """What `detection_limits` gave, as a sentence and the cells of a table with its header."""
    if not limits["channels"]:
        return "No stretch of normal rows is long and quiet enough to try faults on.", []

    def lasting(rows: int) -> str:
        return duration(rows, limits["interval"])

    rows = [
        [
            each["channel"],
            "blind" if each["step"] is None else _amount(each["step"]),
            "not seen"
            if each["drift"] is None
            else f"{_amount(each['drift'])} in {lasting(each['drift_rows'])}",
            "not seen" if each["noise"] is None else _amount(each["noise"]),
            lasting(each["stuck_rows"]) if each["stuck_rows"] else f"not in {lasting(limits['tried_rows'])}",
        ]
        for each in limits["channels"]
    ]
    some = f" (the first {MOST_CHANNELS} channels)" if limits["more_channels"] else ""
    heading = (
        f"The smallest faults that raise an alarm, in the sensors' own units{some}. "
        f"A step or noise must do so within {lasting(limits['step_rows'])}."
    )
    if limits.get("tones"):
        tones = ["blind" if each["tone"] is None else _amount(each["tone"]) for each in limits["channels"]]
        rows = [[row[0], tone, *row[3:]] for row, tone in zip(rows, tones, strict=True)]
        header = ["channel", "tone at a tenth of the rate", "added noise", "stuck for"]
        return heading.replace("Steps", "Tones"), [header, *rows]
    return heading, [["channel", "step", "drift", "added noise", "stuck for"], *rows]


def false_alarm_text(spec: Spec) -> str:
    """What the normal data shows of the false alarms to expect; nothing for a detector that does not know."""
    rule = spec.alarm_rule
    rows, calls = rule.normal_rows, rule.normal_calls
    if not rows:
        return ""
    # The upper end of the 95% interval of a Poisson count, by Wilson and Hilferty's approximation.
    most = (calls + 1) * (1 - 1 / (9 * (calls + 1)) + 1.645 / (3 * (calls + 1) ** 0.5)) ** 3
    whole, usual, worst = (duration(rows / count, spec.interval) for count in (1, calls or 1, most))
    return (
        f"{'At sensitivity 1, the' if rule.sensitivity != 1 else 'The'} normal data raises {calls or 'no'} "
        f"alarm{'s' * (calls > 1)} in {whole}. While the machine runs as it did there, expect "
        + (f"a false alarm about every {usual}, and at worst" if calls else "at worst a false alarm")
        + f" every {worst}."
    )


def duration(rows: float, interval: float | None) -> str:
    if interval is None:
        return f"{rows:,.0f} row{'s' * (round(rows) != 1)}"
    seconds = rows * interval
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    unit, length = next(((unit, length) for unit, length in units if seconds >= 2 * length), ("seconds", 1))
    return f"{seconds / length:,.0f} {unit}" if seconds >= 10 * length else f"{seconds / length:.2g} {unit}"


def _amount(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"
