"""The settings and published numbers of Kardoš, Kourounis and Schenk, USI technical report 2020-1."""

from importlib.resources import files
from typing import Any

import pandas as pd

# tol and the history are the paper's. This feasibility_tol leaves IPOPT's own constraint tolerance at its default.
SETTINGS: dict[str, Any] = {"tol": 1e-2, "feasibility_tol": 1e-2, "fixed_reference_voltage": True}
BFGS_HISTORY = 6

METHODS: dict[str, dict[str, Any]] = {
    "full exact": {"method": "full"},
    "full quasi-Newton": {"method": "full", "hessian": "lbfgs", "bfgs_history": BFGS_HISTORY},
    "reduced quasi-Newton": {"method": "reduced", "hessian": "lbfgs", "bfgs_history": BFGS_HISTORY},
}
OURS: dict[str, dict[str, Any]] = {"native": {"method": "reduced", "engine": "native"}}
ITERATION_LIMIT = 500

# Iterations of the reduced quasi-Newton method on SENSITIVITY_CASE. 500 means that it did not converge.
SENSITIVITY_CASE = "case118"
ITERATIONS_BY_PF_TOL = {5e-14: 128, 5e-13: 135, 5e-12: 211, 5e-11: 261}
ITERATIONS_BY_HISTORY = {6: 128, 15: 72, 20: 81, 30: 60, 35: 61, 40: 57, 45: 61, 50: 56}
ITERATIONS_BY_BARRIER = {None: 128, 1e-2: 500, 5e-2: 481, 9e-2: 311, 1e-1: 342, 5e-1: 500, 1.0: 500}

# Milliseconds for three iterations on TIMING_CASE.
TIMING_CASE = "case9241pegase"
MILLISECONDS = pd.DataFrame(
    {
        "reduced quasi-Newton": [20.0, 142.0, 0.0, 1080.0, 12.0, 1260.0],
        "full quasi-Newton": [0.2, 209.0, 0.0, 0.0, 577.0, 793.0],
        "full exact": [0.2, 208.0, 102.0, 0.0, 1440.0, 1750.0],
    },
    index=["gradient", "jacobian", "hessian", "power_flow", "kkt", "total"],
)

# Where the paper makes each claim, and what it says. Its figures are numbered in their order.
CLAIMS = {
    "timings": (
        "Figure 1",
        "On case9241pegase, three iterations cost much the same by all three methods. The KKT system dominates in the "
        "full space, and the power flow in the reduced space.",
    ),
    "pf_tolerance": (
        "Figure 2",
        "Looser power flows slow the reduced method: case118 takes 128 iterations at 5e-14, and 261 at 5e-11.",
    ),
    "bfgs_history": ("Figure 3", "A longer BFGS history saves iterations: 128 with 6 updates, and 56 with 50."),
    "barrier": ("Figure 4", "The monotone barrier needs 311 iterations or more, where the adaptive one needs 128."),
    "case13659pegase-10": (
        "Figure 5",
        "On case13659pegase with ten outages, the full space takes 46 iterations with the exact Hessian. L-BFGS takes "
        "many more, but finds the cost and feasibility about as soon.",
    ),
    "case1354pegase-5": (
        "Figure 6",
        "The same holds on case1354pegase with five outages, where the exact Hessian takes 18.",
    ),
    "case118": (
        "Figure 7",
        "On case118 the full space takes 13 iterations with the exact Hessian and 150 with L-BFGS, and the reduced "
        "space 157 with L-BFGS.",
    ),
    "fast-decoupled": ("Text, on Figure 2", "That sensitivity may rule out the fast-decoupled power flow."),
    "lumping": ("Text, on lumping", "Lumps save adjoint solves, but are nearly nonsmooth, which hampers convergence."),
    "pegase": (
        "Text, on PEGASE",
        "The reduced method does not converge on the PEGASE grids, with or without lumps. The cause is either the "
        "approximate Hessian or the reduced space itself.",
    ),
}


def trajectories(case_name: str, outages: int) -> dict[str, pd.DataFrame]:
    """The trajectories that the paper gives for this problem, by method. Its outage lists are unpublished."""
    with (files("workbench.studies") / "paper_trajectories.csv").open() as file:
        table = pd.read_csv(file)
    table = table[(table["case"] == case_name) & (table["outages"] == outages)]
    return {str(label): rows.reset_index(drop=True) for label, rows in table.groupby("label", sort=False)}
