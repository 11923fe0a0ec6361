"""The levels of the alarm rule, from the scores of normal rows.

Neighbouring scores share most of their rows, so they are counted in blocks, each by its peak. The normal peak
is the one that nine blocks in ten stay below. Every level is a multiple of the way up to it, plus a margin
that is wider the less data there is. The constants were tuned on the data of docs/results/alarms.md.
"""

import math
from dataclasses import replace

import numpy as np

from edgezoo.core.arrays import Array
from edgezoo.runtime.alarms import AlarmRule, AlarmState, running_mean
from edgezoo.runtime.gaps import true_runs
from edgezoo.train.screening import MOST_SHARE, RECURS, episodes

LONGEST_BLOCK, LEAST_BLOCKS = 256, 4
PEAK_QUANTILE = 0.9
THRESHOLD_PEAKS, THRESHOLD_MARGIN = 1.5, 1.0
FAINT_PEAKS, FAINT_MARGIN = 0.4, 0.6
"""The margins are in typical scores, for MARGIN_ROWS of normal data."""
MARGIN_ROWS, MOST_MARGIN_ROWS, MARGIN_POWER = 2200, 12_500, 0.36
EVIDENCE_PEAKS = 1.5
"""The faint level is at least so many times the normal peak of the evidence itself."""
ODD, ODD_IF_IT_MOVES = 4, 2
"""A score so many times the way to the threshold up is no part of normal running, unless it recurs.
The second holds where such scores would make that way as many times longer."""
CALM_QUANTILE, CALM_PEAKS = 0.25, 1.2
"""The clear level is at least so many times the peak that this share of normal stretches stay below."""
LEAST_WAY = 1e-6
PROMISE = 3
"""Data without a false alarm shows, with 95% confidence, less than one in a third of its length."""


def block_rows(rows: int, stride: int) -> int:
    """A power of two, of which the rows hold several."""
    return max(min(LONGEST_BLOCK, 1 << int(math.log2(max(rows / LEAST_BLOCKS, 1)))), nearest_power(stride))


def clear_share(block: int) -> float:
    """Of the faint level. After little training, fresh normal rows may score not far below that."""
    return min(0.9, 0.7 + 0.1 * max(0.0, math.log2(LONGEST_BLOCK / block)))


def nearest_power(rows: int) -> int:
    return 1 << round(math.log2(rows))


def _peaks(values: Array, block: int) -> Array:
    edges = np.linspace(0, len(values), max(1, len(values) // block) + 1).astype(int)
    return np.asarray(np.maximum.reduceat(values, edges[:-1]))


def _margin(typical: float, rows: int) -> float:
    return float(typical * (MARGIN_ROWS / min(max(rows, LONGEST_BLOCK), MOST_MARGIN_ROWS)) ** MARGIN_POWER)


def _way(excess: Array, block: int, margin: float, quantile: float = PEAK_QUANTILE) -> float:
    """From the typical score to the threshold."""
    peak = float(np.quantile(_peaks(excess, block), quantile))
    return max(THRESHOLD_PEAKS * peak + THRESHOLD_MARGIN * margin, LEAST_WAY)


def odd_runs(score: Array, block: int) -> list[tuple[int, int]]:
    """The few stretches that score far above all the rest."""
    typical = float(np.median(score))
    excess = score - typical
    margin = _margin(typical, len(score))
    way = _way(excess, block, margin, 0.5)
    peaks = {run: excess[slice(*run)].max() / way for run in episodes(excess > way / 2, block // 4)}
    runs = [run for run, peak in peaks.items() if peak > ODD_IF_IT_MOVES]
    if not runs or len(runs) >= RECURS or sum(stop - start for start, stop in runs) > MOST_SHARE * len(score):
        return []
    rest = np.delete(excess, np.concatenate([np.arange(*run) for run in runs]))
    moves = _way(excess, block, margin) > ODD_IF_IT_MOVES * _way(rest, block, margin)
    return [run for run in runs if moves or peaks[run] > ODD]


def fit_levels(
    score: Array, block: int, memory: int, least_unit: float, leeway: float
) -> tuple[float, float, float]:
    """The typical score, the threshold, and the share of the way to it that a faint fault must pass.

    `least_unit` stands in for the typical score in the margins, where that is 0 by design.
    """
    typical = float(np.median(score))
    excess, margin = score - typical, leeway * _margin(max(typical, least_unit), len(score))
    way, peak = _way(excess, block, margin), np.quantile(_peaks(excess, block), PEAK_QUANTILE)
    evidence = np.quantile(_peaks(running_mean(np.minimum(excess, peak), memory), block), PEAK_QUANTILE)
    faint = float(max(FAINT_PEAKS * peak + FAINT_MARGIN * margin, EVIDENCE_PEAKS * evidence, LEAST_WAY))
    return typical, typical + way, min(1.0, faint / way)


def able_to_end(score: Array, rule: AlarmRule, threshold: float) -> AlarmRule:
    """With levels high enough that normal scores, however they ripple, let an alarm end."""
    calm = CALM_PEAKS * np.quantile(_peaks(score - rule.typical, max(rule.hold, 1)), CALM_QUANTILE)
    clear = max(rule.clear, min(1.0, float(calm) / (threshold - rule.typical)))
    return replace(rule, faint=max(rule.faint, clear), clear=clear)


def count_calls(score: Array, rule: AlarmRule, threshold: float) -> int:
    return len(true_runs(AlarmState().advance(rule, threshold, score)))


def raised_until(score: Array, rule: AlarmRule, threshold: float, most_calls: float) -> float:
    """The threshold, raised until it makes no more calls on these scores."""
    while count_calls(score, rule, threshold) > most_calls:
        threshold = rule.typical + 1.1 * (threshold - rule.typical)
    return threshold


def threshold_for(score: Array, rule: AlarmRule, threshold: float, block: int, rows: float) -> float:
    """The threshold for one false alarm in so many rows, by an exponential tail through the blocks' peaks."""
    way = threshold - rule.typical
    excess = (score - rule.typical) / way
    evidence = np.minimum(excess, running_mean(np.minimum(excess, 1), rule.memory)) / rule.faint
    # Each block would raise an alarm if the way to the threshold were this share of what it is.
    middle, peak = np.quantile(_peaks(np.maximum(excess, evidence), block), [0.5, PEAK_QUANTILE])
    slope = (peak - middle) / math.log(0.5 / (1 - PEAK_QUANTILE))
    share = max(peak + slope * math.log((1 - PEAK_QUANTILE) * rows / block), middle)
    if len(score) < PROMISE * rows or len(score) < 10 * block or not share > 0:
        share = max(share, 1)  # So little data is no reason to go below the default.
    return raised_until(score, rule, rule.typical + float(share) * way, len(score) / rows)
