"""Outages without a power flow: for how long to try, and at what price.

Such an outage counts by the power that it lacks, for as long as that keeps falling. One that has had a power flow is
not given up so soon. Its price rises instead.
"""

import numpy as np

from workbench.security.descent.bundle import Bundle, Trial
from workbench.security.descent.props import Props

_PATIENCE, _CLOSER = 3, 0.8  # rounds in which an outage must come to lack that share of the power, or less
_LONGEST_LAPSE = 0.1  # p.u. of support that a step may newly need; the next steps can win that back
_LAPSE = 0.3  # of all penalties: the price of a p.u. of support to an outage that had needed none
_HIGHEST = 1e3  # times that price


def is_better(trial: Trial, centre: Trial, gained: float) -> bool:
    """A dispatch that loses a power flow never is, unless a prop shows that it is only just lost."""
    before, now = set(centre.at.diverged), set(trial.at.diverged)
    lapsed = sum(map(trial.lacking_in, trial.at.propped - centre.at.unsolved))
    return lapsed <= _LONGEST_LAPSE and (now < before or (now == before and gained > 0))


class Rescue:
    def __init__(self, props: Props) -> None:
        self._props = props
        self._lacking: dict[int, tuple[float, int]] = {}  # by outage: the least so far, and the rounds since

    def note(self, trial: Trial, centre: Trial) -> None:
        """For each outage that has no power flow at the centre, whether this trial came closer to one."""
        for number in centre.at.unsolved:
            lacking, (least, rounds) = trial.lacking_in(number), self._lacking.get(number, (np.inf, 0))
            self._lacking[number] = (lacking, 0) if lacking < _CLOSER * least else (least, rounds + 1)

    def review(self, bundle: Bundle, least_price: float, penalty: float) -> tuple[set[int], set[int]]:
        """Set the bundle's prices of collapse. Returns the outages that are hopeless, and those that are now dearer."""
        centre, prices, price = bundle.centre, bundle.of_collapse, max(least_price, _LAPSE * penalty)
        solved = np.setdiff1d(centre.at.numbers, list(centre.at.unsolved))
        prices[solved] = np.maximum(prices[solved], price)
        self._props.once_solved.update(solved.tolist())
        self._lacking = {
            number: self._lacking.get(number, (centre.lacking_in(number), 0)) for number in centre.at.unsolved
        }
        stuck = {number for number, (lacking, rounds) in self._lacking.items() if not lacking or rounds >= _PATIENCE}
        lapsed = stuck & self._props.once_solved & centre.at.propped
        dearer = {number for number in lapsed if prices[number] < _HIGHEST * price}
        for number in dearer:
            prices[number] *= 10
            del self._lacking[number]
        return stuck - dearer, dearer
