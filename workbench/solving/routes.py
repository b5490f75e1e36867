"""Which method and engine to use, and whether they fit in memory."""

import numpy as np

from workbench.engines.engine import FULL, NATIVE, REDUCED_IPOPT, Route
from workbench.engines.ipopt.driver import HOW_TO_INSTALL, ipopt_is_installed
from workbench.engines.native.steps.choice import step_costs
from workbench.engines.options import Options
from workbench.lumping import lumpable
from workbench.model.model import Model
from workbench.model.pairs import Pairs
from workbench.support.errors import OptionError
from workbench.support.memory import available_memory

# Seconds for one iteration's worth of progress through IPOPT, fitted to `benchmarks/opf.py`. Only their ratios matter.
_REDUCED_PER_CONTROL_AND_BLOCK, _REDUCED_PER_CUBED_CONTROL, _FULL_PER_BLOCK = 4e-9, 1.2e-11, 9e-6
_LARGEST_FULL_FALLBACK = 200_000  # buses times scenarios; beyond it a second attempt would take hours
_IPOPT_BYTES_PER_ENTRY = 120  # IPOPT and MUMPS keep several indexed copies of each dense entry


def choose_routes(model: Model, outages: int, options: Options) -> list[Route]:
    """The route to take and, for method="auto", the one to fall back to."""
    routes = _wanted_routes(model, outages, options)
    if routes[0] != NATIVE and not ipopt_is_installed():
        raise OptionError(f"These options need IPOPT, which is not installed. {HOW_TO_INSTALL}")
    reduced = next((route for route in routes if route != FULL), None)
    if reduced is None:
        return routes
    needed, available = _bytes(reduced, model, outages, options), available_memory()
    if needed <= available:
        return routes
    if FULL in routes and ipopt_is_installed():
        return [FULL]
    native_fits = _bytes(NATIVE, model, outages, Options()) <= available
    raise OptionError(
        f"The reduced problem of {model.network.case.name} needs about {needed / 1e9:.1f} GB of memory on the "
        f"{reduced.engine} engine with these options, and {available / 1e9:.1f} GB is free. Use method='full'"
        + (", or engine='native' with its default step and working set." if native_fits else ".")
    )


def _wanted_routes(model: Model, outages: int, options: Options) -> list[Route]:
    needs_ipopt = options.engine == "ipopt" or options.hessian == "lbfgs" or bool(options.ipopt_options)
    reduced = REDUCED_IPOPT if needs_ipopt else NATIVE
    if options.method == "full":
        return [FULL]
    if outages and options.needs_the_reduced_space:
        return [reduced]
    if options.method == "reduced" or options.engine == "native" or options.lumps or options.pf_method != "newton":
        return [reduced]
    if reduced == NATIVE or (options.hessian == "lbfgs" and _reduced_is_faster(model, outages)):
        affordable = not outages or model.network.n_bus * (1 + outages) <= _LARGEST_FULL_FALLBACK
        return [reduced, FULL] if affordable else [reduced]
    return [FULL, reduced]


def _reduced_is_faster(model: Model, outages: int) -> bool:
    """The full space grows faster than linearly with scenarios, and the reduced space hardly at all."""
    controls, blocks = float(np.count_nonzero(model.lower < model.upper)), len(model.grid.lu_column)
    reduced = _REDUCED_PER_CONTROL_AND_BLOCK * controls * blocks + _REDUCED_PER_CUBED_CONTROL * controls**3
    return reduced < _FULL_PER_BLOCK * blocks * (1 + outages) ** 1.5


def _bytes(route: Route, model: Model, outages: int, options: Options) -> float:
    """At the least: a working set starts empty."""
    if route == NATIVE and (options.uses_working_set or not outages):
        rows = outage_rows = 0
    else:
        pairs = Pairs(model)
        rows = int((pairs.limited & ~lumpable(pairs, options.lumps) if options.lumps else pairs.limited).sum())
        outage_rows = 0 if options.uses_working_set else outages * rows
    if route == NATIVE:
        costs = step_costs(model, outage_rows, outages)
        return min(cost.bytes for step, cost in costs.items() if options.step in ("auto", step))
    controls = float(np.count_nonzero(model.lower < model.upper))
    hessian_rows = controls / 2 if options.hessian == "exact" else 0
    return _IPOPT_BYTES_PER_ENTRY * controls * (rows + outage_rows + hessian_rows)
