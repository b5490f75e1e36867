"""When the proximal master's rounds end, and what they leave."""

import numpy as np

from workbench.engines.solution import OPTIMAL, STALLED, Verdict

_WINDOW = 12  # rounds; at a fourfold rise each, the proximal weight has then crossed any range of scales


class Progress:
    """Of one problem. It begins anew when the prices or the outages change."""

    def __init__(self) -> None:
        self._merits: list[float] = []
        self._gaps: list[float] = []
        self.verdict: Verdict | None = None
        self.gap = np.inf
        self._rounds_since = 0

    def note(self, merit: float, gap: float, tolerance: float, rounds: int) -> None:
        """One model can miss a way on that the next one finds, so two in a row must find none.

        No model resolves less than the tolerance, so that is part of the last gap. The more `rounds` the master has
        had, the more it must still gain, or it has stalled.
        """
        if self.verdict:
            self._rounds_since += 1
            return
        merits, gaps, self.gap = self._merits, self._gaps, gap
        merits.append(merit)
        gaps.append(gap)
        gained = min(merits[:-_WINDOW], default=np.inf) - min(merits)
        if len(gaps) > 1 and max(gaps[-2:]) < tolerance:
            self.verdict, self.gap = OPTIMAL, gap + tolerance
        elif gained < tolerance * max(rounds / (2 * _WINDOW), 1.0) ** 2:
            self.verdict, self.gap = STALLED, float(np.median(gaps[-_WINDOW:])) + gained + tolerance

    def final_verdict(self, is_polished: bool, is_priced: bool) -> Verdict | None:
        """Until a point `is_polished`, a limit that the model meets is still violated by the last step's error.

        Where that has a price, it is not worth many rounds.
        """
        return self.verdict if is_polished or self._rounds_since >= _WINDOW / (4 if is_priced else 1) else None
