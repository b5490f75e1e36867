"""Contingencies: which outages to consider, and what each does to a dispatch."""
