"""The default solve against the full space on the largest grids, and how an iteration grows with the grid."""

from statistics import geometric_mean

import numpy as np
from measure import fastest, load_kernels, solve_alone, target

import workbench as wb
from workbench.network.network import Network

COMPARED = ("case2869pegase", "case9241pegase", "pglib_opf_case9241_pegase", "case13659pegase", "case_ACTIVSg25k")
GROWING = ("case1354pegase", *(name for name in COMPARED if "pglib" not in name), "case_ACTIVSg70k")


def against_full_space(name: str) -> tuple[float, float]:
    """The ratio of times, and the full space's seconds. Ours is timed before and after, and the slower counts."""
    case, results = wb.load_case(name), {}

    def seconds(method: str) -> float:
        return fastest(lambda: results.update({method: wb.solve(case, method, progress=False)}), repeats=1)

    before, full, after = seconds("auto"), seconds("full"), seconds("auto")
    ours, theirs = results["auto"], results["full"]
    difference = ours.objective / theirs.objective - 1
    print(
        f"{name}: full {theirs.status}, {theirs.iterations} iterations, {full:.1f} s; "
        f"auto {ours.status}, {ours.iterations} iterations, {before:.2f} and {after:.2f} s; optimum {difference:+.0e}"
    )
    ratio = full / max(before, after) if ours.converged and abs(difference) < 1e-5 else 0.0
    target(f"{name}, speed over the full space", ratio, at_least=5)
    return ratio, full


def growth(name: str, idle_gigabytes: float) -> float:
    """Prints a row of the table, and returns the peak memory."""
    result, gigabytes = solve_alone(name)
    network = Network(result.case)
    blocks = len(network.grid.lu_column)
    controls = np.count_nonzero(network.has_generator) + network.n_gen - 1
    each = np.median(np.diff(result.history["time"]))
    print(
        f"    {network.n_bus:,} buses, {controls:,} controls, {blocks:,} blocks: {1e3 * each:.0f} ms an iteration, "
        f"{1e6 * each / blocks:.2f} µs and {1e6 * (gigabytes - idle_gigabytes) / blocks:.1f} kB a block"
    )
    return gigabytes if result.converged else np.inf


if __name__ == "__main__":
    load_kernels()
    compared = {name: against_full_space(name) for name in COMPARED}
    ratios = [ratio for ratio, _ in compared.values()]
    target("geometric mean", geometric_mean(ratios) if all(ratios) else 0.0, at_least=7)

    largest, _ = solve_alone("case13659pegase", contingencies="case13659pegase-10")
    print(f"{largest.message} The paper reports 386,107 $/h for its own list.")
    seconds = largest.timings["total"] if largest.converged else np.inf
    target("ten outages over the full space's plain OPF", seconds / compared["case13659pegase"][1], at_most=1.5)

    idle = solve_alone("case9")[1]
    peaks = [growth(name, idle) for name in GROWING]
    target(f"GB for {GROWING[-1]}", peaks[-1], at_most=4)
