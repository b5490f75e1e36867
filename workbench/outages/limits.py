"""The limits of one solved outage, as a subproblem sees them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.model.model import Model
from workbench.model.penalty_prices import PenaltyPrices, block_charges
from workbench.model.rows import Kind, Rows
from workbench.outages.findings import Findings

INSIDE = 2e-7  # p.u.; steps aim this far inside each limit, a fifth of what verification allows outside


@dataclass(frozen=True)
class Excesses:
    """Those that are positive or nearly so, sorted by `limit`. Both ends of a branch are one."""

    limit: np.ndarray
    quantity: np.ndarray
    slope: np.ndarray  # of the excess by its quantity
    excess: np.ndarray
    edges: np.ndarray  # of each one's blocks
    prices: np.ndarray
    is_hard: np.ndarray
    first_price: np.ndarray  # what a hard one is taken to cost until a program says

    @classmethod
    def priced(cls, prices: PenaltyPrices, found: Findings, state: np.ndarray) -> "Excesses":
        rows, order = prices.model.rows, np.argsort(2 * found.row + found.upper)
        row, excess, upper = found.row[order], found.excess[order], found.upper[order]
        scale = voltage_of_currents(prices.model, row, state)
        slope, limit = scale * rows.excess_slopes(row, excess, upper), limit_numbers(rows, row, upper)
        return cls(limit, row, slope, scale * excess, *prices.blocks(row), prices.is_hard[row], prices.first(row))

    def take(self, index: np.ndarray) -> "Excesses":
        return Excesses(*(getattr(self, name)[index] for name in self.__match_args__))

    def joined(self, later: "Excesses") -> "Excesses":
        return Excesses(*(np.concatenate([getattr(self, name), getattr(later, name)]) for name in self.__match_args__))

    @cached_property
    def worst_entries(self) -> np.ndarray:
        """One for each limit."""
        order = np.lexsort((-self.excess, self.limit))
        return order[np.diff(self.limit, prepend=-1) > 0]

    @cached_property
    def worst(self) -> "Excesses":
        return self.take(self.worst_entries)

    @property
    def charges(self) -> np.ndarray:
        return block_charges(self.edges, self.prices, self.excess)


def limit_numbers(rows: Rows, row: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """One for each side of each limit, which both ends of a branch share."""
    return 2 * rows.first_end[row] + upper


def voltage_of_currents(model: Model, row: np.ndarray, state: np.ndarray) -> np.ndarray:
    """It turns the excess of a current into the MVA that a subproblem prices. It is 1 for any other limit."""
    rows, grid, scale = model.rows, model.grid, np.ones(len(row))
    flows = np.flatnonzero(rows.kind[row] == Kind.FLOW)
    branch, end = rows.element[row[flows]], row[flows] - rows.first_end[row[flows]]
    scale[flows] = np.where(grid.limits_current[branch], state[grid.ends[branch, end], 1], 1.0)
    return scale


def watched_margin(rows: Rows, share: float = 0.1) -> np.ndarray:
    """In per unit, this share of each row's rating or range. By default, about what a long step moves it."""
    rating = rows.physical(np.arange(len(rows)), np.min(rows.upper, axis=0))
    return share * np.where(rows.kind == Kind.FLOW, rating, np.minimum(rows.upper[0] - rows.lower[0], 1.0))
