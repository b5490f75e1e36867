"""The kinks of the response in the proximal master's model.

The kink z gets an extra variable e ≥ max(0, z), by a cut of its own. e must not relieve any limit, or it would exceed
z. So the limits that it harms bear only the Lagrangian's net bend, and the others none.
"""

import numpy as np

from workbench.formulations.linearized import Extras
from workbench.model.pairs import Multipliers
from workbench.outages.kinks import NO_KINKS, Kinks, Reach
from workbench.outages.slopes import Request, Slopes
from workbench.scopf.cuts import CLEARLY, known_multipliers
from workbench.scopf.model_parts import ModelParts

MOST_KINKS = 200  # exact ones; each is a dense cut and a variable


class KinkCuts:
    """`first` is the number of each outage's first cut. Passing a kink that collapses the grid costs `most`."""

    def __init__(
        self, requests: dict[int, Request], slopes: list[Slopes], first: np.ndarray, reach: Reach, most: float
    ) -> None:
        outage = np.repeat(np.arange(len(slopes)), [len(each.exact.bends) for each in slopes])
        kinks, weights = _joined([each.exact.kinks for each in slopes]), [each.multiplier for each in requests.values()]
        collapses = np.concatenate([np.zeros(0, bool), *(each.exact.collapses for each in slopes)])
        bends = [bend for each in slopes for bend in each.exact.bends]
        net = np.minimum([bend @ weights[k] for bend, k in zip(bends, outage, strict=True)], most)
        net[collapses] = most
        order = np.argsort(-reach.worth(kinks.row, kinks.value, net))[: np.count_nonzero(net > 0)]
        kept, rest = order[:MOST_KINKS], order[MOST_KINKS:]

        self._rough = _joined([kinks.take(rest), *(each.rough for each in slopes)])
        self._rough_price = np.concatenate([net[rest], *(each.rough_price for each in slopes)])
        self.exact, self.collapses, self._net = kinks.take(kept), collapses[kept], net[kept]
        self.scenario, self._first = np.array(list(requests), dtype=int)[outage[kept]], first[outage[kept]]
        by_inputs = [row for each in slopes for row in each.exact.by_inputs]
        self._by_inputs = np.array([by_inputs[k] for k in kept])
        self._harms = [np.maximum(bends[k], 0.0) for k in kept]
        self._weights = [weights[k] for k in outage[kept]]

    def add_to(self, parts: ModelParts, of_limits: np.ndarray, offset: int, known: Multipliers, first_key: int) -> None:
        """`of_limits` are the prices of the limits' cuts, which are numbered from `offset`."""
        kinks, net = self.exact, self._net
        value, price = np.where(self.collapses, np.minimum(kinks.value + CLEARLY, 0.0), kinks.value), net.copy()
        passed, opening, extras = np.maximum(value, 0.0), np.flatnonzero(~self.collapses), []
        for k in opening.tolist():
            harm = self._harms[k] * net[k] / (self._harms[k] @ self._weights[k])
            row = np.flatnonzero(harm[:-1])
            price[k] = 2 * (harm[row] @ of_limits[self._first[k] - offset + row] + harm[-1])
            extras.append(parts.add_extras(Extras(passed[[k]] + 1.0, harm[-1:], passed[[k]])))
            parts.couple(harm[row], self._first[k] + row, extras[-1])

        self.key = first_key + 2 * kinks.unit + (kinks.slope > 0)  # under which its multiplier is remembered
        earlier = known_multipliers(known, self.scenario, self.key)
        guess = np.where(np.isnan(earlier), net * (value > 0), np.minimum(earlier, net))
        self.numbers = parts.add_cuts(value - passed, self._by_inputs, price, guess, (kinks.row, kinks.slope))
        parts.couple(-1.0, self.numbers[opening], np.array(extras, dtype=int).ravel())
        parts.add_hinges(self._rough.row, self._rough.slope, self._rough.value, self._rough_price)


def _joined(parts: list[Kinks]) -> Kinks:
    return Kinks(*map(np.concatenate, zip(NO_KINKS, *parts, strict=True)))
