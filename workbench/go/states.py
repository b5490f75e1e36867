"""The states of a result, in the competition's terms."""

import numpy as np

from workbench.contingencies.contingency_list import ContingencyList
from workbench.go.posing import effective
from workbench.go.problem import Problem, State
from workbench.model.actions import table_actions
from workbench.model.response import chosen_response
from workbench.model.scenario import packed
from workbench.network.actions import Action, Actions
from workbench.network.network import Network
from workbench.outages.operating_point import operating_point
from workbench.powerflow.intact import VERIFICATION_TOL
from workbench.powerflow.outage import Aftermath, Intact, common_change, solve_outage
from workbench.powerflow.tables import as_switched
from workbench.results.result import Result


class States:
    """They are as the power flows give them, and need not meet the hard constraints."""

    def __init__(self, problem: Problem, result: Result) -> None:
        bus, gen, case = result.bus, result.gen, result.case
        switched = bus.get("bs", case.bus["bs"]) - case.bus["bs"]
        columns = bus["vm"].fillna(1.0), bus["va"], switched, gen["pg"], gen["qg"]
        self.base = State._make([*(np.nan_to_num(column.to_numpy()) for column in columns), 0.0])

        self._network = network = Network(as_switched(case, bus))
        model, point = operating_point(network, result, response=chosen_response(result.options["response"]))
        self._intact = point and Intact.of(model, point)
        actions, outages = table_actions(network, result.actions), effective(problem, case)
        by_outage = {
            outages[scenario.label]: scenario._replace(actions=actions.get(scenario.label, Actions()))
            for scenario in ContingencyList.of_table(result.outages).scenarios(network)
        }
        self._scenarios = {label: by_outage.get(outage) for label, outage in outages.items()}

    def _reactive_power(self, intact: Intact, after: Aftermath) -> np.ndarray:
        """By live unit. Those of one bus stand at one share of their ranges, and so reach their limits together."""
        units, (least, most) = intact.units, after.plan.q_range.T
        share = (after.work.injection.imag - least) / np.maximum(most - least, 1e-12)
        lower, upper = units.lower[:, 1], units.upper[:, 1]
        return np.where(after.survives, lower + share[units.bus] * (upper - lower), units.power[:, 1])

    def after(self, label: str) -> State | None:
        """None if nothing fails, or there is no power flow. A part that is cut off keeps its base state."""
        intact, scenario, network, base = self._intact, self._scenarios[label], self._network, self.base
        if intact is None or scenario is None:
            return None
        after, mva = Aftermath.of(intact), network.case.base_mva
        if not solve_outage(intact, packed([scenario]), 0, VERIFICATION_TOL, after, False)[0].converged:
            return None
        vm, va, b, qg = base.vm.copy(), base.va.copy(), base.b.copy(), base.qg.copy()
        live = ~after.is_cut_off
        vm[network.bus_rows[live]] = after.state[live, 1]
        va[network.bus_rows[live]] += np.degrees(after.state - intact.state)[live, 0]
        b[network.bus_rows] += mva * scenario.actions.by_element(Action.SHUNT, network.n_bus)
        qg[network.gen_rows] = mva * self._reactive_power(intact, after)
        return State(vm, va, b, base.pg, qg, mva * float(max(common_change(intact, after), key=abs)))
