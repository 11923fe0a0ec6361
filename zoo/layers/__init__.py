"""Layers that models share. PyTorch's own dense, convolution and recurrent layers export as they are."""

from edgezoo.zoo.layers.blend import Blend
from edgezoo.zoo.layers.forecast import ForecastError
from edgezoo.zoo.layers.history import History
from edgezoo.zoo.layers.prototypes import ShapeDistance, SummaryDistance
from edgezoo.zoo.layers.relations import RelationError
from edgezoo.zoo.layers.reservoir import Reservoir, StreamReservoir
from edgezoo.zoo.layers.rls import RlsReadout
from edgezoo.zoo.layers.smoothing import MovingAverage
from edgezoo.zoo.layers.spectra.front_end import SpectralFrontEnd, frames_of
from edgezoo.zoo.layers.stateful import State, StatefulLayer
from edgezoo.zoo.layers.turns import Turns

__all__ = [
    "Blend",
    "ForecastError",
    "History",
    "MovingAverage",
    "RelationError",
    "Reservoir",
    "RlsReadout",
    "ShapeDistance",
    "SpectralFrontEnd",
    "State",
    "StatefulLayer",
    "StreamReservoir",
    "SummaryDistance",
    "Turns",
    "frames_of",
]
