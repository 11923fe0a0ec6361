"""A new detector from an old one and a short recording, without the data that it was trained on."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from edgezoo.core.arrays import Floats
from edgezoo.core.errors import InputError, warn
from edgezoo.data.reading import Data
from edgezoo.data.recording import Recording
from edgezoo.runtime.machine.kinds import Angle, Counter
from edgezoo.runtime.machine.knowledge import Machine
from edgezoo.runtime.machine.profile import Alignment
from edgezoo.runtime.machine.rounding import Rounding, grids_of
from edgezoo.runtime.spec import Spec
from edgezoo.scoring.limits import detection_limits, fallen_limits
from edgezoo.scoring.scorer import read_to_score
from edgezoo.scoring.stretches import Stretch, as_levels, normal_stretches, sample_rows
from edgezoo.train import screening
from edgezoo.train.calibration.scores import NormalScores
from edgezoo.train.calibration.solver import Solver
from edgezoo.train.calibration.thresholds import alarm_for, limit_for_rows
from edgezoo.train.config import Config, resolve
from edgezoo.train.machine.harmless import with_signatures
from edgezoo.train.machine.kinds import visited_arc
from edgezoo.train.machine.profile import levels_of
from edgezoo.train.machine.rounding import allowing_for_rounding
from edgezoo.zoo.checkpoint import fingerprint
from edgezoo.zoo.detector import Detector
from edgezoo.zoo.network import Network
from edgezoo.zoo.repeatable import repeatable
from edgezoo.zoo.thresholds import RowRule

LEAST_SCORES = 32


def adapt(
    detector: Detector, data: Data, rebase: bool, settings: Mapping[str, Any]
) -> tuple[Detector, dict[str, Any]]:
    """The new detector, and what it and the old one can see. It warns where that has fallen."""
    screening_keys = {key: value for key, value in settings.items() if key == "screen"}
    config = resolve(detector.config, {"data": screening_keys})
    recordings = read_to_score(detector, data, {key: settings[key] for key in settings.keys() - {"screen"}})
    if detector.model.teaches and not rebase:
        adapted, normal = _with_state(detector, recordings, config)
        own = normal
    elif rebase:
        adapted, normal = _rebased(detector, recordings, config)
        own = [*detector.held_out] or [_as_trained(rows, detector, adapted) for rows in normal]
    else:
        adapted, normal = with_signatures(detector, recordings)
        own = normal
    before, after = detection_limits(detector, own), detection_limits(adapted, normal)
    units = (detector.network.scaler.gain / adapted.network.scaler.gain).tolist()
    if fallen := fallen_limits(before, after, units):
        advice = "Give a longer recording" if rebase else "Teach it only what is clearly unlike a fault"
        warn(
            f"The new detector sees less than the old one: {'; '.join(fallen[:8])}. {advice}, or train again."
        )
    return adapted, {"before": before, "after": after, "fallen": fallen}


def _with_state(
    detector: Detector, recordings: Sequence[Recording], config: Config
) -> tuple[Detector, list[Floats]]:
    """A model that has a way of its own takes the recording on as one more operating state."""
    spec, network = detector.spec, copy.deepcopy(detector.network)
    recordings = [as_levels(each, spec.known.kinds, spec.max_gap, spec.interval) for each in recordings]
    stretches = _normal_stretches(recordings, spec, config.data.screen, one_kind=False)
    _teach(network, stretches, alone=False)
    adapted = Detector(
        network, replace(spec, fingerprint=fingerprint(network.state_dict(), spec)), detector.config
    )
    adapted.held_out = detector.held_out
    return adapted, list(detector.held_out or (each.values for each in stretches))


def _teach(network: Network, stretches: Sequence[Stretch], alone: bool) -> None:
    with repeatable(seed=0), torch.no_grad():
        network.model.teach([network.scaler(torch.from_numpy(each.values)) for each in stretches], alone)


def _as_trained(rows: Floats, old: Detector, new: Detector) -> Floats:
    before, after = old.network.scaler, new.network.scaler
    return ((torch.from_numpy(rows) - after.centre) * after.gain / before.gain + before.centre).numpy()


def _rebased(
    detector: Detector, recordings: Sequence[Recording], config: Config
) -> tuple[Detector, list[Floats]]:
    """The scaling takes this machine's readings to the first one's, and the threshold is set on them."""
    spec = detector.teachable_spec
    known, rule = spec.known, spec.alarm_rule
    assert known.profile is not None
    angles = [_recentred(angle, recordings) for angle in known.kinds.angles]
    counters = [_outlasting(counter, recordings) for counter in known.kinds.counters]
    kinds = replace(known.kinds, angles=tuple(angles), counters=tuple(counters))
    levels = [as_levels(each, kinds, spec.max_gap, spec.interval) for each in recordings]
    stretches = _normal_stretches(levels, spec, config.data.screen, one_kind=not known.modes)
    alignment, waiting = known.profile.alignment(*levels_of([each.values for each in stretches]))
    if idle := [spec.channels[at] for at in np.flatnonzero(waiting)]:
        warn(
            f"The recording shows only one operating mode of {idle}, whose levels are therefore kept as they "
            "were. Record the machine while it starts and stops."
        )

    network = copy.deepcopy(detector.network)
    scaler, network.test = network.scaler, None
    scaler.centre.copy_(torch.from_numpy(alignment.undo(scaler.centre.numpy())))
    scaler.gain.mul_(torch.from_numpy(alignment.gain))
    _teach(network, stretches, alone=True)
    fill = alignment.undo(np.array(spec.fill)).astype(np.float32).tolist()
    facts = {"channels": spec.channels, "fill": fill, "max_gap": spec.max_gap, "interval": spec.interval}
    # The allowance is in units of the score, which a test layer has yet to give these scores.
    rounded = _rounded_channels(known, alignment, stretches) if detector.network.test is None else ()
    with torch.no_grad():
        allowing = {**facts, "alarm": rule, "machine": Machine(rounding=rounded)} if rounded else facts
        scores, threshold_rule = NormalScores.of(network, stretches, allowing), config.threshold
        score = Solver(network, facts, config.seed).for_calls(scores, threshold_rule)
    limit = None
    if isinstance(threshold_rule, RowRule):
        limit = limit_for_rows(threshold_rule, scores.by_step(spec.stride), threshold_rule.layer() is None)
    threshold, found = alarm_for(score, config, levels, spec.stride, limit, spec.framed, rule)
    if limit is None:  # A short recording holds nothing rare, so it is no reason to be keener.
        threshold = max(threshold, found.typical + spec.way)
    machine = replace(_moved(known, alignment), kinds=kinds)
    moved = replace(spec, threshold=threshold, alarm=found, fill=fill, machine=machine)
    moved = replace(moved, fingerprint=fingerprint(network.state_dict(), moved))
    adapted = Detector(network, moved.with_sensitivity(rule.sensitivity), detector.config)
    if known.rounding:
        adapted = allowing_for_rounding(adapted, recordings, stretches, kept=rounded)
    adapted.held_out = sample_rows(stretches, moved)
    return adapted, [each.values for each in stretches]


def _rounded_channels(
    known: Machine, alignment: Alignment, stretches: Sequence[Stretch]
) -> tuple[Rounding, ...]:
    """The allowances that the second machine's readings need, in its units."""

    def moved(each: Rounding) -> Rounding:
        gain = float(alignment.gain[each.channel])
        levels = alignment.undo(np.array([[each.mean], [each.low], [each.high]]))
        mean, low, high = levels[:, each.channel].tolist()
        steps = [step / gain for step in each.steps]
        return replace(each, mean=mean, low=low, high=high, spread=each.spread / gain, steps=steps)

    candidates = [moved(each) for each in known.rounding if not each.is_counter]
    return tuple(each for each, _, grid in grids_of(candidates, max(stretches, key=len).values) if grid[-1])


def _outlasting(counter: Counter, recordings: Sequence[Recording]) -> Counter:
    """An older meter needs a higher lift."""
    highest = max(float(np.fmax.reduce(each.values[:, counter.channel], initial=0)) for each in recordings)
    lift = 2.0 ** math.ceil(math.log2(max(2 * highest, counter.lift)))
    return Counter(counter.channel, max(highest, counter.highest), lift)


def _recentred(angle: Angle, recordings: Sequence[Recording]) -> Angle:
    readings = np.concatenate([each.values[:, angle.channel] for each in recordings])
    if angle.folded or np.isnan(readings).all():
        return angle
    return replace(angle, centre=visited_arc(readings[~np.isnan(readings)], angle.turn)[0])


def _normal_stretches(
    recordings: Sequence[Recording], spec: Spec, screen: screening.Screen, one_kind: bool
) -> list[Stretch]:
    """Unless the running is all of `one_kind`, what is rare in a short recording need not be odd."""
    oddities = screening.find_oddities(recordings, screen if one_kind or screen == "none" else "readings")
    screening.warn_of(recordings, oddities)
    cleaned = screening.without(recordings, oddities)
    for at in np.flatnonzero(np.all([np.isnan(each.values).all(axis=0) for each in cleaned], axis=0)):
        raise InputError(f"The channel {spec.channels[at]!r} has no reading to adapt to. Check its sensor.")
    fill = np.nanmedian(np.concatenate([each.values for each in cleaned]), axis=0)
    found = [
        part for at, each in enumerate(cleaned) for part in normal_stretches(each, spec.max_gap, fill, at)
    ]
    lead = spec.first_verdict_rows - 1
    stretches = [each for each in found if len(each) > lead]
    steps = sum(-(-(len(each) - lead) // spec.stride) for each in stretches)
    if steps * spec.stride < (scores := max(LEAST_SCORES, 2 * spec.stride)):
        raise InputError(
            f"The recording has at most {max(map(len, found), default=0):,} normal rows in a row, and "
            f"adapting this detector takes {lead + scores:,}. Record for longer, "
            "through all that the machine normally does."
        )
    return stretches


def _moved(known: Machine, alignment: Alignment) -> Machine:
    """The same knowledge in the second machine's readings."""

    def at(levels: Sequence[float]) -> list[float]:
        return list(alignment.undo(np.array(levels)).tolist())

    def wide(widths: Sequence[float]) -> list[float]:
        return list((np.array(widths) / alignment.gain).tolist())

    profile, rhythm = known.profile, known.rhythm
    assert profile is not None
    tables = [
        replace(
            each,
            base=at([each.base])[each.channel],
            step=wide([each.step])[each.channel],
            tolerance=wide([each.tolerance])[each.channel],
        )
        for each in (rhythm.timetables if rhythm else ())
    ]
    signatures = [
        replace(
            each,
            onset_low=at(each.onset_low),
            onset_high=at(each.onset_high),
            low=at(each.low),
            high=at(each.high),
            jump=wide([each.jump])[each.lead],
        )
        for each in known.signatures
    ]
    return Machine(
        known.kinds,
        replace(
            profile,
            lower=at(profile.lower),
            upper=at(profile.upper),
            roughness=wide(profile.roughness),
            spread=wide(profile.spread),
        ),
        tuple(replace(each, level=at(each.level), spread=wide(each.spread)) for each in known.modes),
        rhythm and replace(rhythm, timetables=tuple(tables)),
        tuple(signatures),
        known.decimals,
        jumps=known.jumps,
    )
