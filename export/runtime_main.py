"""The zipapp's __main__.py. It says what a bare board lacks, so any Python 3 must be able to read it."""

import importlib.util
import platform
import sys


def _refuse(message: str) -> None:
    print("error: " + message, file=sys.stderr)
    sys.exit(2)


if __name__ == "__main__":
    if tuple(sys.version_info) < (3, 9):
        _refuse("The runtime needs Python 3.9 or later, and this is " + platform.python_version() + ".")
    if importlib.util.find_spec("numpy") is None:
        _refuse("The runtime needs numpy: " + sys.executable + " -m pip install numpy")

    from edgezoo.runtime.__main__ import main

    main()
