"""pandapower's bundled networks beside `runpp` and `runopp`, as the tables of docs/pandapower.md.

It needs the extra [pandapower]. Name some networks to run only those. Times are CPU seconds, conversion included.
"""

import inspect
import logging
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from copy import deepcopy
from time import process_time
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
from measure import target

import workbench as wb

LIMIT = 20  # seconds, for a solve and for each start of runopp
UNRATED = 99.999  # MVA; what transformers without a rating were given when these networks were converted


def networks() -> Iterator[tuple[str, Any]]:
    for name, make in inspect.getmembers(pp.networks, inspect.isfunction):
        parameters = inspect.signature(make).parameters.values()
        needs_input = any(each.default is each.empty and each.kind == each.POSITIONAL_OR_KEYWORD for each in parameters)
        if make.__module__.startswith("pandapower.networks") and not needs_input and name in (sys.argv[1:] or [name]):
            yield name, make()


def timed(task: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = process_time()
    return task(*arguments, **options), process_time() - began


def voltages(net: Any) -> np.ndarray:
    return np.nan_to_num(net.res_bus["vm_pu"] * np.exp(1j * np.radians(net.res_bus["va_degree"])))


def runpp(net: Any) -> np.ndarray:
    """The complex voltages in p.u., which are 0 at a bus without supply."""
    net = deepcopy(net)
    pp.runpp(net, max_iteration=30, numba=False)
    return voltages(net)


def flow_departure(name: str, net: Any) -> float:
    flow = wb.power_flow(net)
    try:
        theirs = runpp(net)
    except pp.LoadflowNotConverged:
        print(f"{name}: runpp does not converge, and we {'do' if flow.converged else 'do not'}", flush=True)
        return 0.0
    return np.abs(voltages(flow.to_pandapower(net)) - theirs).max() if flow.converged else np.inf


def _time_is_up(*_: object) -> None:
    raise TimeoutError


def runopp(net: Any, start: str) -> tuple[str, float]:
    signal.signal(signal.SIGVTALRM, _time_is_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, LIMIT)
    try:
        pp.runopp(net, init=start)
    except TimeoutError:
        return "time limit", np.inf
    except pp.OPFNotConverged:
        return "not converged", np.inf
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return "converged", net.res_cost


class Comparison(NamedTuple):
    is_solved: bool
    excess: float  # the share by which we cost more
    departure: float  # of runpp from our state, in p.u.


def compare(name: str, net: Any) -> Comparison:
    """Also prints its row."""
    result, seconds = timed(wb.solve, net, time_limit=LIMIT, progress=False)
    runs = [timed(runopp, deepcopy(net), start) for start in ("flat", "pf")]
    best = min(cost for (_, cost), _ in runs)
    (status, _), their_seconds = min(
        (run for run in runs if run[0][1] <= best + 1e-6 * abs(best)), key=lambda run: run[1]
    )
    cost = result.objective if result.converged else np.inf
    ours, theirs = (f"{each:,.2f}" if each < np.inf else "" for each in (cost, best))
    print(
        f"| {name} | {result.status} | {ours} | {seconds:.2f} | {status} | {theirs} | {their_seconds:.2f} |", flush=True
    )
    solved = result.to_pandapower(net) if result.converged else None
    departure = np.abs(voltages(solved) - runpp(solved)).max() if solved else 0.0
    return Comparison(result.converged, cost / best - 1 if best < np.inf else 0.0, departure)


if __name__ == "__main__":
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    for start in ("flat", "pf"):  # both sides load their kernels
        runopp(pp.networks.case9(), start)
    wb.solve(pp.networks.case9(), progress=False)
    nets = sorted(networks(), key=lambda named: len(named[1].bus))
    flows = [flow_departure(name, net) for name, net in nets]
    rows = []
    for name, net in nets:
        if len(net.poly_cost) or len(net.pwl_cost):
            rows.append(compare(name, net))
            is_unrated = net.trafo["sn_mva"] == UNRATED
            if is_unrated.any() and not rows[-1].is_solved:
                net.trafo.loc[is_unrated, "max_loading_percent"] = np.nan
                rows.append(compare(f"{name}, unrated", net))
    _, excess, written = np.max(rows or [Comparison(False, 0.0, 0.0)], axis=0)
    target(f"largest difference from runpp on {len(nets)} networks, in p.u.", max(flows), at_most=1e-6)
    target("largest difference from runpp on an optimized net, in p.u.", written, at_most=1e-6)
    target("largest share by which we cost more than runopp", excess, at_most=1e-5)
