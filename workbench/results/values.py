"""The value of a term, from the tables of a result or a power flow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.model.costs import hinged
from workbench.model.goal import Entries, Goal
from workbench.support.errors import CaseError
from workbench.terms import COST, QUANTITIES, Form

CONSTRAINT_COLUMNS = {"value": float, "lower": float, "upper": float, "price": float, "after_outages": bool}


def generation_cost(case: Case, gen: pd.DataFrame) -> float:
    """In $/h; NaN for a case without usable costs."""
    live = gen["in_service"].to_numpy()
    try:
        active, reactive = case.costs(live)
    except CaseError:
        active = reactive = None
    if active is None:
        return np.nan
    priced = [(active, gen["pg"].to_numpy()), *([(reactive, gen["qg"].to_numpy())] if reactive else [])]
    return float(sum(hinged(costs[row], 1.0).at(power[row]) for costs, power in priced for row in np.flatnonzero(live)))


def linear_values(case: Case, tables: Any, forms: Sequence[Form]) -> np.ndarray:
    """Less any cost and squares. What is offline carries no power, and an isolated bus has no voltage."""
    entries = Entries(case, forms, offline=True)
    values = np.zeros(len(entries.factor))
    for quantity in set(entries.quantity.tolist()):
        own, table = entries.of(quantity), QUANTITIES[quantity][0]
        if table:
            values[own] = getattr(tables, table)[quantity].to_numpy()[entries.place[own]]
        else:
            values[own] = tables.branch[["pf", "pt"]].to_numpy().sum()
    return entries.constant + np.bincount(entries.form, entries.factor * values, len(forms))


def value_of(case: Case, tables: Any, form: Form) -> float:
    linear, *squared = linear_values(case, tables, [form, *(each for _, each in form.squares)])
    cost = form.factors[COST] * generation_cost(case, tables.gen) if COST in form.factors else 0.0
    return float(linear + cost + np.dot([weight for weight, _ in form.squares], np.square(squared)))


def constraint_table(
    goal: Goal, values: Sequence[float] | np.ndarray = (), prices: Sequence[float] = ()
) -> pd.DataFrame:
    constraints = goal.constraints.values()
    rows = [
        (value, each.lower, each.upper, price, each.holds_after_outages)
        for each, value, price in zip(constraints, values, prices, strict=True)
    ]
    names = pd.Index(list(goal.constraints), dtype=str, name="name")
    return pd.DataFrame(rows, names, list(CONSTRAINT_COLUMNS)).astype(CONSTRAINT_COLUMNS)
