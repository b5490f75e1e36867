"""A price that rises in blocks: so much for the first few units, more for the next, and so on."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple, cast

import numpy as np

from workbench.support.checks import check_positive
from workbench.support.errors import OptionError

Price = float | tuple[tuple[float, float], ...]  # one price, or the (width, price) of each block


def checked_price(name: str, given: Any) -> Price:
    if isinstance(given, str) or not isinstance(given, Iterable):
        check_positive(name, given)
        return cast(float, given)
    try:
        widths, prices = np.array(list(given), dtype=float).T
        is_valid = (widths > 0).all() and np.isfinite(widths[:-1]).all() and widths[-1] == math.inf
        is_valid = is_valid and prices[0] > 0 and (np.diff(prices) >= 0).all() and np.isfinite(prices).all()
    except (TypeError, ValueError, IndexError):
        is_valid = False
    if not is_valid:
        raise OptionError(
            f"{name} must be a positive number, or blocks such as [(2, 10), (50, 100), (math.inf, 1000)]: each a width "
            f"and a price, with rising prices and an endless last block. It is {given!r:.80}."
        )
    return float(prices[0]) if len(prices) == 1 else tuple(zip(widths.tolist(), prices.tolist(), strict=True))


class Blocks(NamedTuple):
    """`edges` run from 0 to infinity, with one of the `prices` between each two."""

    edges: np.ndarray
    prices: np.ndarray

    @classmethod
    def of(cls, price: Price) -> "Blocks":
        widths, prices = np.array([(math.inf, price)] if isinstance(price, Real) else price, dtype=float).T
        return cls(np.append(0.0, np.cumsum(widths)), prices)

    def charge(self, amount: np.ndarray) -> np.ndarray:
        return np.clip(amount[:, None] - self.edges[:-1], 0.0, np.diff(self.edges)) @ self.prices

    def per_unit(self, size: float) -> "Blocks":
        """For amounts in a unit that is `size` of the blocks' own."""
        return Blocks(self.edges / size, self.prices * size)
