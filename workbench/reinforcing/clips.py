"""What the limits of units and shunts are worth after outages, where they are clips and have no multiplier.

A MW more room for a unit that an outage drives to its limit acts as a MW less load at its bus, in that outage alone. So
its worth is the slope, by that load, of the outage's limits times their multipliers: one adjoint solve for each outage.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from workbench.casefiles.extras import column
from workbench.gradients import gradient
from workbench.model.goal import Goal, in_service
from workbench.model.response import Response, chosen_response
from workbench.network.network import Network
from workbench.powerflow.flow import PowerFlow
from workbench.powerflow.tables import by_file_row
from workbench.results.prices import BINDING_DISTANCE
from workbench.results.result import Result
from workbench.results.values import value_of
from workbench.terms import Form

Factors = dict[tuple[str, int], float]


def _flow_slopes(after: PowerFlow, row: int, end: str) -> Factors:
    """Of |S| at the "from" or "to" end, or of |S| / vm for a current."""
    branch, (active, reactive) = after.branch.iloc[row - 1], (f"p{end[0]}", f"q{end[0]}")
    size, bus = float(np.hypot(branch[active], branch[reactive])), int(branch[f"{end}_bus"])
    is_current = column(after.case.branch, "branch", "current_limit")[row - 1]
    vm = after.bus.loc[after.bus["bus"] == bus, "vm"].item() if is_current else 1.0
    slopes = {(name, row): branch[name] / size / vm for name in (active, reactive)}
    return slopes | ({("vm", bus): -size / vm**2} if is_current else {})


def _excess_slopes(after: PowerFlow, goal: Goal, limit: str, element: int, bus: int) -> Factors:
    """The tangent of a limit's excess, in the limit's own unit."""
    units, sign = after.gen[after.gen["in_service"]], -1.0 if limit.endswith("min") else 1.0
    if not element:
        constraint = goal.constraints[limit]
        value = value_of(after.case, after, form := in_service(after.case, constraint.form))
        sign = 1.0 if constraint.upper - value < value - constraint.lower else -1.0
        return {key: sign * factor for key, factor in form.factors.items()}
    if limit in ("flow_from", "flow_to"):
        return _flow_slopes(after, element, limit.removeprefix("flow_"))
    if limit in ("angmin", "angmax"):
        return {("va", bus): sign, ("va", int(after.branch["to_bus"].iloc[element - 1])): -sign}
    if limit in ("vmin", "vmax"):
        return {("vm", bus): sign}
    if limit in ("qmin", "qmax"):
        return {("qg", row): sign for row in units.loc[units["bus"] == bus, "row"]}
    if limit == "reserve":
        topology = after.case.topology()
        island = topology.island[topology.gen_bus]
        units = units[island[units.index] == island[element - 1]]
        middle = after.case.gen.loc[units.index, ["pmin", "pmax"]].mean(axis=1).sum()
        return {("pg", row): 1.0 if units["pg"].sum() > middle else -1.0 for row in units["row"]}
    return {("pg", element): sign} if limit in ("pmin", "pmax") else {}


def _supply_prices(after: PowerFlow, goal: Goal, limits: pd.DataFrame) -> np.ndarray:
    """By row of the bus table, what a MW and a MVAr more supply would save in this outage."""
    factors: Factors = defaultdict(float)
    for limit, element, bus, multiplier in limits[["limit", "element", "bus", "multiplier"]].itertuples(index=False):
        for key, slope in _excess_slopes(after, goal, limit, element, bus).items():
            factors[key] += multiplier * slope
    vm, (power, current, impedance) = after.bus[["vm"]].to_numpy(), after.case.zip_loads
    by_load = gradient(after, Form(dict(factors)).to_data()).bus[["pd", "qd"]].to_numpy()  # type: ignore[arg-type]
    return by_load / (power + current * vm + impedance * vm**2)


def _worth(
    result: Result, after: PowerFlow, prices: np.ndarray, response: Response, shares: np.ndarray
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """For each kind of limit: the 0-based rows that this outage drives to it, and what a unit of room saves there."""
    case, near = result.case, BINDING_DISTANCE * result.case.base_mva
    live, bus = after.gen["in_service"].to_numpy(), case.topology().gen_bus
    pg, vm = after.gen["pg"].to_numpy(), after.bus["vm"].to_numpy()
    slipped = vm - result.bus["vm"].to_numpy()
    first_units = np.flatnonzero(live)[np.unique(bus[live], return_index=True)[1]]
    for side, sign in (("max", 1.0), ("min", -1.0)):
        rows = np.flatnonzero(live & (shares > 0) & (sign * (case.gen[f"p{side}"].to_numpy() - pg) < near))
        yield f"p{side}", rows, sign * prices[bus[rows], 0]
        rows = first_units[sign * slipped[bus[first_units]] < -1e-8]
        yield f"q{side}", rows, sign * prices[bus[rows], 1]
        if result.options.get("switched_shunts"):
            least, most, bound = (column(case.bus, "bus", name) for name in ("bs_min", "bs_max", f"bs_{side}"))
            rows = np.flatnonzero((least < most) & (sign * (bound - after.case.bus["bs"].to_numpy()) < near))
            yield f"bs_{side}", rows, sign * prices[rows, 1] * vm[rows] ** 2
    if response.participation == "pmax":  # a larger unit also takes a larger share
        rows = np.flatnonzero(live & (shares > 0) & (case.gen["pmin"] + near < pg) & (pg < case.gen["pmax"] - near))
        yield "share", rows, prices[bus[rows], 0] * (pg - result.gen["pg"].to_numpy())[rows] / shares[rows]


def clip_multipliers(result: Result) -> pd.DataFrame:
    """Rows like those of `multipliers`, which may be negative. The limit "share" is the other effect of a Pmax.

    A corrected state has no clips, and what its units' ranges are worth is not counted.
    """
    found, response = [], chosen_response(result.options.get("response", "held"))
    outaged = result.multipliers[result.multipliers["outage"] != 0]
    if response and len(outaged) and result.options.get("redispatch") is None:
        network, goal = Network(result.case), Goal.of(result.case, result.options)
        shares = by_file_row(response.shares(network), network.gen_rows, result.gen)
        for label, limits in outaged.groupby("contingency"):
            after = result.post_outage(label)
            if after.converged:
                for limit, rows, worth in _worth(result, after, _supply_prices(after, goal, limits), response, shares):
                    found += [(label, limit, row + 1, each) for row, each in zip(rows, worth, strict=True)]
    table = pd.DataFrame(found, columns=["contingency", "limit", "element", "multiplier"])
    return table.astype({"element": int, "multiplier": float}).dropna()
