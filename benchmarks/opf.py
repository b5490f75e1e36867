"""OPF on real grids: both methods against MATPOWER's optimum, and against PYPOWER's time."""

from pathlib import Path

import pandas as pd
from measure import fastest, load_kernels, solve_alone, target
from pypower.api import ppoption, runopf

import workbench as wb

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "tests" / "reference" / "opf.csv", index_col="case")[
    "opf_objective"
]
ROUTES = {"full": {"method": "full"}, "native": {"engine": "native"}, "adaptive": {"lumping": "adaptive"}}


def error(result: wb.Result) -> float:
    return abs(result.objective / REFERENCE[result.case.name] - 1) if result.converged else float("inf")


if __name__ == "__main__":
    load_kernels()
    errors = []
    for name in ("case89pegase", "case118", "case1354pegase", "case2737sop", "case2869pegase"):
        for label, options in ROUTES.items():
            runs = [wb.solve(name, progress=False, **options) for _ in range(2)]
            result = min(runs, key=lambda run: run.timings["total"])
            errors.append(error(result))
            seconds_taken = result.timings["total"]
            print(f"{name}, {label}: {result.iterations} iterations, {seconds_taken:.2f} s, error {errors[-1]:.0e}")
    native, gigabytes = solve_alone("case9241pegase", engine="native")
    target("largest relative error", max(*errors, error(native)), at_most=1e-5)
    target("GB for case9241pegase, native", gigabytes, at_most=2)

    case = wb.load_case("case1354pegase")
    seconds = {
        label: fastest(lambda o=ROUTES[label]: wb.solve(case, progress=False, **o)) for label in ("full", "native")
    }
    solved: dict = {}
    seconds["PYPOWER"] = fastest(lambda: solved.update(runopf(case.to_dict(), ppoption(VERBOSE=0, OUT_ALL=0))), 1)
    print(f"case1354pegase: {', '.join(f'{label} {time:.2f} s' for label, time in seconds.items())}")
    print(f"PYPOWER: success {solved['success']}, {solved['f']:,.2f} $/h")
    target("native time over full-space time", seconds["native"] / seconds["full"], at_most=1.5)
    timings = wb.solve(case, "full", progress=False).timings
    callbacks = sum(timings[name] for name in ("functions", "gradient", "jacobian", "hessian"))
    target("share of model callbacks in the full-space solve", callbacks / (callbacks + timings["kkt"]), at_most=0.2)
