"""Work that a `where` lets a back end skip, and the layer that takes it in turns."""

import numpy as np
import pytest
import torch
from torch import nn

import edgezoo
from edgezoo.checks.subject import signal
from edgezoo.export.backends.formats import FORMATS
from edgezoo.export.graph.branches import Branch, with_branches
from edgezoo.export.graph.builder import Builder
from edgezoo.export.graph.ir import Op, Value
from edgezoo.zoo import Model, WindowSettings, registry
from edgezoo.zoo.layers import State, Turns


def outline(parts):
    return [outline(part.parts) if isinstance(part, Branch) else str(part.op) for part in parts]


def test_a_branch_holds_only_what_nothing_else_needs():
    builder, flag, x = Builder(), Value(()), Value((2,))

    def where(chosen, other):
        return builder.emit(Op.WHERE, [flag, chosen, other], (2,))

    common, kept = builder.unary(Op.EXP, x), builder.unary(Op.ABS, x)
    inner = where(builder.unary(Op.SQRT, x), x)
    first = where(builder.binary(Op.ADD, common, inner), kept)
    second = where(builder.binary(Op.MUL, common, kept), x)
    found = outline(with_branches(builder.nodes, [first, second]))
    assert found == ["exp", "abs", [["sqrt"], "add"], ["mul"]]


def test_a_result_stands_from_one_turn_to_the_next_however_the_steps_are_cut():
    turns, x = Turns(3, {"first": (1,), "second": (1,)}), torch.arange(1.0, 9)[:, None]
    for sizes in ([8], [1] * 8, [2, 1, 5]):
        state, found = State.fresh(turns, 0), []
        for part in x.split(sizes):
            in_turn = turns(part, state)
            found.append(torch.cat([in_turn(job, torch.neg, part) for job in ("first", "second")], dim=1))
        assert (-torch.cat(found).T).tolist() == [[1, 1, 1, 4, 4, 4, 7, 7], [0, 2, 2, 2, 5, 5, 5, 8]]


class Taking(Model):
    """Two jobs that read one formula, and a choice by the data within one of them."""

    name = "taking"
    Settings = WindowSettings

    def __init__(self, settings, channels):
        super().__init__(settings, channels)
        self.mix = nn.Linear(channels, channels).requires_grad_(False)
        self.turns = Turns(3, {"mixed": (channels,), "largest": (channels,)})
        self.warmup = 2

    def largest(self, x):
        return torch.where(x[:, 0, :1] > 0, x.amax(dim=1).square(), x.mean(dim=1))

    def forward(self, x, state):
        in_turn, shared = self.turns(x, state), x * 0.5
        mixed = in_turn("mixed", lambda rows: self.mix(rows).mean(dim=1), shared)
        return (x - mixed[:, None]).abs() + in_turn("largest", self.largest, shared).abs()[:, None]


@pytest.mark.parametrize(
    ("format", "precision"),
    [(name, each) for name in ("onnx", "tflite", "c") for each in FORMATS[name].precisions],
)
def test_a_model_that_takes_turns_exports(monkeypatch, tmp_path, format, precision):
    monkeypatch.setitem(registry._MODELS, "taking", Taking)
    detector = edgezoo.fit(signal(600), model={"name": "taking", "window": 4})
    out = tmp_path / f"taking{FORMATS[format].suffix}"
    edgezoo.export.export(detector, out, format, precision=precision)
    rows, tolerance = signal(50, seed=4), 0.02 if precision == "int8" else 1e-4
    np.testing.assert_allclose(
        edgezoo.load(out).score(rows).score, detector.score(rows).score, rtol=tolerance
    )


class Choosing(Model):
    name = "choosing"
    Settings = WindowSettings

    def forward(self, x, state):
        return x.square().where(x > 0, x.abs())


def test_the_method_where_has_its_flag_second(monkeypatch, tmp_path):
    monkeypatch.setitem(registry._MODELS, "choosing", Choosing)
    rows = signal(300)[:, :1]
    detector = edgezoo.fit(rows, model={"name": "choosing", "window": 1})
    edgezoo.export.export(detector, tmp_path / "choosing.onnx")
    found = edgezoo.load(tmp_path / "choosing.onnx").score(rows).score
    np.testing.assert_allclose(found, detector.score(rows).score, rtol=1e-4, atol=1e-6)
