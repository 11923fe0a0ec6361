"""A detector's file: the weights as safetensors, and all else as JSON in its metadata."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch

from edgezoo.core.errors import InputError
from edgezoo.core.files import PathLike, write_whole
from edgezoo.runtime.spec import METADATA_KEY, Spec, checksum
from edgezoo.zoo.network import Network, build_model, count_weights
from edgezoo.zoo.repeatable import repeatable
from edgezoo.zoo.scaling import DriftAllowance, PositionScaler
from edgezoo.zoo.sections import model_settings, threshold_rule


def fingerprint(tensors: Mapping[str, torch.Tensor], spec: Spec) -> str:
    digest = hashlib.sha256(json.dumps([spec.channels, spec.window, spec.stride, spec.state_size]).encode())
    for name in sorted(tensors):
        digest.update(tensors[name].cpu().numpy().tobytes())
    return digest.hexdigest()[:16]


def write_checkpoint(path: PathLike, network: Network, spec: Spec, config: Mapping[str, Any]) -> None:
    document = {**json.loads(spec.to_json()), "config": config}
    document["crc32"] = checksum(json.loads(json.dumps(document)))
    tensors = {name: tensor.contiguous().clone() for name, tensor in network.state_dict().items()}
    write_whole(path, safetensors.torch.save(tensors, {METADATA_KEY: json.dumps(document)}))


def read_checkpoint(path: Path) -> tuple[Network, Spec, dict[str, Any]]:
    damaged = f"{path} is not an edgezoo checkpoint, or is damaged. Copy it again, or train again."
    try:
        with safetensors.safe_open(path, framework="pt") as file:
            document = json.loads(file.metadata()[METADATA_KEY])
            stated = document.pop("crc32", None)
            intact = stated is None or stated == checksum(document)
            config = document.pop("config", None)
            spec = Spec.from_json(json.dumps(document), path)
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
        if not intact or fingerprint(tensors, spec) != spec.fingerprint:
            raise InputError(damaged)
        network = _rebuild(config, len(spec.channels), tensors, path)
        model = network.model
        shape = (model.window, model.stride, model.warmup, network.state_size)
        if shape != (spec.window, spec.stride, spec.warmup, spec.state_size):
            raise InputError(damaged)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from error
    except (
        safetensors.SafetensorError,
        ValueError,
        TypeError,
        KeyError,
        AttributeError,
        RuntimeError,
    ) as error:
        raise InputError(damaged) from error
    return network, spec, config


def _rebuild(
    config: Mapping[str, Any], channels: int, tensors: dict[str, torch.Tensor], path: Path
) -> Network:
    try:
        settings, rule = model_settings(config["model"]), threshold_rule(config["threshold"])
    except InputError as error:
        remedy = "It may need a newer edgezoo, or the import of the module that registers its model."
        raise InputError(f"{path} has a config that cannot be used. {error} {remedy}") from error
    if count_weights(settings, channels) > sum(tensor.numel() for tensor in tensors.values()):
        raise ValueError("the config claims more weights than the file holds")
    with repeatable(seed=0):
        network = Network(build_model(settings, channels), rule.layer())
        network.scaler.drift = DriftAllowance(channels) if "scaler.drift.pull" in tensors else None
        if "scaler.positions.gain" in tensors:
            network.scaler.positions = PositionScaler(network.model.window, channels)
        network.load_state_dict(tensors)
    return network
