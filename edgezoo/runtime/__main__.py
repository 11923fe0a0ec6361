"""The runtime's own command line, for machines without edgezoo."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path

import numpy as np

from edgezoo.runtime.artifacts import ArtifactEngine, open_artifact
from edgezoo.runtime.errors import InputError
from edgezoo.runtime.tflite_engine import TfliteMicroEngine
from edgezoo.runtime.timing import measure


def replay(engine: ArtifactEngine, source: Path, target: Path) -> None:
    """Run each array of windows in an .npz file from a fresh state, and save the artifact's raw outputs."""
    outputs = {}
    with np.load(source) as cases:
        for name in cases.files:
            steps = engine.run(cases[name], np.zeros(engine.spec.state_size, np.float32))
            outputs.update({f"{name}.{field}": value for field, value in steps._asdict().items()})
    np.savez(target, **outputs)


def main() -> None:
    parser = argparse.ArgumentParser(prog="edgezoo-runtime", description="Run an edgezoo artifact.")
    commands = parser.add_subparsers(dest="command", required=True)
    bench = commands.add_parser("bench", help="print size, latency and memory as JSON")
    bench.add_argument("artifact", type=Path)
    check = commands.add_parser("replay", help="run saved windows and save the outputs")
    for name in ("artifact", "source", "target"):
        check.add_argument(name, type=Path)
    check.add_argument("--micro", action="store_true", help="use TFLite Micro")
    arguments = parser.parse_args()
    try:
        if arguments.command == "bench":
            print(json.dumps(measure(arguments.artifact)))
        else:
            engine = (TfliteMicroEngine if arguments.micro else open_artifact)(arguments.artifact)
            replay(engine, arguments.source, arguments.target)
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main()
