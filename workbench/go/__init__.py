"""Challenge 1 of ARPA-E's Grid Optimization Competition: its files, its score, and its problem posed to `wb.solve`."""

from workbench.go.posing import Posed, pose
from workbench.go.scoring import Score, score
from workbench.go.solving import solve

__all__ = ["Posed", "Score", "pose", "score", "solve"]
