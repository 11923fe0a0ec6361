"""The config: its schema, and how defaults, a file and overrides combine."""

import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from lightning.pytorch import Trainer
from pydantic import ConfigDict, Field, field_validator

from edgezoo.core.errors import InputError, suggestion
from edgezoo.core.files import PathLike
from edgezoo.core.settings import Settings, validated
from edgezoo.core.shipped import CONFIGS, shipped_configs
from edgezoo.core.shipped import DEFAULT_MODEL as DEFAULT_MODEL
from edgezoo.data.settings import ReadSettings
from edgezoo.train.screening import Screen
from edgezoo.train.yaml_text import read_mapping
from edgezoo.zoo.model import ModelSettings
from edgezoo.zoo.registry import FAST_MODEL, registered
from edgezoo.zoo.scaling import Scale
from edgezoo.zoo.sections import model_class, model_settings, threshold_rule
from edgezoo.zoo.thresholds import RULES, Calls, Rule

SECTIONS = ("data", "model", "threshold", "alarm", "trainer")
LIGHTNING_KEYS = set(inspect.signature(Trainer).parameters)
COMMON_DEFAULTS = {"data": {"screen": "all", "recognise": True, "rounding": True}, "threshold": "calls"}
ROW_RULES: dict[str, dict[str, Any]] = {
    "multiscale": {"name": "quantile", "caution": 56},
    "rls-esn": {"name": "hotelling", "clip": 4},
    "os-elm": {"name": "hotelling", "clip": 4},
    "dada": {"name": "sigma", "k": 4},
    "sodesn": {"name": "max"},
}
"""What a `threshold` section that is not for `calls` is laid over. For other models, a plain `quantile`."""


class DataSettings(ReadSettings):
    train: list[str] = Field(default_factory=list)
    """Files, folders or globs of normal data, relative to the config file."""
    scale: Scale = "standard"
    """How each channel is scaled before the model sees it."""
    holdout: float = Field(0.2, gt=0, lt=1)
    """The share of each series, at its end, that stops training and sets a threshold for rows."""
    screen: Screen = "none"
    """What is left out if it lies far from the rest: wild `readings`, `all` such stretches too, or `none`."""
    rounding: bool = False
    """Whether to allow for readings that are rounded more coarsely than in training."""

    def for_training(self) -> dict[str, Any]:
        """The settings that still apply once the data has been read."""
        return self.model_dump(
            include={"scale", "holdout", "max_gap", "screen", "rounding", "kinds", "recognise", "words"}
        )

    @field_validator("train", mode="before")
    @classmethod
    def _paths(cls, value: Any) -> Any:
        paths = [value] if isinstance(value, str | os.PathLike) else value
        return [str(path) for path in paths] if isinstance(paths, list | tuple) else paths


class AlarmSettings(Settings):
    """What is left empty comes from the data. runtime.alarms has the rule."""

    enabled: bool = True
    """Without the rule, an alarm is a score above the threshold."""
    hold: int | None = Field(None, ge=0, le=10**9)
    """The rows for which the score must stay low before an alarm ends."""
    memory: int | None = Field(None, ge=1, le=2**29)
    """The rows over which a faint fault's evidence adds up, to the nearest power of two."""
    faint: float | None = Field(None, gt=0, le=1)
    """The level that the evidence must pass, as a share of the way from a typical score to the threshold."""
    clear: float | None = Field(None, gt=0, le=1)
    """The level below which the score is low, as a share of the way to that of `faint`."""
    silence: Annotated[int, Field(ge=0, le=10**9, strict=True)] | Literal[False] | None = None
    """More rows than this without any reading raise an alarm; false for never."""
    rhythm: bool = True
    """Whether to raise an alarm when a channel leaves a daily or weekly rhythm that dated rows show."""


class TrainerSettings(Settings):
    """Any other key is an argument of Lightning's Trainer."""

    model_config = ConfigDict(extra="allow")

    max_epochs: int = Field(100, ge=1)
    """The most epochs of gradient descent."""
    batch_size: int = Field(64, ge=1)
    """The windows in one step of gradient descent."""
    lr: float = Field(1e-3, gt=0)
    """The learning rate."""
    patience: int = Field(10, ge=1)
    """Epochs without a lower held-out loss after which training stops, and returns to the best one."""
    epoch_windows: int = Field(4096, ge=1)
    """The most windows in an epoch. Longer data gives a fresh random sample each time."""


class TopLevel(Settings):
    seed: int = Field(0, ge=0, lt=2**32)
    """The seed of all that is random in training."""


@dataclass(frozen=True)
class Config:
    seed: int
    data: DataSettings
    model: ModelSettings
    threshold: Rule
    alarm: AlarmSettings
    trainer: TrainerSettings
    if_fast: "Config | None" = field(default=None, compare=False)
    """Where nothing was said of the model: the config for data of vibration's or sound's rates."""

    def as_dict(self, paths: bool = True) -> dict[str, Any]:
        """Plain values that resolve to this config again. Python objects given to Lightning are left out."""
        data = self.data.model_dump(exclude_none=True, exclude=None if paths else {"train"})
        trainer = {key: value for key, value in self.trainer if _is_plain(value)}
        return {
            "seed": self.seed,
            "data": data,
            "model": self.model.model_dump(mode="json"),
            "threshold": self.threshold.model_dump(),
            "alarm": self.alarm.model_dump(),
            "trainer": trainer,
        }


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return value is None or isinstance(value, str | int | float)


def resolve(
    config: PathLike | Mapping[str, Any] | None = None, overrides: Mapping[str, Any] | None = None
) -> Config:
    """Lay `config` over its model's shipped defaults, and `overrides` over both.

    The shipped defaults may improve. A run's own config is complete, and so takes none of them: a setting
    that it lacks gets the default of its schema, which is always what was done before the setting existed.
    """
    document, changes = _sections(_document(config)), _sections(overrides or {})
    is_open = not document["model"] and not changes["model"]
    if_fast = resolve(document, {**changes, "model": FAST_MODEL}) if is_open else None
    _give_way(document, changes)
    merged = given = _overlay(document, changes)
    name = model_class(given["model"].setdefault("name", DEFAULT_MODEL)).name
    if not _is_complete(document) or document["model"]["name"] != name:
        shipped = _sections(read_mapping(CONFIGS / f"{name}.yaml") if name in shipped_configs() else {})
        defaults = _overlay(_sections(COMMON_DEFAULTS), shipped)
        if _is_for_rows(given["threshold"]):
            defaults["threshold"] = ROW_RULES.get(name, {"name": "quantile"})
        merged = _overlay(defaults, given)
    alarm = {"enabled": bool(merged["alarm"]) or merged["threshold"]["name"] == "calls", **merged["alarm"]}

    top = validated(TopLevel, {key: merged[key] for key in merged if key not in SECTIONS}, "", SECTIONS)
    trainer = validated(TrainerSettings, merged["trainer"], "trainer")
    for key in trainer.model_extra or {}:
        if key not in LIGHTNING_KEYS:
            choices = [*TrainerSettings.model_fields, *sorted(LIGHTNING_KEYS)]
            raise InputError(f"There is no setting trainer.{key}. {suggestion(key, choices)}")
    data = validated(DataSettings, merged["data"], "data")
    model, threshold = model_settings(merged["model"]), threshold_rule(merged["threshold"])
    return Config(
        top.seed, data, model, threshold, validated(AlarmSettings, alarm, "alarm"), trainer, if_fast
    )


def _give_way(document: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Take out of `document` what followed from a kind of threshold, or a model, that `changes` replace."""
    own, asked, model = document["threshold"], changes["threshold"], document["model"].get("name")
    if _is_for_rows(asked) != _is_for_rows(own) and (_is_for_rows(asked) or "name" in asked):
        if _is_complete(document):
            document["alarm"] = {
                k: v
                for k, v in document["alarm"].items()
                if k != "enabled" and v is not None and v is not True
            }
        document["threshold"] = {} if "name" in asked else dict(ROW_RULES.get(str(model), {}))
    elif model is not None and changes["model"].get("name", model) != model:
        document["threshold"] = {k: v for k, v in own.items() if k not in ("leeway", "follow")}


def _is_for_rows(threshold: Mapping[str, Any]) -> bool:
    if "name" in threshold:
        return bool(threshold["name"] != "calls")
    return any(
        key in rule.model_fields and key not in Calls.model_fields
        for rule in RULES.values()
        for key in threshold
    )


def _is_complete(document: Mapping[str, Any]) -> bool:
    return (
        "seed" in document
        and document["data"].keys() >= {"scale", "holdout", "max_gap"}
        and all("name" in document[key] for key in ("model", "threshold"))
        and document["trainer"].keys() >= {"max_epochs", "batch_size", "lr", "patience", "epoch_windows"}
    )


def _document(config: PathLike | Mapping[str, Any] | None) -> Mapping[str, Any]:
    if config is None or isinstance(config, Mapping):
        return config or {}
    path = Path(config)
    if not path.is_file():
        if str(config) in shipped_configs():
            return read_mapping(CONFIGS / f"{config}.yaml")
        if str(config) in registered():
            return {"model": str(config)}
        names = sorted({*shipped_configs(), *registered()})
        advice = "Check the path." if path.suffix or path.parent.name else suggestion(config, names)
        raise InputError(f"There is no config file, model or shipped config {str(config)!r}. {advice}")
    document = _sections(read_mapping(path))
    if "train" in document["data"]:
        files = validated(DataSettings, {"train": document["data"]["train"]}, "data").train
        document["data"]["train"] = [str(path.parent / Path(file).expanduser()) for file in files]
    return document


def _sections(document: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with all sections as dicts. `model` and `threshold` may be names, and `alarm` a bool."""
    result = dict(document)
    for key in SECTIONS:
        section = document.get(key)
        if isinstance(section, str) and key in ("model", "threshold"):
            section = {"name": section}
        if isinstance(section, bool) and key == "alarm":
            section = {"enabled": section}
        if not isinstance(section, Mapping | None):
            example = "train: [pump.csv]" if key == "data" else "key: value"
            raise InputError(f"{key} cannot be {section!r}: it is a section. Write {key}: {{{example}}}.")
        result[key] = dict(section or {})
    return result


def _overlay(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    result = {**below, **above}
    for key in SECTIONS:
        # One model's or rule's settings mean nothing to another.
        renamed = "name" in below[key] and above[key].get("name", below[key]["name"]) != below[key]["name"]
        result[key] = dict(above[key]) if renamed else {**below[key], **above[key]}
    return result
