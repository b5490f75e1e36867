"""Security runs on one thread, beside another checkout: `python benchmarks/rounds.py FOLDER`.

The targets are against commit 8ad4543. Make its folder with `git worktree add FOLDER 8ad4543`.
"""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from measure import fastest, load_kernels, target

import workbench as wb

EMERGENCY = {"post_outage_rating": 1.2, "post_outage_voltage": 0.05}
PRICED = {"violation_price": 100}
PROBLEMS = {
    "case30": {"contingencies": [10, "G2"]} | PRICED,
    "case118": {},
    "pglib_opf_case73_ieee_rts": PRICED,
    "case300": PRICED | EMERGENCY,
    "pglib_opf_case500_goc": EMERGENCY,
    "case1354pegase": {"drop_insecure": True} | EMERGENCY,
}
LARGE = "case_ACTIVSg2000"


def measured(case: str, options: dict[str, object]) -> dict[str, object]:
    loaded = wb.load_case(case)
    with warnings.catch_warnings(action="ignore"):  # case300 has no ratings to relax
        result = wb.solve(loaded, progress=False, **{"contingencies": "all", "response": "automatic"} | options)
    counts = result.outages["status"].value_counts()
    return {
        "total": round(result.objective + result.penalty, 2),
        "violated": int(counts.get("violated", 0)),
        "diverged": int(counts.get("diverged", 0)),
        "rounds": len(result.rounds) - 1 if hasattr(result, "rounds") else int(result.history["round"].max()),
        "stop_reason": getattr(result, "stop_reason", ""),
        "seconds": round(result.timings["total"], 2),
    }


def in_checkout(folder: Path) -> dict[str, dict[str, float]]:
    command, environment = [sys.executable, __file__], os.environ | {"PYTHONPATH": str(folder.resolve())}
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


if __name__ == "__main__":
    load_kernels()
    ours = {case: measured(case, options) for case, options in PROBLEMS.items()}
    if len(sys.argv) == 1:
        print(json.dumps(ours))
        sys.exit()
    theirs = in_checkout(Path(sys.argv[1]))
    ratios = [theirs[case]["seconds"] / ours[case]["seconds"] for case in PROBLEMS]
    for case, ratio in zip(PROBLEMS, ratios, strict=True):
        print(f"{case}\n  here:  {ours[case]}\n  there: {theirs[case]}")
        target(f"{case}, speed over the other checkout", ratio, at_least=1.5)
    target("the same, in the geometric mean", np.exp(np.log(ratios).mean()), at_least=4)

    loaded = wb.load_case(LARGE)
    large, yardstick = measured(LARGE, PRICED), fastest(lambda: wb.solve(loaded, "full", progress=False), 2)
    print(f"{LARGE}: {large}; its OPF in the full space takes {yardstick:.2f} s")
    ratio = large["seconds"] / yardstick if large["stop_reason"] == "converged" else np.inf
    target(f"{LARGE}, time over that OPF", ratio, at_most=40)
