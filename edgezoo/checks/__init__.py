"""The checks that every model passes, in every format.

A model that a check cannot apply to names it in its `exempt` mapping, with the reason.
"""

import tempfile
from pathlib import Path
from typing import Any

from edgezoo.checks import exports, learning, quantized, scoring, training
from edgezoo.checks.subject import Check, Subject
from edgezoo.zoo.sections import model_class

__all__ = ["check_model"]

CHECKS: dict[str, Check] = {
    name.removeprefix("check_"): check
    for module in (scoring, training, learning, exports, quantized)
    for name, check in vars(module).items()
    if name.startswith("check_")
}


def checks_for(model: str) -> dict[str, Check]:
    exempt = model_class(model).exempt
    if unknown := set(exempt) - set(CHECKS):
        raise AssertionError(f"{model} claims exemption from checks that do not exist: {sorted(unknown)}")
    return {name: check for name, check in CHECKS.items() if name not in exempt}


def check_model(name: str, **settings: Any) -> None:
    """Train a registered model briefly, and raise if it fails any check.

    The guide to adding a model has an example.

    Args:
        name: The model's name.
        **settings: Its settings, over its defaults.

    Raises:
        AssertionError: A check failed. A note on the error names it.
    """
    with tempfile.TemporaryDirectory() as folder:
        subject = Subject(name, Path(folder), settings)
        for title, check in checks_for(name).items():
            try:
                check(subject)
            except AssertionError as error:
                error.add_note(f"{name} fails the check {title!r}: {check.__doc__}")
                raise
