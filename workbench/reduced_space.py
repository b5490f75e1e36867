"""The reduced problem by itself, for exploring adjoints and lumps or for trying another optimizer."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.casefiles import CaseSource, load_case
from workbench.casefiles.loading import with_free_angles
from workbench.casefiles.ranges import WITHOUT_RANGES
from workbench.contingencies.choosing import ContingencySource
from workbench.contingencies.contingency_list import outage_table
from workbench.contingencies.lists import INTACT
from workbench.control_names import control_values, is_by_name, named_controls, places, with_names
from workbench.engines.engine import Route
from workbench.engines.guess import first_guess
from workbench.engines.ipopt.driver import Diverged
from workbench.engines.ipopt.programs import ReducedProgram
from workbench.engines.monitor import Monitor
from workbench.engines.native.start import solved_start
from workbench.engines.options import Options
from workbench.engines.solution import Solution, Start, Status, Verdict
from workbench.formulations.derivatives import Derivatives
from workbench.formulations.hessian import exact_hessian
from workbench.formulations.reduced import ReducedProblem
from workbench.formulations.reduction import FlowSettings
from workbench.formulations.responding import RespondingDerivatives, RespondingProblem, responding_pairs
from workbench.model.goal import Goal
from workbench.model.model import Model
from workbench.model.naming import limit_buses, limit_table, quantity_table
from workbench.model.pairs import Pairs, PairSet
from workbench.model.response import ResponseSource, chosen_response
from workbench.network.network import Network
from workbench.network.scenario import Scenario
from workbench.outages.selection import resolve
from workbench.results.result import Result
from workbench.results.verification import Outcome, verified_result
from workbench.scopf.driver import Found
from workbench.solving.task import check_solvable
from workbench.support.errors import CaseError, CaseWarning, OptionError
from workbench.terms import Term

_UNCHECKED = Verdict(
    Status.FEASIBLE, "This point meets every limit. Its optimality was not checked; use it as a warm_start to do that."
)


ControlValues = ArrayLike | Mapping[str, float]


def _buses(model: Model, row: np.ndarray) -> np.ndarray:
    return limit_buses(model.network.case, limit_table(model, row, np.ones(len(row), dtype=bool)))


class ReducedSpace:
    """minimize objective(u) subject to the bounds in the tables `controls` (on u) and `limits` (on constraints(u)).

    All values are in per unit, radians and $/h. A flow constraint is |S|² / (2·rating). `start` is a u whose power
    flows converge. Every method solves the power flows for its u, and raises `Diverged` where there are none.

    Under a `response` the functions have a kink wherever a generator reaches a limit after an outage, and the
    derivatives are those of the side that u is on. A `reserve` constraint is the total power of the units that share.

    The order of the controls depends on the topology, so an array fits only its own space. Every method also takes u
    as a Series or dict by `name`. With `controls`, another space or its names, u has those entries in that order. The
    ones that are no controls here are not `active`, and are ignored.
    """

    def __init__(
        self,
        case: CaseSource,
        contingencies: ContingencySource = None,
        lumping: Any = "none",
        *,
        pf_tol: float = 1e-12,
        n_jobs: int = 1,
        response: ResponseSource = "held",
        post_outage_rating: str | float = "A",
        post_outage_voltage: float = 0.0,
        objective: Term | str = "cost",
        constraints: Mapping[str, Any] | None = None,
        transformers: bool = False,
        controls: "ReducedSpace | Iterable[str] | None" = None,
    ) -> None:
        options = Options(
            lumping=lumping,
            pf_tol=pf_tol,
            n_jobs=n_jobs,
            response=response,
            post_outage_rating=post_outage_rating,
            post_outage_voltage=post_outage_voltage,
            objective=objective,
            constraints=constraints,
            transformers=transformers,
        )
        case = deepcopy(with_free_angles(load_case(case)))  # a copy, which results keep
        check_solvable(case, options)
        network, monitor, responding = Network(case), Monitor(options), chosen_response(response)
        chosen = resolve(network, contingencies, None, splits_allowed=bool(responding))
        if transformers:
            network = network.with_free_settings()
            if not len(network.grid.settings.value):
                warnings.warn(f"transformers has no effect {WITHOUT_RANGES}.", CaseWarning, stacklevel=2)
        scenarios = [Scenario(), *chosen.scenarios(network)]
        if not responding and (splitting := [each.label for each in scenarios if each.splits]):
            raise CaseError(f"{case.source}: outage {splitting[0]} splits the grid, which needs response='automatic'.")
        goal, self._options, self._contingencies = Goal.of(case, vars(options)), options, chosen
        model = Model(network, emergency=options.emergency, response=responding if len(chosen) else None, goal=goal)
        start, flows = solved_start(model, first_guess(model, options), monitor), FlowSettings(pf_tol, n_jobs=n_jobs)
        generators_fail = any(each.changes_units for each in scenarios)
        model.check_own_limits(generators_fail)
        if model.response or generators_fail or any(each.cut_off for each in scenarios):
            pairs = responding_pairs(model, scenarios, start.point)
            problem: ReducedProblem = RespondingProblem(pairs, flows, monitor.timings, options.lumps)
        else:
            pairs = Pairs(model, scenarios, PairSet.of_outages(model, scenarios, range(1, len(scenarios))))
            problem = ReducedProblem(pairs, flows, monitor.timings, options.lumps)
        self._problem = problem
        first = problem.evaluate(problem.x_of(start.point), start.point.state)
        if first is None:
            raise CaseError(f"{case.source}: no start was found at which every scenario's power flow converges.")
        self._program = ReducedProgram(problem, first)
        self._first = first
        self._order_controls(controls)
        self.start = self._spread(first.x)

        limits, scenario = quantity_table(model, pairs.row[problem.explicit]), pairs.scenario[problem.explicit]
        buses = _buses(model, pairs.row[problem.explicit])
        if problem.lumps:
            count = len(problem.lumps.scenario)
            lumps = pd.DataFrame({"quantity": "lump", "element": np.arange(1, count + 1)})
            limits, scenario = (
                pd.concat([limits, lumps], ignore_index=True),
                np.append(scenario, problem.lumps.scenario),
            )
        names = outage_table([INTACT, *chosen.outages]).iloc[pairs.numbers[scenario]].reset_index(drop=True)
        self.limits = limits.assign(
            outage=names["outage"],
            lower=problem.limits.lower,
            upper=problem.limits.upper,
            contingency=names["contingency"],
            bus=np.pad(buses, (0, len(limits) - len(buses)), constant_values=-1),
        )
        self._hinge = np.isfinite(problem.limits.price)
        self.limits = self.limits[~self._hinge].reset_index(drop=True)

    def _order_controls(self, wanted: "ReducedSpace | Iterable[str] | None") -> None:
        """`_entry` gives the place in u of each of the problem's variables."""
        problem, model = self._problem, self._problem.model
        bounds = {"lower": problem.lower, "upper": problem.upper, "bus": _buses(model, problem.x_rows)}
        own = table = with_names(quantity_table(model, problem.x_rows).assign(**bounds))
        if wanted is not None:
            names = wanted.controls["name"] if isinstance(wanted, ReducedSpace) else wanted
            if isinstance(names, str) or not isinstance(names, Iterable):
                raise OptionError(f"controls must be another ReducedSpace or a list of names, not {names!r:.60}.")
            table = named_controls(model.network.case, names)
        self._entry = places(own["name"], table["name"], "controls")
        lower, upper = np.full(len(table), -np.inf), np.full(len(table), np.inf)
        lower[self._entry], upper[self._entry] = problem.lower, problem.upper
        active = table["name"].isin(own["name"])
        self.controls: pd.DataFrame = table.assign(lower=lower, upper=upper)[own.columns].assign(active=active)

    def _spread(self, by_variable: np.ndarray) -> np.ndarray:
        """Along the last axis, from the problem's variables to the entries of u."""
        spread = np.zeros((*by_variable.shape[:-1], len(self.controls)))
        spread[..., self._entry] = by_variable
        return spread

    def _variables(self, u: Any) -> np.ndarray:
        if not is_by_name(u):
            return self._vector("u", u, self.controls)[self._entry]
        names = named_controls(self._problem.model.network.case, u.keys())["name"]
        return np.array([value for _, value in u.items()], dtype=float)[
            places(self.controls["name"].iloc[self._entry], names, "u")
        ]

    def named(self, u: ArrayLike) -> pd.Series:
        """u, or a gradient, by the names of the controls. Any space of the same buses and units takes it."""
        return pd.Series(self._vector("u", u, self.controls), pd.Index(self.controls["name"]))

    def point(self, solved: Any) -> np.ndarray:
        """The u of a result or a power flow of the same buses and units, in any topology.

        For what `solve_scenarios` returns it has a row for each scenario, which is NaN if that has no optimum.
        """
        return control_values(self._problem.model.network.case, self.controls, solved)

    @property
    def adjoint_solves(self) -> int:
        """How many have been made so far."""
        return self._problem.timings.counts["adjoint_solves"]

    def _vector(self, name: str, values: Any, table: pd.DataFrame) -> np.ndarray:
        vector = np.array(values, dtype=float)
        if vector.shape != (len(table),):
            raise OptionError(f"{name} must have {len(table)} entries, not the shape {vector.shape}.")
        return vector

    def _at(self, u: ControlValues) -> Derivatives:
        return self._program.derivatives(self._variables(u))

    def _hinge_prices(self, at: Derivatives) -> np.ndarray:
        limits = self._problem.limits
        return np.where(self._hinge & (at.point.constraints > limits.upper), limits.price, 0.0)

    def objective(self, u: ControlValues) -> float:
        return self._problem.cost(self._at(u).point)

    def gradient(self, u: ControlValues) -> np.ndarray:
        """By one adjoint solve, and one more if costs are piecewise linear."""
        at = self._at(u)
        return self._spread(at.gradient + (at.transposed(self._hinge_prices(at)) if self._hinge.any() else 0.0))

    def constraints(self, u: ControlValues) -> np.ndarray:
        return self._at(u).point.constraints[~self._hinge]

    def jacobian(self, u: ControlValues) -> np.ndarray:
        """By one adjoint solve for each constraint or lump."""
        return self._spread(self._at(u).jacobian()[~self._hinge])

    def hessian(self, u: ControlValues, multipliers: ArrayLike | None = None) -> np.ndarray:
        """The exact Hessian of objective + multipliers·constraints."""
        at = self._at(u)
        y = self._hinge_prices(at)
        if multipliers is not None:
            y[~self._hinge] = self._vector("multipliers", multipliers, self.limits)
        lower = np.tril(at.hessian(y) if isinstance(at, RespondingDerivatives) else exact_hessian(at, 1.0, y))
        return self._spread(self._spread(lower + np.tril(lower, -1).T).T)

    def result(self, u: ControlValues, *, feasibility_tol: float = 1e-6) -> Result:
        """Any optimizer's point, verified by fresh power flows against the raw limits.

        Its status is "feasible" or "violated". It has no prices, since nothing shows that it is an optimum.
        """
        problem, model, x = self._problem, self._problem.model, self._variables(u)
        if not np.isfinite(x).all():
            raise OptionError("u has an entry that is NaN or infinite.")
        near = self._first
        with suppress(Diverged):  # the verification then says which power flow does
            near = self._program.point(x)
        controls = model.lower.copy()
        controls[problem.free] = x
        reached = Solution(Start(model.with_controls(problem.operating_point(near), controls)), _UNCHECKED)
        outcome = Outcome(Route("reduced", "own"), model, Found(reached), self._contingencies)
        return verified_result(
            outcome, self._contingencies, Monitor(replace(self._options, feasibility_tol=feasibility_tol))
        )
