"""The commands behind every published figure. Run one as `python -m benchmarks.NAME`."""
