"""Generator costs as a polynomial plus hinges.

A convex piecewise-linear cost is its first segment plus Σ price_k·max(0, p − p_k), where the price is the rise in
slope at p_k. A hinge is thus a limit that may be exceeded at a known price, which every solver here supports.
"""

from typing import NamedTuple

import numpy as np

from workbench.casefiles import Cost


class HingedCost(NamedTuple):
    """In per unit: coefficients from the lowest order up, and (position, price) for each hinge."""

    polynomial: np.ndarray
    hinges: list[tuple[float, float]]

    @property
    def is_zero(self) -> bool:
        return not self.hinges and not self.polynomial.any()

    def times(self, weight: float) -> "HingedCost":
        return HingedCost(weight * self.polynomial, [(position, weight * price) for position, price in self.hinges])

    def at(self, power: float) -> float:
        beyond = sum(price * max(power - position, 0.0) for position, price in self.hinges)
        return float(np.polynomial.polynomial.polyval(power, self.polynomial) + beyond)


FREE = HingedCost(np.zeros(1), [])


def hinged(cost: Cost, base_mva: float) -> HingedCost:
    if not len(cost.points):
        return HingedCost(cost.polynomial * base_mva ** np.arange(len(cost.polynomial)), [])
    power, money = cost.points[:, 0] / base_mva, cost.points[:, 1]
    slopes = np.diff(money) / np.diff(power)
    segments = sorted(zip(slopes, money[:-1] - slopes * power[:-1], strict=True))

    # The upper envelope of the segments, so that a rounding-sized dip in slope costs nothing in convexity.
    envelope: list[tuple[float, float]] = []
    crossings: list[float] = []
    for slope, intercept in segments:
        while envelope:
            last_slope, last_intercept = envelope[-1]
            if slope - last_slope > 1e-10 * abs(slope):
                crossing = (last_intercept - intercept) / (slope - last_slope)
                if not crossings or crossing > crossings[-1]:
                    crossings.append(crossing)
                    break
            envelope.pop()
            del crossings[-1:]
        envelope.append((slope, intercept))
    rises = np.diff([slope for slope, _ in envelope])
    return HingedCost(np.array(envelope[0][::-1]), list(zip(crossings, rises, strict=True)))
