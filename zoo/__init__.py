"""The models, and what a new one needs: its base class, its settings and registration."""

from edgezoo.zoo.detector import Detector
from edgezoo.zoo.model import Model, ModelSettings, WindowSettings
from edgezoo.zoo.registry import register

__all__ = ["Detector", "Model", "ModelSettings", "WindowSettings", "register"]
