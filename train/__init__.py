"""Training a detector from a config, and judging one against labels."""

from typing import TYPE_CHECKING

from edgezoo._lazy import lazy_names

if TYPE_CHECKING:
    from edgezoo.train.baselines import fit_baseline as fit_baseline
    from edgezoo.train.baselines import match_general as match_general
    from edgezoo.train.evaluation import evaluate as evaluate

_HOMES = {
    "evaluate": "edgezoo.train.evaluation",
    "fit_baseline": "edgezoo.train.baselines",
    "match_general": "edgezoo.train.baselines",
}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)
