"""Adaptive lumping: which pairs are still lumped."""

import numpy as np

from workbench.engines.options import Options
from workbench.lumping import lumpable
from workbench.model.pairs import Pairs, PairSet
from workbench.outages.limits import watched_margin
from workbench.scopf.working_set import NEAR


class AdaptiveLumps:
    """`lumped` is None unless the options ask for them."""

    def __init__(self, pairs: Pairs, options: Options) -> None:
        self._tolerance = options.feasibility_tol / 2
        self.lumped: PairSet | None = None
        if options.lumps and options.lumps.adaptive:
            chosen = lumpable(pairs, options.lumps)
            self.lumped = PairSet(pairs.members.scenario[chosen], pairs.row[chosen])

    def unlump(self, pairs: Pairs, values: np.ndarray) -> float:
        """If lumped pairs are violated at these values, unlump all that are near. Returns their total violation."""
        if self.lumped is None:
            return 0.0
        pair, rows = np.flatnonzero(self.lumped.find(pairs.members.scenario, pairs.row) >= 0), pairs.model.rows
        scenario, row = pairs.members.scenario[pair], pairs.row[pair]
        excess = rows.excess(row, values[pair], scenario > 0)
        violation = float(excess[excess > self._tolerance].sum())
        if violation:
            far = excess <= -watched_margin(rows, NEAR)[row]
            self.lumped = PairSet(scenario[far], row[far])
        return violation
