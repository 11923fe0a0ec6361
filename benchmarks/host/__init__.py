"""Time and memory on a computer."""
