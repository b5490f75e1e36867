"""Which method and engine to use, and whether they fit in memory."""

from typing import NamedTuple

import numpy as np
import psutil

from workbench.engines.options import Options
from workbench.lumping import lumpable
from workbench.model.model import Model
from workbench.model.pairs import Pairs
from workbench.support.errors import OptionError

# Seconds for one native iteration's worth of progress, fitted to `benchmarks/opf.py`. Only their ratios matter.
_NATIVE_PER_CONTROL_AND_BLOCK = 4e-9
_NATIVE_PER_CUBED_CONTROL = 1.2e-11
_FULL_PER_BLOCK = 9e-6

_LARGEST_FULL_FALLBACK = 200_000  # buses times scenarios; beyond it a second attempt would take hours
_IPOPT_BYTES_PER_ENTRY = 120  # IPOPT and MUMPS keep several indexed copies of each dense entry


class Route(NamedTuple):
    method: str
    engine: str


NATIVE, FULL, REDUCED_IPOPT = Route("reduced", "native"), Route("full", "ipopt"), Route("reduced", "ipopt")


def uses_working_set(options: Options) -> bool:
    lumps = options.lumps
    if lumps and lumps.adaptive:
        return True
    return options.working_set if options.working_set is not None else options.method != "full" and not lumps


def _dense_bytes(route: Route, model: Model, outages: int, options: Options) -> float:
    if route == FULL:
        return 0.0
    controls = float(np.count_nonzero(model.lower < model.upper))
    pairs = Pairs(model)
    rows = np.count_nonzero(pairs.limited & ~lumpable(pairs, options.lumps) if options.lumps else pairs.limited)
    outage_rows = 0 if uses_working_set(options) else outages * rows
    if route == NATIVE:
        return 8 * controls * (2.5 * controls + 3 * outage_rows)
    return (
        _IPOPT_BYTES_PER_ENTRY * controls * (rows + outage_rows + (controls / 2 if options.hessian == "exact" else 0))
    )


def _reduced_is_faster(model: Model, outages: int) -> bool:
    """The full space grows faster than linearly with scenarios, and the reduced space hardly at all."""
    controls, blocks = float(np.count_nonzero(model.lower < model.upper)), len(model.grid.lu_column)
    native = _NATIVE_PER_CONTROL_AND_BLOCK * controls * blocks + _NATIVE_PER_CUBED_CONTROL * controls**3
    return native < _FULL_PER_BLOCK * blocks * (1 + outages) ** 1.5


def choose_routes(model: Model, outages: int, options: Options) -> list[Route]:
    """The route to take and, for method="auto", the one to fall back to."""
    needs_ipopt = options.engine == "ipopt" or options.hessian == "lbfgs" or bool(options.ipopt_options)
    reduced = REDUCED_IPOPT if needs_ipopt else NATIVE
    if options.method == "full":
        return [FULL]
    if options.method == "reduced" or options.engine == "native" or options.lumps or options.pf_method != "newton":
        routes = [reduced]
    elif (reduced == NATIVE or options.hessian == "lbfgs") and _reduced_is_faster(model, outages):
        affordable = not outages or model.network.n_bus * (1 + outages) <= _LARGEST_FULL_FALLBACK
        routes = [reduced, FULL] if affordable else [reduced]
    else:
        routes = [FULL, reduced]

    needed, available = _dense_bytes(reduced, model, outages, options), psutil.virtual_memory().available
    if needed <= available:
        return routes
    if options.method == "auto" and FULL in routes:
        return [FULL]
    native_fits = _dense_bytes(NATIVE, model, outages, Options()) <= available
    raise OptionError(
        f"The reduced problem of {model.network.case.name} is dense, and on the {reduced.engine} engine it needs about "
        f"{needed / 1e9:.1f} GB of memory where {available / 1e9:.1f} GB is free. Use method='full', which is sparse"
        + (", or engine='native' with its default working set." if native_fits else ".")
    )
