"""Screening against lightsim2grid, and SCOPF in the reduced space against the full space."""

import json
import warnings
from pathlib import Path

import numpy as np
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.network import init_from_matpower
from measure import fastest, load_kernels, solve_alone, target

import workbench as wb

REFERENCES = json.loads((Path(__file__).parents[1] / "tests" / "reference" / "scopf.json").read_text())
PEGASE = "case1354pegase"


def lightsim_seconds(case: wb.Case) -> float:
    """Per outage that it solves, with KLU, from the intact solution. It computes voltages only, and checks no limit."""
    with warnings.catch_warnings(action="ignore"):  # it remarks on every phase shifter without a tap
        grid = init_from_matpower(case.to_dict())
    grid.change_algorithm(AlgorithmType.NR_KLU)
    flow = wb.power_flow(case)
    voltages = grid.ac_pf((flow.bus["vm"] * np.exp(1j * np.radians(flow.bus["va"]))).to_numpy(), 20, 1e-8)
    if not np.allclose(np.abs(voltages), flow.bus["vm"], atol=1e-6):
        raise RuntimeError("lightsim2grid solves another grid than we do")
    analysis = ContingencyAnalysisCPP(grid)
    analysis.change_algorithm(AlgorithmType.NR_KLU)
    analysis.add_all_n1()
    return fastest(lambda: analysis.compute(voltages, 20, 1e-8), 1) / analysis.nb_solved()


def screening_seconds(case: wb.Case, n_jobs: int) -> float:
    """Per outage, for the whole call: set-up, power flows, limit checks and the ranked table."""
    seconds = fastest(lambda: wb.screen(case, n_jobs=n_jobs, tol=1e-8, progress=False).table, 5)
    return seconds / len(wb.select_contingencies(case))


def screening() -> None:
    for name in (PEGASE, "case2869pegase"):
        case = wb.load_case(name)
        rounds = [(screening_seconds(case, 1), screening_seconds(case, 2), lightsim_seconds(case)) for _ in range(3)]
        one, two, theirs = np.min(rounds, axis=0)  # taken in turn, so that a slow spell of the machine hits all alike
        print(
            f"{name}, ms an outage: {1e3 * one:.2f}, on two threads {1e3 * two:.2f}, lightsim2grid {1e3 * theirs:.2f}"
        )
        target(f"{name} screening, speed over lightsim2grid", theirs / one, at_least=2)
        target(f"{name} screening, speed of two threads over one", one / two, at_least=1.6)


def against_full_space(case: str, outages: int, at_least: float) -> float:
    (rows,) = [
        entry["branch_rows"] for entry in REFERENCES if (entry["case"], len(entry["branch_rows"])) == (case, outages)
    ]
    full, reduced = (solve_alone(case, method=method, contingencies=rows)[0] for method in ("full", "reduced"))
    speed = full.timings["total"] / reduced.timings["total"] if full.converged and reduced.converged else 0.0
    target(f"{case} with {outages} outages, speed of reduced over full", speed, at_least=at_least)
    return full.timings["total"]


if __name__ == "__main__":
    load_kernels()
    screening()
    against_full_space("case118", 173, at_least=5)
    full_seconds = against_full_space(PEGASE, 20, at_least=15)

    every = wb.select_contingencies(PEGASE)
    (few, few_gb), (many, many_gb), (whole, whole_gb) = (
        solve_alone(PEGASE, contingencies=every.spread(count), n_jobs=2) for count in (100, 1000, len(every))
    )
    finished = whole.status in ("optimal", "insecure")
    target(
        "all outages over the full space's 20, time",
        whole.timings["total"] / full_seconds if finished else np.inf,
        at_most=3,
    )
    target("all outages, GB", whole_gb, at_most=2)
    target("1,000 outages over 100, time", many.timings["total"] / few.timings["total"], at_most=10)
    target("1,000 outages over 100, memory", many_gb / few_gb, at_most=10)
