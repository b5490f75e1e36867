"""Turn the point at which a solver stopped into a result, trusting only fresh power flows and the raw limits."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.contingencies.contingency_list import ContingencyList, changes_last
from workbench.contingencies.lists import INTACT
from workbench.engines.engine import Route
from workbench.engines.monitor import SETTLED, Iteration, Monitor, round_table
from workbench.engines.options import Options
from workbench.engines.solution import STALLED, Status, Verdict
from workbench.model.model import Model, OperatingPoint
from workbench.model.naming import shortfall_table
from workbench.model.pairs import Pairs
from workbench.network.scenario import Scenario
from workbench.outages.report import SecurityReport
from workbench.outages.screener import Screener
from workbench.powerflow.intact import VERIFICATION_TOL, solved_point
from workbench.powerflow.tables import point_tables
from workbench.results.insecure import insecure_message
from workbench.results.prices import (
    constraint_prices,
    duals_at,
    duals_with_pull,
    multiplier_table,
    no_duals,
    with_prices,
    with_pulling_limits,
)
from workbench.results.result import Result
from workbench.results.storage import UNKNOWN
from workbench.results.values import constraint_table, generation_cost, linear_values
from workbench.scopf.driver import Found
from workbench.scopf.master import Pull

_NAMED = 3  # violations in a message


@dataclass(frozen=True)
class Outcome:
    """Where an attempt ended. Its scenarios are numbered from 1, in the order of `solved`."""

    route: Route
    model: Model
    found: Found
    solved: ContingencyList
    opf_cost: float | None = None


def _examples(violations: pd.DataFrame) -> str:
    named = [
        row.description if row.outage == 0 else f"after outage {row.contingency}, {row.description}"
        for row in violations.head(_NAMED).itertuples()
    ]
    more = len(violations) - len(named)
    return "; ".join(named) + (f"; and {more} more in `violations`" if more else "")


def stop_reason(verdict: Verdict) -> str:
    """A point from the user's own optimizer comes without one."""
    by_status = {Status.OPTIMAL: "converged", Status.FEASIBLE: UNKNOWN}
    return {STALLED: "stalled", SETTLED: "settled"}.get(verdict) or by_status.get(verdict.status, str(verdict.status))


def _verdict(
    outcome: Outcome, violations: pd.DataFrame, outages: pd.DataFrame, max_violation: float, options: Options
) -> Verdict:
    """`outages` are those that were not dropped."""
    reached = outcome.found.solution
    if reached.status == Status.FEASIBLE:
        return (
            Verdict(Status.VIOLATED, f"This point is no solution: {_examples(violations)}.")
            if len(violations)
            else reached.verdict
        )
    if not reached.status.converged:
        state = "meets every limit" if violations.empty else f"violates limits by up to {max_violation:.2g} p.u"
        state = state if np.isfinite(max_violation) else "has a scenario without a power flow"
        return Verdict(reached.status, f"{reached.verdict.message} The point returned {state}.")
    doubt = reached.verdict.message if reached.verdict in (STALLED, SETTLED) else ""
    local = doubt or "The verdict is local: a distant dispatch may do better."
    intact = violations[violations["outage"] == 0]
    if reached.intact_violation:
        faults = f"At the least violation, {_examples(intact)}." if len(intact) else "Only lumps are violated."
        finding = "No point was found that meets every limit." if doubt else "The limits cannot all be met."
        return Verdict(Status.INFEASIBLE, f"{finding} {faults} {local}")
    may_violate = reached.outage_violation or options.is_priced  # an outage of weight 0 has no penalty to show it
    unexplained = len(intact) or (not may_violate and np.isfinite(violations["violation"]).any())
    if unexplained:
        remedy = "Tighten tol and pf_tol, or try the other method."
        if options.lumps and options.lumps.function:
            remedy = "A lump must be at least the largest h, or it lets limits be exceeded."
        finding = f"{doubt} A fresh check fails" if doubt else "The solver converged, but a fresh check disagrees"
        return Verdict(Status.FAILED, f"{finding}: {_examples(violations)}. {remedy}")
    if len(violations):
        return Verdict(Status.INSECURE, insecure_message(violations, outages, options, doubt))
    return reached.verdict


def verified_result(outcome: Outcome, contingencies: ContingencyList, monitor: Monitor) -> Result:
    options, model, found, reached = monitor.options, outcome.model, outcome.found, outcome.found.solution
    network, controls = model.network, model.controls(reached.point)
    with monitor.timings("screening"):
        point = solved_point(model, controls, reached.point.state)
        report = SecurityReport(
            model,
            point,
            contingencies,
            VERIFICATION_TOL,
            options,
            False,
            found.corrections,
            found.screen,
            monitor.is_long_overdue,
        )

    # An outage that was given up on the way stays in if the final dispatch happens to secure it.
    outages, violations = report.table, report.violations
    numbered = [INTACT, *outcome.solved.outages * (1 if model.emergency.interim is None else 2)]  # as a screen has them
    labels = [each.label for each in numbered]
    given_up = outages["contingency"].isin([labels[number] for number in found.dropped])
    dropped = options.drop_insecure & ~outages["secure"] & (given_up | (outages["status"] == "islanded"))
    violations = violations[~violations["contingency"].isin(outages["contingency"][dropped])].reset_index(drop=True)
    if reached.unserved is not None:
        violations = pd.concat(
            [shortfall_table(model, reached.unserved, options.feasibility_tol), violations], ignore_index=True
        )
    max_violation = float(outages["max_violation"][~dropped].to_numpy().max(initial=report.intact_violation))
    status, message = _verdict(outcome, violations, outages[~dropped], max_violation, options)

    settled = status.converged or status == Status.INSECURE
    has_prices = status.converged or (settled and options.is_priced)
    duals, near_collapse = no_duals(model), []
    if settled and found.screen and isinstance(found.lagrangian, Pull):
        screener = Screener(model, [Scenario(), *outcome.solved.scenarios(network)], options)
        near = with_pulling_limits(found.screen, found.lagrangian, screener)
        duals = duals_with_pull(Pairs(model), reached.end, near, found.lagrangian, options.n_jobs)
        near_collapse = [labels[number] for number in found.lagrangian.near_collapse]
    elif settled and isinstance(found.lagrangian, Pairs):
        duals = duals_at(found.lagrangian, reached.end, options.n_jobs)
    multipliers = multiplier_table(model, duals, numbered)
    binding = outages["contingency"].isin([*multipliers["contingency"], *near_collapse])
    outages = changes_last(outages.assign(binding=binding, dropped=dropped))

    shown = (point or reached.point).state
    values = model.row_values(controls, shown)
    tables = point_tables(model, OperatingPoint(shown, values[model.dispatch_rows], reached.point.settings))
    objective = model.cost(values) if point else np.nan
    cost = objective if model.goal.is_plain_cost or not point else generation_cost(network.case, tables.gen)
    constrained = linear_values(network.case, tables, [each.form for each in model.goal.constraints.values()])
    prices = constraint_prices(model, duals) if has_prices else [np.nan] * len(constrained)

    reasons = dict(zip(outages["contingency"][dropped], outages["worst"][dropped], strict=True))
    kept = contingencies.without(
        [(label in reasons and f"cannot be secured: {reasons[label]}") or "" for label, _ in contingencies.outages]
    )
    message = f"{message} {found.note}".rstrip()
    if len(contingencies) or contingencies.left_out:
        message += f" {contingencies.coverage}"
    if reasons:
        message += f" Dropped {len(reasons)} of {len(contingencies)} outages that could not be secured; see `excluded`."
    return Result(
        status=status,
        message=message,
        objective=objective,
        iterations=max(len(monitor.history) - 1, 0),
        max_violation=max_violation,
        **outcome.route._asdict(),
        cost_of_security=objective - outcome.opf_cost if settled and outcome.opf_cost is not None else None,
        cost_of_lumping=None,
        options=options.to_dict(),
        counts=dict(monitor.timings.counts),
        case=network.case,
        history=pd.DataFrame(monitor.history, columns=Iteration._fields),
        **with_prices(model, tables, duals, multipliers, has_prices)._asdict(),
        violations=violations,
        multipliers=multipliers if has_prices else multipliers.assign(multiplier=np.nan),
        outages=outages,
        excluded=kept.excluded,
        timings=monitor.timings.report(),
        cost=cost,
        actions=report.actions,
        constraints=constraint_table(model.goal, constrained, prices),
        gap=float(found.gap) if np.isfinite(found.gap) else np.nan,
        stop_reason=stop_reason(reached.verdict),
        master=found.master if len(contingencies) else "",
        rounds=round_table(monitor.rounds if len(contingencies) else ()),
    )
