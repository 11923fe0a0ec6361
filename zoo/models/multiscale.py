"""Simple detectors over several lengths of time, each fitted in closed form, and averaged.

    forecast   the RMS error of a one-step forecast, over 1, 4, 16 and 64 rows
    shape      the distance to the nearest normal waveform, over 32, 64, ... `span` rows
    relation   how far a channel is from what the others imply, over 8 rows
    summary    the distance to the nearest normal level, spread, roughness and extremes, over 4, 16, 64 and
               `span` rows

Where the machine has operating modes, each channel's distance from its own mode's range is added.

With `delay` 0, every window ends at the newest row. Otherwise it is centred that far back, or as near to that
as the present allows, so that all of them speak of the same moment.
Each distance is counted in deviations above its mean on the training rows.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import ClassVar, Literal, Self, get_args

import torch
from pydantic import Field, field_validator
from torch import Tensor, nn

from edgezoo.core.arrays import Floats
from edgezoo.zoo.layers.blend import BASELINE, Blend, Tuning
from edgezoo.zoo.layers.forecast import ForecastError
from edgezoo.zoo.layers.history import History, sample_windows
from edgezoo.zoo.layers.lanes import in_lanes
from edgezoo.zoo.layers.machine import modes
from edgezoo.zoo.layers.machine.finding import MOST_MODES, Modes
from edgezoo.zoo.layers.machine.rounding import Coarsening
from edgezoo.zoo.layers.prototypes import (
    AVERAGES,
    HEADROOM,
    RESOLUTION,
    STILL,
    ShapeDistance,
    SummaryDistance,
    averages,
    summarise,
)
from edgezoo.zoo.layers.relations import RelationError
from edgezoo.zoo.layers.stateful import State, fixed
from edgezoo.zoo.layers.turns import InTurn, Turns
from edgezoo.zoo.model import Model, ModelSettings
from edgezoo.zoo.registry import register

Part = Literal["forecast", "shape", "relation", "summary"]

SPANS = (8, 16, 32, 64, 128, 256, 512, 1024)
MAX_DELAY = 128
KNEE, MAX_READING = 16, 2000
"""Scaled readings count by their logarithm from KNEE on, and no further than Q20 reaches."""
FLAT_RANGE, FLAT_NOISE = 0.03, 8
"""A channel that stays within FLAT_RANGE in training has no noise to go by, and is given FLAT_NOISE."""
BLOCK_VALUES = 1 << 21  # Of the windows that are worked on at once.
PIECE_STEPS = 1024
LONGEST_AT_EVERY_ROW = 16
PROMPT = Tuning(knee=32, margin=0.7, optimism=0.1, burst=1)
PROMPT_FORECAST = {1: 1.5, 4: 1.0}
"""By window, and 0.5 for longer ones, which go on speaking of a spike long after it."""
PROMPT_SUMMARY, PROMPT_FLAT = 1.2, 2.0
MODE_WEIGHT = 2.0
"""A departure from a mode of 1 / MODE_WEIGHT units scores about as much as the threshold."""
ROUNDING_NOISE = 0.5
"""How far rounding moves a reading, as a share of the grid's step."""


class MultiscaleSettings(ModelSettings):
    span: int | None = Field(None, json_schema_extra={"enum": [*SPANS, None]})
    """The longest window, in rows. Left empty, it is the longest that the data supports, up to 256, or up
    to 128 with more than four channels."""
    delay: int | None = Field(None, ge=0, le=MAX_DELAY)
    """How many rows back the windows are centred. Left empty, it is half of `span`."""
    parts: tuple[Part, ...]
    """Which distances are averaged. `relation` needs two channels, and is left out with one."""
    units: int = Field(ge=1, le=256)
    """The most nonlinear features of the forecast. Short data gets fewer."""
    shapes: int = Field(ge=1, le=512)
    """The most waveforms kept for each channel and window length. Short data gets fewer."""
    drift_discount: float = Field(ge=0, le=1000)
    """How much less the level of a channel counts if it wanders in training. 0 treats all alike."""
    weighting: Literal["even", "prompt"] = "even"
    """How the parts are averaged. `prompt` is tuned for windows that end at the newest row."""
    modes: int | None = Field(1, ge=1, le=16)
    """The most operating modes. Left empty, it is as many as the data shows, up to 6."""
    rounding: bool = False
    """Whether to allow for readings that are rounded more coarsely than in training."""
    turns: int = Field(1, ge=1, le=32)
    """Each shape and long summary is judged at one row in so many, in turns. 1 judges all at every row,
    as a `span` of 8 always does."""

    @field_validator("span")
    @classmethod
    def _is_a_span(cls, span: int | None) -> int | None:
        if span is not None and span not in SPANS:
            raise ValueError(f"it should be one of {', '.join(map(str, SPANS))}")
        return span

    @field_validator("parts")
    @classmethod
    def _sees_every_channel(cls, parts: tuple[Part, ...]) -> tuple[Part, ...]:
        if not set(parts) - {"relation"}:
            raise ValueError("it should include forecast, shape or summary")
        return parts

    def sized_for(self, series: Sequence[Floats]) -> Self:
        rows = sum(map(len, series))
        longest = 128 if series and series[0].shape[1] > 4 else 256  # The device holds span x channels.

        def is_supported(span: int) -> bool:
            """Five spans of rows, of which gaps and the ends of files cost at most half."""
            return rows >= 5 * span and sum(max(0, len(each) - 1.5 * span) for each in series) >= rows / 2

        span = self.span or max((s for s in SPANS if s <= longest and is_supported(s)), default=SPANS[0])
        sizes = {
            "span": span,
            "delay": min(span // 2, MAX_DELAY) if self.delay is None else self.delay,
            "units": min(self.units, max(1, rows // 25)),
            "shapes": min(self.shapes, max(1, rows // 12)),
            "modes": self.modes or (Modes.of(series, MOST_MODES).count if series else 1),
            "turns": self.turns if span > SPANS[0] else 1,  # Short data has no rows to spare for them.
        }
        return self.model_copy(update=sizes)


def compress(x: Tensor) -> Tensor:
    """Linear up to KNEE, and logarithmic beyond: below 100 for any reading."""
    return x.clamp(-KNEE, KNEE) * ((x.abs() * (1 / KNEE)).clamp(1, MAX_READING / KNEE).log() + 1)


def window_lengths(parts: Sequence[Part], span: int, channels: int) -> dict[Part, list[int]]:
    """For every part, in the order of their distances; none for a part that is not in use."""
    wanted: dict[Part, Sequence[int]] = {
        "forecast": (1, 4, 16, 64),
        "shape": SPANS[2:],
        "relation": (8,) if channels > 1 else (),
        "summary": (4, 16, 64, span),
    }
    return {part: sorted({min(rows, span) for rows in wanted[part] if part in parts}) for part in wanted}


@register
class Multiscale(Model):
    """Forecast errors, waveforms and statistics over 1 to 256 rows, averaged. Sizes itself."""

    name = "multiscale"
    Settings = MultiscaleSettings
    search_space: ClassVar = {
        "parts": (("summary",), ("forecast", "summary"), get_args(Part)),
        "span": (16, 64, 128, 256),
        "shapes": (8, 24, 48),
        "units": (4, 32),
    }
    exempt: ClassVar = {"stride": "it keeps every row in its state, so it has no stride to set"}

    def __init__(self, settings: MultiscaleSettings, channels: int) -> None:
        super().__init__(settings, channels)
        span = settings.span or 256
        self.delay = min(span // 2, MAX_DELAY) if settings.delay is None else settings.delay
        self.lengths = lengths = window_lengths(settings.parts, span, channels)
        self.lags = min(32, span // 2)
        held = [self._lag(rows) + rows for each in lengths.values() for rows in each]
        if lengths["forecast"]:
            longest = lengths["forecast"][-1]
            self.forecast = ForecastError(self.lags, settings.units, channels)
            self.misses = History(longest, channels)
            held.append(self._lag(longest) + self.lags + 1)
            self.warmup = self._lag(longest) + self.lags + longest - 1
        self.has_modes = (settings.modes or 1) > 1
        self.history = History(max(*held, modes.ROWS * self.has_modes), channels)
        takes_turns = settings.turns > 1
        # A summary stands for a round, and rests on the averages of the turn before.
        self.warmup = max(self.warmup, self.history.rows - 1 + settings.turns * takes_turns)
        self.shapes = nn.ModuleList(
            ShapeDistance(rows, settings.shapes, channels) for rows in lengths["shape"]
        )
        if lengths["relation"]:
            self.relation = RelationError(channels)
        if lengths["summary"]:
            self.summary = SummaryDistance(len(lengths["summary"]), channels)
        self.blend = Blend(sum(map(len, lengths.values())), channels)
        if settings.rounding:
            self.coarsening = Coarsening(channels)
            self.fineness, self.roughness = fixed(torch.zeros(channels)), fixed(torch.zeros(channels))
        if self.has_modes:
            self.modes = modes.ModeDistance(settings.modes or 1, channels)
            self.mode_weight = fixed(torch.zeros(1))
        self.long = [rows for rows in lengths["summary"] if takes_turns and rows > LONGEST_AT_EVERY_ROW]
        # A long summary takes two turns. The shortest shape comes last, to share a turn with the first.
        results: dict[str, tuple[int, ...]] = {
            f"{part} {rows}": (width, channels)
            for rows in self.long
            for part, width in (("averages", AVERAGES), ("summary", 1))
        }
        results |= {f"shape {rows}": (channels,) for rows in reversed(lengths["shape"])}
        self.turns = Turns(settings.turns, results)

    def _lag(self, rows: int) -> int:
        """How long ago a window of that many rows ends."""
        return max(0, self.delay - rows // 2)

    def _centred(self, history: Tensor, rows: int) -> Tensor:
        return _ending(history, rows, self._lag(rows))

    def _forecast_errors(self, history: Tensor, state: State) -> list[Tensor]:
        # Forecasting the row where the longest window ends, not the newest, keeps few errors waiting.
        lag = self._lag(self.misses.rows)
        miss = self.forecast(_ending(history, self.lags + 1, lag))
        squares = self.misses((miss * (1 / HEADROOM)).clamp(-32, 32).square(), state=state)
        means = [
            _ending(squares, rows, self._lag(rows) - lag).mean(dim=1) for rows in self.lengths["forecast"]
        ]
        return [torch.stack(means, dim=1).sqrt() * HEADROOM]

    def _distances(self, history: Tensor, state: State, rounding: Tensor | None = None) -> Tensor:
        """Of compressed rows: [steps, parts, channels]"""
        lengths = self.lengths
        in_turn = self.turns(history, state)
        found = self._forecast_errors(history, state) if lengths["forecast"] else []
        for layer, length in zip(self.shapes, lengths["shape"], strict=True):
            found.append(in_turn(f"shape {length}", layer, self._centred(history, length))[:, None])
        for length in lengths["relation"]:
            distance = self.relation(self._centred(history, length)).abs()
            if rounding is not None:  # One channel's rounding moves what it implies of the others.
                distance = distance - (rounding[:, None] * self.relation.weight.abs()).sum(dim=2)
            found.append(distance[:, None])
        if lengths["summary"]:
            # Readings that rounding repeats are not stuck.
            still = history[:, 0] * 0 if rounding is None else torch.minimum(rounding, self.roughness)
            found += self._summary_distances(history, still + STILL, in_turn)
        return torch.cat(found, dim=1)

    def _summary_distances(self, history: Tensor, still: Tensor, in_turn: InTurn) -> list[Tensor]:
        short = [rows for rows in self.lengths["summary"] if rows not in self.long]

        def summaries(still: Tensor, *windows: Tensor) -> Tensor:
            return torch.stack([summarise(each, still) for each in windows], dim=2)

        found = [self.summary(in_lanes(summaries, still, *(self._centred(history, rows) for rows in short)))]

        def distance(at: int, *inputs: Tensor) -> Tensor:
            return self.summary.forward(summarise(*inputs)[:, :, None], at)

        for at, rows in enumerate(self.long, len(short)):
            windows = self._centred(history, rows)
            known = in_turn(f"averages {rows}", averages, windows)
            found.append(in_turn(f"summary {rows}", partial(distance, at), windows, still, known))
        return found

    def _error(self, rows: Tensor, state: State) -> Tensor:
        history, rounding, share, extra = self.history(rows, state=state), None, None, None
        if self.settings.rounding:
            rounding = self.coarsening(history[:, -3:], state) * ROUNDING_NOISE
            share = 1 / (1 + rounding * self.fineness)
        if self.has_modes:
            extra = self.modes(history[:, -modes.ROWS :], rounding, state) * self.mode_weight
        error: Tensor = self.blend(self._distances(history, state, rounding), share, extra)
        return error

    def _in_blocks(self, rows: Tensor, work: Callable[[Tensor], Tensor]) -> Tensor:
        """Blocks of steps bound the memory, and are twice as fast on many channels."""
        steps = max(16, BLOCK_VALUES // (self.history.rows * self.channels))
        return work(rows) if len(rows) <= steps else torch.cat([work(block) for block in rows.split(steps)])

    def distances(self, rows: Tensor, state: State) -> Tensor:
        """Compressed rows [steps, channels] -> [steps, parts, channels]"""
        return self._in_blocks(rows, lambda block: self._distances(self.history(block, state=state), state))

    def forward(self, x: Tensor, state: State) -> Tensor:
        return self._in_blocks(compress(x[:, 0]), lambda block: self._error(block, state))[:, None]

    def solve(self, series: Sequence[Tensor]) -> None:
        rows = torch.cat([compress(block) for each in series for block in each.split(65536)])
        series, lengths = rows.split([len(each) for each in series]), self.lengths
        flat = rows.amax(dim=0) - rows.amin(dim=0) < FLAT_RANGE
        noise = torch.where(flat, FLAT_NOISE, rows.diff(dim=0).std(dim=0) / 2**0.5)
        # Near 0 for a steady channel, and near 1 for one whose variance is all slow wandering.
        drift = torch.stack([part.mean(dim=0) for part in rows.tensor_split(8)]).std(dim=0, correction=0)

        samples = max(1536, 4096 // self.channels)
        if lengths["forecast"]:
            self.forecast.solve(sample_windows(series, self.lags + 1, 4 * samples))
        for layer, length in zip(self.shapes, lengths["shape"], strict=True):
            assert isinstance(layer, ShapeDistance)
            layer.solve(sample_windows(series, length, samples))
        explained = torch.zeros(self.channels)
        for length in lengths["relation"]:
            explained = self.relation.solve(sample_windows(series, length, samples), play=2 * drift**2)
        for at, length in enumerate(lengths["summary"]):
            self.summary.solve(at, sample_windows(series, length, samples), noise, len(rows) // length)
        distances = self._normal_distances(series, 4 * samples)
        trust = self._trust(drift, explained)
        if self.settings.weighting == "prompt":
            trust, self.blend.tuning = trust * self._emphasis(flat), PROMPT
        self.blend.solve(distances, self._floors(flat), trust)
        if self.settings.rounding:
            self.coarsening.solve(series, self.warmup)
            usual = distances[:, 0].mean(dim=0) if lengths["forecast"] else noise
            self.fineness.copy_(1 / (usual + RESOLUTION))
            self.roughness.copy_(rows[:65536].diff(dim=0).abs().median(dim=0).values)
        if self.has_modes:
            self.modes.solve(series)
            peak = self.blend(distances).mean(dim=1).max() - BASELINE
            self.mode_weight.fill_(MODE_WEIGHT * self.channels**0.5 * (1.5 * peak + 2 * BASELINE))

    def _normal_distances(self, series: Sequence[Tensor], most: int) -> Tensor:
        """On about `most` steps, in unbroken pieces from all over the series."""
        pieces = [
            each[at : at + self.warmup + PIECE_STEPS]
            for each in series
            for at in range(0, len(each) - self.warmup, PIECE_STEPS)
        ]
        every = -(-sum(len(piece) - self.warmup for piece in pieces) // most)
        return torch.cat(
            [self.distances(each, State.fresh(self, 0))[self.warmup :] for each in pieces[::every]]
        )

    def _floors(self, flat: Tensor) -> Tensor:
        """The least that a distance is taken to vary. On a flat channel, a lasting move outweighs a blip."""
        floors = [
            torch.where(flat, 1, 0.1) / HEADROOM
            if part == "summary"
            else RESOLUTION + flat * (FLAT_NOISE / 2 / rows**0.5)
            for part, lengths in self.lengths.items()
            for rows in lengths
        ]
        return torch.stack(floors)

    def _emphasis(self, flat: Tensor) -> Tensor:
        weights = [
            {"forecast": PROMPT_FORECAST.get(rows, 0.5), "summary": PROMPT_SUMMARY}.get(part, 1.0)
            for part, lengths in self.lengths.items()
            for rows in lengths
        ]
        return torch.tensor(weights)[:, None] * torch.where(flat, PROMPT_FLAT, 1)

    def _trust(self, drift: Tensor, explained: Tensor) -> Tensor:
        """A channel that wandered will wander on, so the parts that see its level count for less.

        A relation counts as much as a part with four windows if it is tight, and not at all if there is none.
        """
        steadiness = 1 / (1 + self.settings.drift_discount * drift**4)
        steadiness /= steadiness.max()
        special = {"shape": torch.ones_like(drift), "relation": 4 * explained * steadiness}
        return torch.stack(
            [special.get(part, steadiness) for part, each in self.lengths.items() for _ in each]
        )


def _ending(history: Tensor, rows: int, lag: int) -> Tensor:
    """The window of `rows` rows that ends `lag` rows ago."""
    stop = history.shape[1] - lag
    return history[:, stop - rows : stop]
