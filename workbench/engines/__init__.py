"""Engines solve one given problem. They know nothing of screens, rounds or fallbacks."""
