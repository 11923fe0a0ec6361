"""Layers that models share. PyTorch's own dense, convolution and recurrent layers export as they are."""

from edgezoo.zoo.layers.reservoir import Reservoir, StreamReservoir
from edgezoo.zoo.layers.rls import RlsReadout
from edgezoo.zoo.layers.smoothing import MovingAverage
from edgezoo.zoo.layers.stateful import State, StatefulLayer

__all__ = ["MovingAverage", "Reservoir", "RlsReadout", "State", "StatefulLayer", "StreamReservoir"]
