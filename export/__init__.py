"""Exporting a detector for a device, proving that the export matches, and measuring it."""

from typing import TYPE_CHECKING

from edgezoo._lazy import lazy_names

if TYPE_CHECKING:
    from edgezoo.export.benchmark import bench as bench
    from edgezoo.export.exporter import export as export

_HOMES = {"bench": "edgezoo.export.benchmark", "export": "edgezoo.export.exporter"}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)
