"""`reinforcements`: the limits of an optimum, ranked by what relaxing each by a like amount would save."""

from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.contingencies.contingency_list import ContingencyList
from workbench.engines.options import Options
from workbench.engines.solution import Status
from workbench.model.goal import Goal
from workbench.model.naming import INTERIM_LIMITS, limit_buses, limit_names
from workbench.network.network import Network
from workbench.reinforcing.clips import clip_multipliers
from workbench.reinforcing.relaxing import Relaxation, reactive_ratios, relaxed
from workbench.results.result import Result
from workbench.solving.solve import solve
from workbench.support.checks import check_count, check_positive
from workbench.support.errors import OptionError
from workbench.terms import Form

_LIKE_A_MW = {"p.u.": 1e-3, "degrees": np.degrees(1e-3)}  # as in the price of violations
_UNITS = {"pm": "MW", "qm": "MVAr", "bs": "MVAr"}  # of the limits that are clips, by their first letters
_NEGLIGIBLE = 1e-6  # of the largest saving


def _check(result: Result) -> None:
    if not isinstance(result, Result):
        raise OptionError(f"reinforcements takes a result of wb.solve, not {type(result).__name__}.")
    if not result.has_prices:
        remedy = " Solve with a violation_price, such as 100." if result.status == Status.INSECURE else ""
        raise OptionError(f"The result is {result.status}, which is no optimum, so its limits have no prices.{remedy}")
    if result.cost_of_lumping is not None:
        raise OptionError("Fixed lumps hide which limits bind. Solve with lumping='adaptive' or 'none'.")


def _by_scenario(result: Result) -> pd.DataFrame:
    """The `multiplier` of each limit in each scenario, for a unit of the case's own column."""
    clips = clip_multipliers(result)
    listed = result.multipliers[["contingency", "limit", "element", "unit", "multiplier"]]
    at_pmax = pd.concat([each.loc[each["limit"] == "pmax", "element"] for each in (listed, clips)])
    clips = clips[(clips["limit"] != "share") | clips["element"].isin(at_pmax)].replace({"limit": {"share": "pmax"}})
    clips = clips.assign(unit=[_UNITS[limit[:2]] for limit in clips["limit"]])

    limit, row = listed["limit"].to_numpy(), listed["element"].to_numpy() - 1
    is_intact = result.multipliers["outage"].to_numpy() == 0
    factor, rating = np.ones(len(listed)), result.options.get("post_outage_rating", "A")
    factor[np.isin(limit, ("flow_from", "flow_to")) & ~is_intact] = 1.0 if isinstance(rating, str) else rating
    interim = result.options.get("interim_rating")
    factor[np.isin(limit, INTERIM_LIMITS)] = interim if isinstance(interim, float) else 1.0
    of_shunts = np.isin(limit, ("bs_min", "bs_max"))  # their multipliers are for a MVAr at the bus's own voltage
    factor[of_shunts] = result.bus["vm"].to_numpy()[row[of_shunts]] ** 2
    parts = listed.assign(multiplier=factor * listed["multiplier"]), clips
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    # The reactive limit of a load at a constant power factor only repeats its Pmin.
    of_units = table["limit"].isin(("qmin", "qmax"))
    ratio = np.append(0.0, reactive_ratios(result.case))[table["element"].where(of_units, 0)]
    table.loc[ratio > 0, ["limit", "unit"]] = "pmin", "MW"
    table["multiplier"] *= np.where(ratio > 0, ratio, 1.0)
    return table.replace({"limit": dict.fromkeys(("flow_to", *INTERIM_LIMITS), "flow_from")})


def _can_move(result: Result, goal: Goal, limit: str, element: int) -> bool:
    """Equations have no outside, the reserve is its units' Pmax, and no reinforcement reverses a unit."""
    case = result.case
    if not element:
        return goal.constraints[limit].lower < goal.constraints[limit].upper
    if limit in ("pmin", "pmax"):
        return case.gen[limit].iloc[element - 1] != 0
    if limit in ("vmin", "vmax") and result.options.get("fixed_reference_voltage"):
        network = Network(case)
        return element - 1 not in network.bus_rows[network.slack_buses]
    return limit not in ("reserve", "power_factor")


def _like_a_mw(form: Form) -> float:
    """In a constraint's own unit. An interface in DC angles has large factors, and is a power already."""
    sizes = {"vm": _LIKE_A_MW["p.u."], "va": _LIKE_A_MW["degrees"]}
    of_power = [abs(factor) for (quantity, _), factor in form.factors.items() if quantity not in sizes]
    of_voltage = [abs(factor) * sizes.get(quantity, 0.0) for (quantity, _), factor in form.factors.items()]
    return max(of_power) if of_power else min(max(of_voltage), 1.0)


def _corridor(case: Case, limit: str, element: int) -> str:
    """Parallel branches that both bind share one multiplier, and relaxing only one of them saves nothing."""
    if not element or limit not in ("flow_from", "angmin", "angmax"):
        return str(element)
    ends = [case.branch[end].iloc[element - 1] for end in ("from_bus", "to_bus")]
    return str(sorted(ends) if limit == "flow_from" else ends)


def _words(relaxation: Relaxation, name: str, unit: str) -> str:
    limit, rows, amount = relaxation
    verb = "widen" if limit == "capability" or not rows else "lower" if limit.endswith("min") else "raise"
    if rows[1:]:
        name = name.replace(f"branch {rows[0]} ", f"branches {', '.join(map(str, rows[:-1]))} and {rows[-1]} ")
    return f"{verb} {name} by {amount:.3g} {unit}".rstrip() + " each" * (len(rows) > 1)


def _solved_savings(result: Result, relaxations: list[Relaxation]) -> list[float]:
    """Against a solve that only goes on from the result, so that what it had left to gain is not counted."""
    outages = ContingencyList.of_table(result.outages[~result.outages["dropped"]])

    def solved(case: Case, options: dict[str, Any]) -> Result:
        posed = Options.of_problem(options).to_dict() | {
            name: options[name] for name in ("n_jobs", "slack_cost_all_scenarios") if name in options
        }
        again = solve(case, contingencies=outages, warm_start=result, progress=False, **posed)
        if again.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        return again

    def merit(each: Result) -> float:
        return each.objective + each.penalty if each.has_prices and each.n_diverged == before.n_diverged else np.nan

    before = solved(result.case, result.options)
    return [merit(before) - merit(solved(*relaxed(result, each))) for each in relaxations]


def reinforcements(result: Result, step: float = 1.0, *, check: int = 0) -> pd.DataFrame:
    """The limits that hold an optimum back, ranked by the `saving` from relaxing each in all scenarios.

    Each moves by `step` MW, MVAr or MVA, or by as many thousandths of a p.u. or radian. The saving is that of objective
    plus penalty, in $/h unless the objective is your own. It is a slope, which holds until another limit binds. The
    first `check` entries are solved again, which gives their `solved_saving`.
    """
    _check(result)
    check_positive("step", step)
    check = check_count("check", check, 0)
    case, goal, table = result.case, Goal.of(result.case, result.options), _by_scenario(result)
    corridors = [_corridor(case, *each) for each in zip(table["limit"], table["element"], strict=True)]
    entries = []
    for (limit, _), own in table.assign(corridor=corridors).groupby(["limit", "corridor"]):
        rows, unit = tuple(sorted(set(own["element"].tolist()) - {0})), own["unit"].iloc[0]
        element = min(rows, default=0)
        if _can_move(result, goal, str(limit), element):
            amount = step * (_LIKE_A_MW.get(unit, 1.0) if rows else _like_a_mw(goal.constraints[str(limit)].form))
            saving = amount * own["multiplier"].sum()
            entries.append((saving, limit, element, amount, unit, own["contingency"].nunique(), rows))
    kinds = {
        "saving": float,
        "limit": str,
        "element": int,
        "amount": float,
        "unit": str,
        "scenarios": int,
        "rows": object,
    }
    ranked = pd.DataFrame(entries, columns=list(kinds)).astype(kinds)
    ranked = ranked[ranked["saving"] > _NEGLIGIBLE * np.abs(ranked["saving"]).max()]
    ranked = ranked.sort_values("saving", ascending=False, kind="stable", ignore_index=True)

    relaxations = list(map(Relaxation, ranked["limit"], ranked["rows"], ranked["amount"]))
    words = list(map(_words, relaxations, limit_names(case, ranked), ranked["unit"]))
    ranked.insert(0, "description", pd.array(words, dtype=str))
    ranked.insert(4, "bus", limit_buses(case, ranked))
    if check:
        solved = _solved_savings(result, relaxations[:check]) if relaxations else []
        ranked.insert(2, "solved_saving", pd.Series(solved, dtype=float))
    ranked.attrs |= {"case": case.name, "in_dollars": goal.is_plain_cost}
    return ranked.replace({"limit": {"flow_from": "rating"}})
