"""The gencost of a net, from its `poly_cost` and `pwl_cost`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from workbench.casefiles.costs import PIECEWISE, POLYNOMIAL
from workbench.casefiles.pandapower.library import Net, flags, numbers
from workbench.casefiles.pandapower.units import SIGNS, sends_forward
from workbench.casefiles.psse.omissions import listed
from workbench.support.errors import CaseError

_DRAWING = ("load", "storage", "dcline")  # their costs go with the power that they draw
_COEFFICIENTS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}


def _priced_rows(net: Net, gen: pd.DataFrame) -> dict[str, int]:
    """By element. `runopp` counts no cost of a fixed injection, and prices a DC line at its `from_bus`."""
    rows = {element: row for row, element in enumerate(gen["element"])}
    for name in SIGNS:
        for index in net[name].index[~flags(net[name], "controllable")]:
            rows.pop(f"{name} {index}", None)
    for index in net.dcline.index[sends_forward(net.dcline)]:
        rows[f"dcline {index}"] -= len(net.dcline)
    return rows


def _sign(table: str, power: str) -> float:
    return -1.0 if table in _DRAWING and (table, power) != ("dcline", "q") else 1.0


def _piecewise(segments: list[list[float]], sign: float, place: str) -> list[float]:
    """Each segment is its two ends and a slope. The first one leads through the origin."""
    lower, upper, slope = np.array(segments, dtype=float).reshape(-1, 3).T
    if not len(slope) or (lower[1:] != upper[:-1]).any():
        raise CaseError(f"{place}: each segment of a piecewise-linear cost must begin where the one before ends.")
    cost = np.cumsum([lower[0] * slope[0], *((upper - lower) * slope)])
    points = np.column_stack([sign * np.append(lower[0], upper), cost])
    return [PIECEWISE, 0.0, 0.0, len(points), *(points if sign > 0 else points[::-1]).ravel()]


def _costs(net: Net, source: str) -> Iterator[tuple[str, str, list[float]]]:
    """The element, "p" or "q", and a row of gencost."""
    poly = net.poly_cost
    for power, names in _COEFFICIENTS.items():
        coefficients = np.column_stack([numbers(poly, name, 0.0) for name in names])
        for table, index, own in zip(poly["et"], poly["element"], coefficients, strict=True):
            if own.any():
                yield f"{table} {index:.0f}", power, [POLYNOMIAL, 0.0, 0.0, 3.0, *(_sign(table, power) * own)]
    for table, index, power, segments in net.pwl_cost[["et", "element", "power_type", "points"]].to_numpy():
        element = f"{table} {index:.0f}"
        yield element, power, _piecewise(segments, _sign(table, power), f"{source}: {element}")


def gencost(net: Net, gen: pd.DataFrame, source: str) -> np.ndarray:
    """As for `runopp`, a net without any costs pays 1 for each MW."""
    priced = _priced_rows(net, gen)
    rows: dict[int, list[float]] = {}
    if not (len(net.poly_cost) or len(net.pwl_cost)):
        paying = [*priced.values(), *np.flatnonzero(gen["element"].str.startswith("dcline"))]
        rows = {row: [POLYNOMIAL, 0.0, 0.0, 2.0, 1.0, 0.0] for row in paying}
    for element, power, cost in _costs(net, source):
        if element in priced:
            row = priced[element] + len(gen) * (power == "q")
            if row in rows:
                raise CaseError(f"{source}: {element} has more than one cost for its {power.upper()}.")
            rows[row] = cost
    has_reactive = max(rows, default=0) >= len(gen)
    matrix = np.zeros((len(gen) * (1 + has_reactive), max(map(len, rows.values()), default=4)))
    matrix[:, 0] = POLYNOMIAL
    for row, values in rows.items():
        matrix[row, : len(values)] = values
    return matrix


def cost_notes(net: Net) -> Iterator[str]:
    """Where `runopp` departs from pandapower's own description of costs."""

    def named(costs: pd.DataFrame) -> str:
        return listed(f"{table} {index:.0f}" for table, index in zip(costs["et"], costs["element"], strict=True))

    poly, pwl = (costs[costs["et"].isin(_DRAWING)] for costs in (net.poly_cost, net.pwl_cost))
    even = [names[k] for names in _COEFFICIENTS.values() for k in (0, 2)]
    if elements := named(poly[np.any([flags(poly, name) for name in even], axis=0)]):
        yield f"as in runopp, the quadratic and constant costs of what draws power count negative: {elements}"
    if elements := named(pwl[np.array([len(segments) > 1 for segments in pwl["points"]], dtype=bool)]):
        yield f"unlike in runopp, the segments of these costs go by the power that is drawn: {elements}"
