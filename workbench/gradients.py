"""`gradient`: how any term changes with every load and every control, by one adjoint solve."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.formulations.reduced import FlowSettings, ReducedProblem
from workbench.model.dispatch import share_reactive
from workbench.model.goal import Entries, Goal
from workbench.model.pairs import Pairs
from workbench.network.network import Network
from workbench.powerflow.flow import PowerFlow
from workbench.powerflow.tables import as_switched, by_file_row
from workbench.results.result import Result
from workbench.results.values import linear_values, value_of
from workbench.security.operating_point import operating_point
from workbench.support.errors import OptionError
from workbench.support.table import numbered
from workbench.support.timings import Timings
from workbench.terms import COST, Form, Term, as_form


@dataclass(frozen=True, eq=False)
class Slopes:
    """The term's `value`, and its change for a MW of `pd` or `pg`, a MVAr of `qd`, or a p.u. of `vg`.

    The slack makes up for every change, so its own `pg` has the slope 0. The units of a bus share one `vg`.
    """

    value: float
    bus: pd.DataFrame
    gen: pd.DataFrame


def _tangent(solved: Result | PowerFlow, form: Form) -> dict[tuple[str, int], float]:
    """The factors of the linear form that has the same slopes here."""
    factors: dict[tuple[str, int], float] = defaultdict(float, form.factors)
    values = linear_values(solved.case, solved, [squared for _, squared in form.squares])
    for (weight, squared), value in zip(form.squares, values.tolist(), strict=True):
        for key, factor in squared.factors.items():
            factors[key] += 2 * weight * value * factor
    return factors


def _share_plants(network: Network, factors: dict[tuple[str, int], float], regulated: np.ndarray) -> None:
    """In a power flow, the units of a bus share a change of its reactive power by their ranges."""
    rows = (network.gen_rows + 1).tolist()
    given = np.array([factors.pop(("qg", row), 0.0) for row in rows]) * regulated[network.gen_bus]
    total, limits = network.at_buses(network.gen_power("pg", "qg"))[:, 1], network.gen_power("qmin", "qmax").T
    above, below = (share_reactive(total + step, network.gen_bus, *limits) for step in (1e-4, -1e-4))
    of_plant = np.bincount(network.gen_bus, given * (above - below) / 2e-4)[network.gen_bus]
    factors |= {("qg", row): factor for row, factor in zip(rows, of_plant.tolist(), strict=True) if factor}


def gradient(solved: Result | PowerFlow, term: Term | str) -> Slopes:
    """The slopes of a term at a result or a power flow, while all other loads and controls stay as they are."""
    if not isinstance(solved, Result | PowerFlow):
        raise OptionError(f"gradient takes a result or a power flow, not {type(solved).__name__}.")
    case, form = solved.case, as_form(term, "The term")
    Entries(case, [form, *(squared for _, squared in form.squares)])  # refuses what is unknown or offline
    if COST in form.factors:
        case.validate(opf=True)
    network, factors = (
        Network(solved.to_case() if solved.converged else as_switched(case, solved.bus)),
        _tangent(solved, form),
    )
    _share_plants(
        network, factors, network.regulated_in_file if isinstance(solved, PowerFlow) else network.has_generator
    )
    model, point = operating_point(network, solved, goal=Goal(Form(factors)))
    if point is None:
        raise OptionError(f"This state of {case.name} solves no power flow, so it has no gradient.")
    problem, controls = ReducedProblem(Pairs(model), FlowSettings(), Timings()), model.controls(point)
    at = problem.point(controls[problem.free], point.state[None], model.row_values(controls, point.state))

    hinges = np.where(np.isfinite(model.rows.price) & (at.values > model.rows.upper[0]), model.rows.price, 0.0)
    by_load, by_control = problem.derivatives(at).sensitivities(hinges)
    vm, (power, current, impedance) = point.state[:, 1:], case.zip_loads
    by_load *= (power + current * vm + impedance * vm**2) / case.base_mva
    by_row = np.bincount(model.control_rows, by_control, len(model.rows))
    by_unit = {"pg": by_row[model.dispatch_rows[: network.n_gen]] / case.base_mva, "vg": by_row[network.gen_bus]}
    loads = {
        name: by_file_row(by_load[:, k], network.bus_rows, case.bus, np.nan) for k, name in enumerate(("pd", "qd"))
    }
    units = {name: by_file_row(slopes, network.gen_rows, case.gen) for name, slopes in by_unit.items()}
    tables = case.bus[["bus"]].assign(**loads), case.gen[["bus"]].assign(**units)
    return Slopes(value_of(case, solved, form), *map(numbered, tables))
