"""How a detector is graded: by its calls and its scores, on labelled faults or else on injected ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.metrics import average_precision_score

from edgezoo.core.arrays import Array, Flags
from edgezoo.core.errors import InputError
from edgezoo.data.recording import Recording
from edgezoo.data.settings import ReadSettings
from edgezoo.evaluation.calls import CallCounts, count_calls
from edgezoo.runtime.alarms import AlarmState
from edgezoo.scoring.scorer import Scorer
from edgezoo.select.injection import Fault, draw_faults, stretch_for
from edgezoo.select.splits import Span, Stage, rows_of

MOST_ROWS, PIECE_ROWS = 16_384, 4096
MOST_LEAD = 8192
LEAST_ROWS = 16


class Grade(NamedTuple):
    """Trials store it as a list, so new fields go last."""

    quality: float | None = None
    """How well the scores rank the rows, from 0 to 1; None where the labels are all of one kind."""
    false_alarm_rate: float | None = None
    faults: int | None = None
    """This and the rest are the figures of `CallCounts`, at the detector's own threshold."""
    faults_found: int | None = None
    nuisance_calls: int | None = None
    lateness: float | None = None
    alarm_f1: float | None = None
    normal_in_alarm: float | None = None


@dataclass(frozen=True)
class ValidationSet:
    """The same for every candidate. It holds no row that follows those it judges."""

    train: list[Recording]
    spans: list[Span]
    faults: list[Fault]
    """Empty where labels judge."""

    @classmethod
    def of(
        cls, stage: Stage, labelled: bool, seed: int, settings: ReadSettings | None = None
    ) -> "ValidationSet":
        """`settings` say what kind each channel is."""
        if labelled:
            return cls(stage.train, [_with_lead(span) for span in stage.judged], [])
        spans = [_with_lead(span) for span in _sample(stage.judged)]
        return cls(stage.train, spans, draw_faults(stage.train, spans, seed, settings))

    @property
    def rows(self) -> int:
        return sum(span.rows for span in self.spans)

    def grade(self, scorer: Scorer) -> Grade:
        """Quality is PR-AUC; without labels, the faults' mean times the share of quiet normal rows."""
        verdicts = [_verdicts(scorer, *span) for span in self.spans]
        score, alarm = map(np.concatenate, zip(*verdicts, strict=True))
        if np.isnan(score).all():
            raise InputError(
                "It gives no verdict on the held-out rows: its window is longer than their stretches."
            )
        labels = np.concatenate([_labels(span) for span in self.spans])
        if not self.faults:
            # Moved back as events are, with the last verdict standing in for those still to come.
            delay = self._delay(scorer)
            moved = [[np.pad(part, (0, delay), "edge")[delay:] for part in each] for each in verdicts]
            score, alarm = map(np.concatenate, zip(*moved, strict=True))
        normal = ~labels & ~np.isnan(score)
        false_alarms = float(alarm[normal].mean()) if normal.any() else None
        if not self.faults:
            counts = [
                self._calls(_labels(span), on) for span, (_, on) in zip(self.spans, verdicts, strict=True)
            ]
            return Grade(self._pr_auc(labels, score), false_alarms, **self._figures(counts))
        clean = [score for score, _ in verdicts]
        faulty = [self.scores_with(fault, scorer, clean) for fault in self.faults]
        quality = float(np.mean(self.fault_precisions(scorer, clean, faulty))) * (1 - (false_alarms or 0))
        return Grade(quality, false_alarms, **self._fault_calls(scorer, clean, faulty))

    def scores_with(self, fault: Fault, scorer: Scorer, clean: Sequence[Array]) -> Array:
        """Those of the fault's span. `clean` is each span's score without any fault."""
        recording, start, stop = self.spans[fault.span]
        reach = min(fault.start + fault.length + _reach(scorer), stop)
        changed, _ = _verdicts(scorer, recording, fault.start, reach, fault)
        score = clean[fault.span].copy()
        score[fault.start - start : reach - start] = changed
        return score

    def fault_precisions(
        self, scorer: Scorer, clean: Sequence[Array], faulty: Sequence[Array]
    ) -> list[float]:
        """Each fault's PR-AUC against all normal rows, were it the only one."""
        delay = self._delay(scorer)
        normal, found = ~np.concatenate([_labels(span) for span in self.spans]), []
        for fault, score in zip(self.faults, faulty, strict=True):
            _, start, stop = self.spans[fault.span]
            scores, labels = list(clean), [np.zeros(len(each), bool) for each in clean]
            scores[fault.span] = score
            # The fault counts where its evidence arrives, as far as the rows go.
            first = min(fault.start + delay, stop - fault.length) - start
            labels[fault.span][first : first + fault.length] = True
            marked = np.concatenate(labels)
            found.append(
                self._pr_auc(marked, np.where(normal | marked, np.concatenate(scores), np.nan)) or 0.0
            )
        return found

    def _fault_calls(self, scorer: Scorer, clean: Sequence[Array], faulty: Sequence[Array]) -> dict[str, Any]:
        """Each fault is one run of its span, so in alarm F1 the span's nuisance calls weigh against each."""

        def alarms(score: Array) -> Flags:
            return AlarmState().advance(scorer.spec.alarm_rule, scorer.threshold, score)

        anyway = [alarms(score) for score in clean]
        normal = [self._calls(_labels(span), on) for span, on in zip(self.spans, anyway, strict=True)]
        runs, repeated = [], 0
        for fault, score in zip(self.faults, faulty, strict=True):
            labels, first = np.zeros(len(score), bool), fault.start - self.spans[fault.span].start
            labels[first : first + fault.length] = True
            # An alarm that comes without the fault as well does not find it.
            caused = self._calls(labels, alarms(score) & ~anyway[fault.span])
            repeated += caused.nuisance
            runs.append(caused._replace(nuisance=caused.nuisance + normal[fault.span].nuisance))
        without = self._figures(normal)
        return self._figures(runs) | {
            "nuisance_calls": without["nuisance_calls"] + repeated,
            "normal_in_alarm": without["normal_in_alarm"],
        }

    def _calls(self, labels: Flags, alarm: Flags) -> CallCounts:
        return count_calls(labels, alarm, self.spans[0].recording.example_length)

    def _figures(self, counts: Sequence[CallCounts]) -> dict[str, Any]:
        figures = CallCounts.total(counts).figures()
        return figures | {"lateness": None} if self.spans[0].recording.example_length else figures

    def _pr_auc(self, labels: Flags, score: Array) -> float | None:
        """A row without a verdict counts as the least anomalous, so that no model gains by keeping silent."""
        length = self.spans[0].recording.example_length or 1
        score = np.nan_to_num(score, nan=-1).reshape(-1, length).max(axis=1)
        labels = labels.reshape(-1, length).max(axis=1)
        return float(average_precision_score(labels, score)) if 0 < labels.sum() < len(labels) else None

    def _delay(self, scorer: Scorer) -> int:
        return 0 if self.spans[0].recording.example_length else scorer.delay


def _reach(scorer: Scorer) -> int:
    """The rows that a score rests on. An average may go back further than the first verdict waits."""
    return max(scorer.spec.first_verdict_rows, 2 * scorer.delay) + scorer.stride


def _verdicts(
    scorer: Scorer, recording: Recording, start: int, stop: int, fault: Fault | None = None
) -> tuple[Array, Flags]:
    first = max(0, start - _reach(scorer))
    first -= first % scorer.stride
    rows = rows_of(recording, first, stop)
    rows = fault.inject(rows, first) if fault else rows
    score, alarm, *_ = scorer.stream().push(rows.values, rows.time, rows.breaks)
    return score[start - first :], alarm[start - first :]


def _labels(span: Span) -> Flags:
    labels = span.recording.labels
    return np.zeros(span.rows, bool) if labels is None else labels[span.start : span.stop]


def _with_lead(span: Span) -> Span:
    """Without a clock, some models count periods from the first row. Most periods divide 1,440."""
    first = max(0, span.start - MOST_LEAD)
    first -= first % (span.recording.example_length or 1440)
    return Span(rows_of(span.recording, first, span.stop), span.start - first, span.stop - first)


def _sample(spans: Sequence[Span]) -> list[Span]:
    """At most about MOST_ROWS, in pieces from all over."""
    pieces, stretch = [], stretch_for(spans[0].recording) if spans else 1
    for recording, start, stop in spans:
        length = recording.example_length or 1
        length *= max(1, stretch * PIECE_ROWS // length)
        pieces += [Span(recording, at, min(at + length, stop)) for at in range(start, stop, length)]
    pieces = [piece for piece in pieces if piece.rows >= LEAST_ROWS]
    if not pieces:
        raise InputError(
            f"A search holds out two fifths of a series, and needs one of at least {5 * LEAST_ROWS} rows. "
            "Give more rows, or use `edgezoo train`."
        )
    count = min(len(pieces), -(-len(pieces) * stretch * MOST_ROWS // sum(piece.rows for piece in pieces)))
    return [pieces[round(at)] for at in np.linspace(0, len(pieces) - 1, count)]
