"""What a shell offers for an argument. Nothing here imports PyTorch or numpy."""

import glob
import os
from collections.abc import Iterable
from contextlib import suppress

from edgezoo.core.shipped import shipped_checkpoints, shipped_configs


def configs(incomplete: str) -> list[str]:
    from edgezoo.catalogue.declarations import NotPlain, declared_models

    names = set(shipped_configs())
    with suppress(NotPlain):
        names |= declared_models().keys()
    return _with_paths(sorted(names), incomplete)


def detectors(incomplete: str) -> list[str]:
    return _with_paths(shipped_checkpoints(), incomplete)


def _with_paths(names: Iterable[str], incomplete: str) -> list[str]:
    """A shell offers files by itself only where it is given nothing else."""
    fitting = [name for name in names if name.startswith(incomplete)]
    paths = sorted(glob.glob(f"{glob.escape(incomplete)}*")) if fitting else []  # noqa: PTH207 - leaves out dot files
    return fitting + [path + os.sep * os.path.isdir(path) for path in paths]  # noqa: PTH112
