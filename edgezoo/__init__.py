"""Time-series anomaly detectors for small devices: train, export, verify, measure."""

from typing import TYPE_CHECKING

from edgezoo._lazy import lazy_names

if TYPE_CHECKING:
    from edgezoo.data.reading import read as read
    from edgezoo.data.recording import Recording as Recording
    from edgezoo.faults import inject_fault as inject_fault
    from edgezoo.loading import load as load
    from edgezoo.runtime.errors import CheckError as CheckError
    from edgezoo.runtime.errors import EdgezooWarning as EdgezooWarning
    from edgezoo.runtime.errors import InputError as InputError
    from edgezoo.train.fitting import fit as fit
    from edgezoo.zoo.detector import Detector as Detector

__version__ = "0.1.0"

_HOMES = {
    "CheckError": "edgezoo.runtime.errors",
    "Detector": "edgezoo.zoo.detector",
    "EdgezooWarning": "edgezoo.runtime.errors",
    "InputError": "edgezoo.runtime.errors",
    "Recording": "edgezoo.data.recording",
    "checks": "edgezoo.checks",
    "export": "edgezoo.export",
    "fit": "edgezoo.train.fitting",
    "inject_fault": "edgezoo.faults",
    "load": "edgezoo.loading",
    "read": "edgezoo.data.reading",
    "train": "edgezoo.train",
    "zoo": "edgezoo.zoo",
}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)
