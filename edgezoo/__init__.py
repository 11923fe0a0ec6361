"""Time-series anomaly detectors for small devices: train, export, verify, measure."""

from typing import TYPE_CHECKING

from edgezoo.core.lazy import lazy_names

if TYPE_CHECKING:
    from edgezoo import checks as checks
    from edgezoo import export as export
    from edgezoo import sklearn as sklearn
    from edgezoo import train as train
    from edgezoo import zoo as zoo
    from edgezoo.core.errors import CheckError as CheckError
    from edgezoo.core.errors import EdgezooWarning as EdgezooWarning
    from edgezoo.core.errors import InputError as InputError
    from edgezoo.data.reading import read as read
    from edgezoo.data.recording import Recording as Recording
    from edgezoo.evaluation.faults import inject_fault as inject_fault
    from edgezoo.loading import Artifact as Artifact
    from edgezoo.loading import load as load
    from edgezoo.runtime.stream import Stream as Stream
    from edgezoo.runtime.stream import Verdict as Verdict
    from edgezoo.scoring.result import Event as Event
    from edgezoo.scoring.result import Result as Result
    from edgezoo.scoring.scorer import Scorer as Scorer
    from edgezoo.train.fitting import fit as fit
    from edgezoo.zoo.detector import Detector as Detector

__version__ = "0.1.0"

_HOMES = {
    "Artifact": "edgezoo.loading",
    "CheckError": "edgezoo.core.errors",
    "Detector": "edgezoo.zoo.detector",
    "EdgezooWarning": "edgezoo.core.errors",
    "Event": "edgezoo.scoring.result",
    "InputError": "edgezoo.core.errors",
    "Recording": "edgezoo.data.recording",
    "Result": "edgezoo.scoring.result",
    "Scorer": "edgezoo.scoring.scorer",
    "Stream": "edgezoo.runtime.stream",
    "Verdict": "edgezoo.runtime.stream",
    "checks": "edgezoo.checks",
    "export": "edgezoo.export",
    "fit": "edgezoo.train.fitting",
    "inject_fault": "edgezoo.evaluation.faults",
    "load": "edgezoo.loading",
    "read": "edgezoo.data.reading",
    "train": "edgezoo.train",
    "zoo": "edgezoo.zoo",
}
__all__ = list(_HOMES)
# Not in __all__, or `import *` would put it in place of scikit-learn itself.
__getattr__, __dir__ = lazy_names(__name__, {**_HOMES, "sklearn": "edgezoo.sklearn"})
