"""Writes every table of docs/results/ from the saved runs, and measures nothing: python -m benchmarks"""

import importlib
import sys

from benchmarks.record import ROOT

# Its table is in checkpoints/README.md, and comes from the checkpoints' references.
CHECKPOINTS = "benchmarks.detection.checkpoints"

for path in sorted(ROOT.glob("benchmarks/*/*.py")):
    name = f"benchmarks.{path.parent.name}.{path.stem}"
    if name != CHECKPOINTS and hasattr(module := importlib.import_module(name), "main"):
        sys.argv = [name, "--publish"]
        module.main()
