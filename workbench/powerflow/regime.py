"""Which rules bind at a solved power flow, and so decide how it answers a small change."""

from typing import NamedTuple

import numpy as np

from workbench.network.network import Network
from workbench.powerflow.outage import Aftermath, Intact
from workbench.powerflow.response import KAPPA
from workbench.powerflow.tables import by_file_row


class Regime(NamedTuple):
    """By row of the bus table, and then of the generator table."""

    holds_voltage: np.ndarray
    is_slack: np.ndarray  # where units share the power, one in each island, which only holds the angle
    uptake: np.ndarray  # a unit's share of a change in its island's power; all zero where the slacks take it
    follows: np.ndarray  # whether its output moves with its set-point, which it does not at a limit

    @classmethod
    def of(cls, network: Network, intact: Intact, after: Aftermath, state: np.ndarray) -> "Regime":
        units, plan = intact.units, after.plan
        wanted = after.work.injection.imag + KAPPA * (plan.target[:, 1] - state[:, 1])
        within_limits = (plan.q_range[:, 0] < wanted) & (wanted < plan.q_range[:, 1])
        holds_voltage = plan.held[:, 1] | plan.switching & within_limits

        share = plan.share * intact.shares_power
        limit = np.where(plan.added[units.island] >= 0, units.upper[:, 0], units.lower[:, 0])
        room = np.where(plan.has_reserve[units.island], np.abs(limit - units.power[:, 0]), 0.0)
        is_free = np.abs(plan.change) < room
        has_reserve = np.bincount(units.island, share * is_free)[units.island] > 0
        uptake = share * (is_free | ~has_reserve)
        follows = is_free | (share == 0) | (room == 0)  # a set-point beyond a limit widens it

        case, is_slack = network.case, after.is_slack & plan.held[units.bus, 0]
        return cls(
            by_file_row(holds_voltage, network.bus_rows, case.bus) > 0,
            by_file_row(is_slack, network.gen_rows, case.gen) > 0,
            by_file_row(uptake, network.gen_rows, case.gen),
            by_file_row(follows, network.gen_rows, case.gen) > 0,
        )
