"""The whole job, on a simulated machine."""
