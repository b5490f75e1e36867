"""One step towards an outage's cheapest actions, as a linear program.

    minimize    Σ price(amount) + Σ charge(violation)
    subject to  excess + slopes·(amount − now) ≤ violation,    lower ≤ amount ≤ upper

Both prices are convex and piecewise linear, so each variable is a sum of segments that fill in their order.
"""

from typing import NamedTuple

import numpy as np

from workbench.security.remedies.simplex import dual_simplex


class Pieces(NamedTuple):
    """A convex piecewise-linear function for each variable: its rising knots, and the slope between each two."""

    knots: np.ndarray
    slopes: np.ndarray


class Step(NamedTuple):
    amount: np.ndarray
    multiplier: np.ndarray  # by limit, in $/h for a p.u. of excess


def cheapest_step(
    excess: np.ndarray,
    slopes: np.ndarray,
    now: np.ndarray,
    bounds: np.ndarray,
    prices: Pieces,
    charges: Pieces,
    unit: float,
) -> Step | None:
    """`bounds` has the lower and upper one of each amount, and `unit` is the lowest price. None if the solver fails."""
    lower = bounds[:, 0]
    lengths = np.diff(np.clip(prices.knots, bounds[:, :1], bounds[:, 1:]))
    lever, piece = np.nonzero(lengths > 1e-12)
    limit, block = np.indices(charges.slopes.shape).reshape(2, -1)
    slacks = np.eye(len(excess))
    tableau = np.column_stack([slopes[:, lever], -slacks[:, limit], slacks, -excess - slopes @ (lower - now)])
    cost = np.concatenate([prices.slopes[lever, piece], charges.slopes[limit, block], np.zeros(len(excess))]) / unit
    room = np.concatenate([lengths[lever, piece], np.diff(charges.knots)[limit, block], np.full(len(excess), np.inf)])
    filled = np.zeros(len(room))
    if not dual_simplex(np.ascontiguousarray(tableau), cost, room, filled):
        return None
    amount = lower + np.bincount(lever, filled[: len(lever)], len(now))
    amount = np.where(np.abs(amount - now) < 1e-11, now, amount)
    return Step(np.where(np.abs(amount) < 1e-11, 0.0, amount), np.maximum(unit * cost[len(cost) - len(excess) :], 0.0))
