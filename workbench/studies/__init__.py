"""Sweeps, and the logic of the notebooks."""
