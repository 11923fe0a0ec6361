"""The jobs of a search, which run in workers."""

import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from edgezoo.data.recording import Recording
from edgezoo.export.exporter import export
from edgezoo.loading import load
from edgezoo.runtime.errors import InputError
from edgezoo.select.devices import Cost, Device
from edgezoo.select.exams import Exam, Grade
from edgezoo.select.pools import Files, pack
from edgezoo.train.baselines import fit_baseline
from edgezoo.train.config import Config
from edgezoo.train.fitting import Training
from edgezoo.train.runs import run_into

RUN_FOLDER = "winner"
HOPELESS = 2  # Export drops some weights, so only this many times the flash budget is sure not to fit.


@dataclass
class Findings:
    settings: dict[str, Any]
    """All of the model's, with those that the data decided."""
    grade: Grade = field(default=Grade(None, None))
    files: Files = field(default_factory=dict)
    exported: dict[str, Any] = field(default_factory=dict)
    cost: Cost | None = None
    weight_bytes: int | None = None
    """Set if the weights alone ruled out training it."""
    target_problem: str | None = None
    seconds: float = 0.0


def try_out(config: Config, precision: str, exam: Exam, device: Device) -> Findings:
    """Train and grade. Under a budget, also export, and measure if that can be done anywhere."""
    began, training = time.monotonic(), Training.of(config, exam.train)
    weights = sum(int(tensor.count_nonzero()) for tensor in training.network.model.state_dict().values())
    weight_bytes = weights * (1 if precision == "int8" else 4)
    if weight_bytes > HOPELESS * device.budgets.get("flash", weight_bytes):
        findings = Findings(_settings(training), weight_bytes=weight_bytes)
    elif not device.budgets:
        findings = Findings(_settings(training), exam.grade(training.run()))
    else:
        findings = _build(training, precision, device, exam)
        if device.emulated:
            measure(findings, device)
            findings.files = {}
    findings.seconds = time.monotonic() - began
    return findings


def measure(findings: Findings, device: Device) -> None:
    try:
        findings.cost = device.measure(findings.files)
    except InputError as error:
        findings.target_problem = str(error)


def sit_test(config: Config, precision: str, exam: Exam, device: Device) -> Findings:
    return _build(Training.of(config, exam.train), precision, device, exam)


def deliver(config: Config, precision: str, recordings: Sequence[Recording], device: Device) -> Findings:
    return _build(Training.of(config, recordings), precision, device)


def grade_baseline(name: str, config: Config, exam: Exam) -> Grade:
    data = config.data.model_dump(include={"scale", "holdout", "max_gap"})
    return exam.grade(fit_baseline(exam.train, name, seed=config.seed, data=data))


def _build(training: Training, precision: str, device: Device, exam: Exam | None = None) -> Findings:
    """A run folder and its verified artifact. A quantized one is graded by its own scores."""
    with tempfile.TemporaryDirectory() as folder:
        artifact = Path(folder, device.artifact_name)
        detector = run_into(Path(folder, RUN_FOLDER), training).detector
        exported = export(detector, artifact, device.format, precision=precision)
        findings = Findings(_settings(training), files=pack(Path(folder)), exported=exported)
        if exam is not None:
            findings.grade = exam.grade(detector if precision == "float32" else load(artifact))
    return findings


def _settings(training: Training) -> dict[str, Any]:
    return training.config.model.model_dump(mode="json", exclude={"name"})
