"""Scoring recordings, the same way for checkpoints and artifacts."""
