"""What goes onto a device: Python 3.9+, numpy 1 or 2, and the interpreter that the artifact needs."""
