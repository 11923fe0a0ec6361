"""The online forecasters as a hardware core: its Verilog, its simulation and its synthesis."""

from edgezoo.export.verilog.folder import write as write
from edgezoo.export.verilog.simulation import verify as verify
