"""Time-series anomaly detectors for small devices."""

__version__ = "0.1.0"
