"""The generators' variables, their costs, and the linear rules that tie P to Q."""

from typing import NamedTuple

import numpy as np

from workbench.model.costs import FREE, hinged
from workbench.network.network import Network
from workbench.support.errors import CaseError

_SQUARED_VOLTAGES = np.array([0.2, 2.5])  # beyond any that a solution has


class Couplings(NamedTuple):
    """Rows `normal · (pg, qg) ≤ bound`, or `= bound`, with unit normals."""

    gen: np.ndarray
    normal: np.ndarray
    bound: np.ndarray


def capability_cuts(network: Network) -> Couplings:
    """The lines through (Pc1, Qc1) and (Pc2, Qc2), above and below."""
    gens, normals, bounds = [], [], []
    for side, sign in (("max", 1.0), ("min", -1.0)):
        first, second = network.gen_power("pc1", f"qc1{side}"), network.gen_power("pc2", f"qc2{side}")
        gen = np.flatnonzero(first[:, 0] < second[:, 0])
        along = (second - first)[gen]
        normal = sign * along[:, ::-1] * [-1, 1] / np.linalg.norm(along, axis=1, keepdims=True)
        gens.append(gen)
        normals.append(normal)
        bounds.append((normal * first[gen]).sum(axis=1))
    return Couplings(*map(np.concatenate, (gens, normals, bounds)))


def power_factor_rules(network: Network) -> Couplings:
    """A dispatchable load stays on the line from the origin to (Pmin, its nonzero Q limit)."""
    low, high = network.gen_power("pmin", "qmin"), network.gen_power("pmax", "qmax")
    reactive = np.where(low[:, 1] == 0, high[:, 1], low[:, 1])
    is_load = (low[:, 0] < 0) & (high[:, 0] == 0) & ~network.is_dc_end
    gen = np.flatnonzero(is_load & (reactive != 0) & network.case.constant_power_factor)
    angle = np.arctan2(reactive[gen], low[gen, 0])
    return Couplings(gen, np.column_stack([np.sin(angle), -np.cos(angle)]), np.zeros(len(gen)))


def share_reactive(total: np.ndarray, group: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Split each group's `total` among its units in proportion to their ranges, as MATPOWER does."""

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values, len(total))[group]

    # A stand-in for infinite limits that is large enough never to bind.
    ample = np.abs(total[group]) + summed(np.abs(np.nan_to_num([lower, upper], posinf=0, neginf=0)).sum(axis=0))
    lower, upper = np.clip(lower, -ample, ample), np.clip(upper, -ample, ample)
    weight = np.where(summed(upper - lower) > 1e-14, upper - lower, 1.0)
    return lower + (total[group] - summed(lower)) * weight / summed(weight)


class Dispatch:
    """The variables are every generator's P, then their reactive powers, and then what the shunts at `shunt_bus` add.

    The units of a bus share one reactive variable, unless the Q of one of them is priced, tied to its P, `named`
    by a term, or holds no voltage. At each held place of the power flow one variable is a state: it takes up what the
    network draws. The rest are controls. Costs are multiplied by `cost_weight`.
    """

    def __init__(
        self, network: Network, held: np.ndarray, cost_weight: float, named: np.ndarray, shunt_bus: np.ndarray
    ) -> None:
        self.network = network
        n_gen, base = network.n_gen, network.case.base_mva
        try:
            active, reactive = network.case.costs(network.gen_live) if cost_weight else (None, None)
        except CaseError:  # an OPF has refused such costs by now, and a screen does not need them
            active = reactive = None
        p_costs, q_costs = (
            [FREE] * n_gen if costs is None else [hinged(costs[row], base) for row in network.gen_rows]
            for costs in (active, reactive)
        )
        if cost_weight != 1:
            p_costs, q_costs = ([cost.times(cost_weight) for cost in costs] for costs in (p_costs, q_costs))
        self.cuts, self.power_factors = capability_cuts(network), power_factor_rules(network)

        individual = np.array([cost is not FREE and not cost.is_zero for cost in q_costs])
        individual[self.cuts.gen] = individual[self.power_factors.gen] = individual[named] = True
        keeps_q = network.gen("constant_q") != 0
        individual |= (keeps_q | ~held[network.gen_bus, 1]) & (network.gen("qmin") < network.gen("qmax"))
        apart = np.isin(network.gen_bus, network.gen_bus[individual])
        owner = np.where(apart, network.n_bus + np.arange(n_gen), network.gen_bus)
        _, first_gen, self._q_group = np.unique(owner, return_index=True, return_inverse=True)

        self.reactive_variable = n_gen + self._q_group
        self.gen = np.concatenate([np.arange(n_gen), first_gen])
        self.place = 2 * network.gen_bus[self.gen] + (np.arange(len(self.gen)) >= n_gen)
        self.costs = p_costs + [q_costs[gen] for gen in first_gen]
        self.lower = self.variables(network.gen_power("pmin", "qmin"))
        self.upper = self.variables(network.gen_power("pmax", "qmax"))

        self.is_state = np.zeros(len(self.gen), dtype=bool)
        self.is_state[network.slack_gens] = True
        freedom = np.where(np.isin(self.gen, self.power_factors.gen), 0.0, self.upper - self.lower)
        freedom[np.isin(self.gen, np.flatnonzero(keeps_q))] = -1.0
        freest_first = n_gen + np.argsort(-freedom[n_gen:], kind="stable")
        chosen = freest_first[np.unique(self.place[freest_first], return_index=True)[1]]
        self.is_state[chosen] = held.ravel()[self.place[chosen]]
        self._add_shunts(shunt_bus)

    def _add_shunts(self, buses: np.ndarray) -> None:
        """Their true limits move with vm², and are rows. These bounds only keep them in range."""
        self.shunt_bus, self.shunt_variable = buses, len(self.gen) + np.arange(len(buses))
        self.shunt_range = self.network.shunt_range()[buses]
        reach = self.shunt_range[:, :, None] * _SQUARED_VOLTAGES
        self.lower, self.upper = (
            np.append(self.lower, reach[:, 0].min(axis=1)),
            np.append(self.upper, reach[:, 1].max(axis=1)),
        )
        self.gen, self.is_state = (np.pad(each, (0, len(buses))) for each in (self.gen, self.is_state))
        self.place, self.costs = np.append(self.place, 2 * buses + 1), self.costs + [FREE] * len(buses)

    def susceptance(self, variables: np.ndarray, state: np.ndarray) -> np.ndarray:
        """What the shunts add at each bus."""
        return np.bincount(self.shunt_bus, variables[self.shunt_variable], len(state)) / state[:, 1] ** 2

    def variables(self, power: np.ndarray) -> np.ndarray:
        """The variables for the generators' (P, Q), with the shunts as in the case."""
        variables = np.concatenate([power[:, 0], np.bincount(self._q_group, power[:, 1])])
        return np.pad(variables, (0, len(self.place) - len(variables)))

    def power(self, variables: np.ndarray) -> np.ndarray:
        """The generators' (P, Q) for the variables."""
        n_gen = self.network.n_gen
        lower, upper = self.network.gen_power("qmin", "qmax").T
        reactive = variables[n_gen : len(variables) - len(self.shunt_bus)]
        return np.column_stack([variables[:n_gen], share_reactive(reactive, self._q_group, lower, upper)])
