"""The checks of the tour."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from workbench.lumping import log_sum_exp
from workbench.powerflow.flow import PowerFlow
from workbench.reduced_space import ReducedSpace
from workbench.results.result import Result

_CHECKED_CONTROLS = 12
_STEP = 1e-5


def gradient_check(space: ReducedSpace) -> pd.DataFrame:
    """The adjoint gradient of the cost beside central differences, for up to a dozen controls."""
    u = space.start
    checked = np.linspace(0, len(u) - 1, min(len(u), _CHECKED_CONTROLS)).astype(int)
    steps = _STEP * (np.arange(len(u)) == checked[:, None])
    differences = [(space.objective(u + step) - space.objective(u - step)) / (2 * _STEP) for step in steps]
    controls, slopes = space.controls.iloc[checked], space.gradient(u)[checked]
    return controls[["quantity", "element"]].assign(adjoint=slopes, finite_difference=differences, bus=controls["bus"])


def lump_bounds(flow: PowerFlow, alphas: Sequence[float] = (0.3, 0.1, 0.03, 0.01)) -> pd.DataFrame:
    """The lump of h = loading² − 1 over the rated branches, or of vm − vmax if there are none, for several α."""
    h = (flow.branch["loading"] ** 2 - 1).dropna()
    h = h if len(h) else (flow.bus["vm"] - flow.case.bus["vmax"]).dropna()
    rows = [
        (alpha, h.max(), log_sum_exp(h, alpha)[0].item(), h.max() + alpha * np.log(len(h)))
        for alpha in alphas
        if len(h)
    ]
    return pd.DataFrame(rows, columns=["alpha", "largest", "lump", "upper_bound"])


def conclusions(flow: PowerFlow, gradients: pd.DataFrame, opf: Result, secured: Result) -> list[str]:
    error = (gradients["adjoint"] - gradients["finite_difference"]).abs().max() / gradients["adjoint"].abs().max()
    lines = [
        f"The power flow loses {flow.losses:.2f} MW." if flow.converged else "The file's own power flow diverges.",
        f"Adjoint and finite differences agree to {error:.0e} of the largest entry."
        if len(gradients)
        else "No control is free.",
    ]
    if opf.converged:
        lines.append(
            f"The OPF costs {opf.objective:,.2f} $/h, "
            f"at prices from {opf.bus['lmp'].min():.2f} to {opf.bus['lmp'].max():.2f} $/MWh."
        )
    else:
        lines.append(f"The OPF ends as {opf.status}. {opf.message}")
    extra = ""
    if secured.cost_of_security is not None:
        extra = f" and costs {secured.cost_of_security:,.2f} $/h more, with {secured.n_diverged} diverged"
    dropped = secured.outages["dropped"].sum()
    given_up = f" It leaves out {dropped} more that it could not secure." if dropped else ""
    return [*lines, f"With {len(secured.outages) - dropped} outages the SCOPF is {secured.status}{extra}.{given_up}"]
