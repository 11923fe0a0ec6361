"""Detectors at work across devices, over MQTT: sensors with a cloud, and the nodes of a SODESN.

Its public surface is `edgezoo fleet` and the formats in docs/internals/fleet-protocol.md.
"""

from importlib.util import find_spec

from edgezoo.core.errors import InputError

__all__: list[str] = []


def require(*packages: str) -> None:
    for package in packages:
        if find_spec(package) is None:
            raise InputError(f"This needs {package}. In the edgezoo checkout, run: pip install '.[fleet]'")
