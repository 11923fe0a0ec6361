"""Recognises counters and states, and measures what each kind of channel needs."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edgezoo.core.arrays import Array
from edgezoo.core.errors import InputError, suggestion, warn
from edgezoo.data import names
from edgezoo.data.recording import Recording
from edgezoo.data.settings import ReadSettings
from edgezoo.runtime.machine.kinds import Angle, Counter, Kinds, Switch

LEAST_RISES, ROWS_A_FALL, RISES_A_FALL = 16, 250, 50
PARTS, LEAST_RISING_PARTS = 8, 4
LEAST_SLOWING = 0.25
"""A level that settles, as a warming bearing's does, rises by less than this share of its first rate."""
SERVICE_SECONDS, SERVICE_ROWS = 10 * 365 * 86400, 1 << 21
"""With more rows, a row's rise would be less than two steps of the rounding."""
MOST_DEGREES = 375
AGED_ROWS = 512
LEAST_GAP_SHARE = 0.15
"""An angle that leaves less of the circle unvisited goes all the way round."""


def find_kinds(recordings: Sequence[Recording], settings: ReadSettings) -> Kinds:
    """Those of `data.kinds`, and with `data.recognise` those that the readings show, which are announced."""
    first, given = recordings[0], settings.kinds or {}
    for name in given.keys() - set(first.channels):
        raise InputError(
            f"data.kinds names {name!r}, which is no channel. {suggestion(name, first.channels)}"
        )
    counters, angles, states = [], [], []
    for channel, (name, kind) in enumerate(zip(first.channels, kinds_of(recordings, settings), strict=True)):
        if kind == "level":
            continue
        series = [_normal_readings(each, channel) for each in recordings]
        if not len(readings := np.concatenate(series)):
            continue
        if kind == "counter":
            counters.append(_counter(channel, series, first.interval))
        elif kind == "angle":
            angles.append(_angle(channel, name, readings, settings))
        elif kind == "state":
            low, high = float(readings.min()), float(readings.max())
            _warn_of_labelled_words(name, first.words.get(name, []), readings)
            is_flag = {low, high} <= {0, 1} and name not in first.words
            states.append(Switch(channel, *((0.0, 1.0) if is_flag else (low, high))))
    kinds = Kinds(tuple(counters), tuple(angles), tuple(states))
    _announce(
        {first.channels[at]: kind for at, kind in kinds.names.items() if first.channels[at] not in given}
    )
    return kinds


def kinds_of(recordings: Sequence[Recording], settings: ReadSettings) -> list[str]:
    """Each channel's kind, without a word to the user."""
    first, given = recordings[0], settings.kinds or {}
    recognises = settings.recognise and first.example_length is None

    def found(channel: int, name: str) -> str:
        if name in first.words:
            return "state"
        return (
            _recognised([_normal_readings(each, channel) for each in recordings]) if recognises else "level"
        )

    return [given.get(name) or found(channel, name) for channel, name in enumerate(first.channels)]


def _warn_of_labelled_words(name: str, words: Sequence[str], normal: Array) -> None:
    """A state knows the range of its normal codes, so one that lies among them would pass."""
    codes = set(np.unique(normal).tolist())
    if hidden := [
        word for code, word in enumerate(words) if min(codes) < code < max(codes) and code not in codes
    ]:
        warn(
            f"{names.listed(hidden)} in {name!r} is in no normal row, but will raise no alarm. "
            f"List only the normal words in data.words.{name}."
        )


def _normal_readings(recording: Recording, channel: int) -> Array:
    readings = recording.values[:, channel]
    return readings[np.isfinite(readings) & (True if recording.labels is None else ~recording.labels)]


def _recognised(series: Sequence[Array]) -> str:
    if not len(readings := np.concatenate(series)):
        return "level"
    if readings.min() == 0 and readings.max() == 1 and ((readings == 0) | (readings == 1)).all():
        return "state"
    return "counter" if _is_total(series, float(readings.min())) else "level"


def _is_total(series: Sequence[Array], lowest: float) -> bool:
    """It keeps on rising, and falls only seldom, and then most of the way to zero."""
    before, after = (np.concatenate([each[part] for each in series]) for part in (slice(-1), slice(1, None)))
    rises, falls = after > before, after < before
    if lowest < 0 or rises.sum() < max(LEAST_RISES, RISES_A_FALL * falls.sum()):
        return False
    rollover = 2 ** round(math.log2(after.max())) if after.max() > 200 else 0
    rolls_over = 0.98 * rollover < after.max() < rollover and (after % 1 == 0).all()
    if (after[falls] > before[falls] / 2).any() or (
        falls.sum() * ROWS_A_FALL > len(falls) and not rolls_over
    ):
        return False
    steps = np.where(rises & ~np.roll(falls, 1), after.astype(np.float64) - before, 0)
    rates = np.array([part.mean() for part in np.array_split(steps, PARTS)])
    settles = (np.diff(rates) <= 0).all() and rates[-1] < LEAST_SLOWING * rates[0]
    return bool((rates > 0).sum() >= LEAST_RISING_PARTS and not settles)


def _counter(channel: int, series: Sequence[Array], interval: float | None) -> Counter:
    """Its lift is the total that it will have at the end of its service."""
    highest = max(float(np.abs(each).max(initial=0)) for each in series)
    rises = np.concatenate([np.diff(each.astype(np.float64)) for each in series])
    after_fall = np.roll(rises < 0, 1)  # A misread total comes back with a jump.
    rate = float(np.where((rises > 0) & ~after_fall, rises, 0).sum() / max(len(rises), 1))
    last = max(2 * highest, rate * min(SERVICE_ROWS, SERVICE_SECONDS / (interval or 1)), 1e-20)
    return Counter(channel, highest, 2.0 ** min(math.ceil(math.log2(last)), 100))


def partly_aged(recording: Recording, kinds: Kinds) -> Recording:
    """In every other block, the totals are as float32 will hold them at the end of their service.

    Rounded twice, they give rates that differ a little from a young total's, and both must be normal.
    """
    if not kinds.counters:
        return recording
    values, old = recording.values.copy(), np.arange(len(recording)) // AGED_ROWS % 2 == 1
    for counter in kinds.counters:
        half = counter.step / 2
        values[old, counter.channel] = np.rint(values[old, counter.channel] / half) * half
    return replace(recording, values=values)


def _angle(channel: int, name: str, readings: Array, settings: ReadSettings) -> Angle:
    """In degrees; in radians if it stays within 2 pi; far beyond 360, in tenths or in an encoder's counts."""
    if settings.resample:
        raise InputError(
            f"{name!r} is an angle, and data.resample would average it across north. Leave out one of them."
        )
    largest = float(np.quantile(np.abs(readings), 0.999))
    turn = 360.0
    if largest > MOST_DEGREES:
        turn = 3600.0 if 3500 < largest <= 3600 else 2.0 ** math.ceil(math.log2(largest))
        warn(f"The angle {name!r} is taken to count {turn:g} to the turn. If not, give it in degrees.")
    if largest <= 6.3 and "deg" not in name.lower() and "°" not in name:
        turn = 2 * math.pi
        warn(f"The angle {name!r} is taken to be in radians. If it is in degrees, put 'deg' in its name.")
    centre, gap = visited_arc(readings, turn)
    return Angle(channel, turn, centre, gap < LEAST_GAP_SHARE * turn)


def visited_arc(readings: Array, turn: float) -> tuple[float, float]:
    """Its middle, and the length of the rest of the circle."""
    ordered = np.sort(readings[:: 1 + len(readings) // 65536].astype(np.float64) % turn)
    gaps = np.diff(ordered, append=ordered[0] + turn)
    at = int(gaps.argmax())
    return float((ordered[at] + gaps[at] / 2 + turn / 2) % turn), float(gaps[at])


def _announce(found: dict[str, str]) -> None:
    meanings = {"counter": "judged by its rate", "state": "of which every value seen is normal"}
    parts = [
        f"{names.listed(group)} as a {kind}, {meaning}"
        for kind, meaning in meanings.items()
        if (group := [name for name in found if found[name] == kind])
    ]
    if parts:
        warn(f"Recognised {'; and '.join(parts)}. To overrule that, set data.kinds.NAME=level.")
