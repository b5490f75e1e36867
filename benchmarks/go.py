"""Solve every GO scenario under a folder with the command, and score its files: `python benchmarks/go.py FOLDER`.

If the folder has a `scores.csv` with the columns `scenario` and `objective`, those are the scores to beat.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pandas as pd
from measure import load_kernels, target

import workbench as wb

THREADS, TIME_LIMIT = 2, 600
SMALL = 800  # buses


def run_command(scenario: Path, output: str) -> tuple[str, float, float]:
    """Its status, its seconds from the start of Python, and its peak memory in GB."""
    options = ["--output", output, "--n-jobs", str(THREADS), "--time-limit", str(TIME_LIMIT), "--json", "--no-progress"]
    began = perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "workbench", "go", "solve", scenario, *options], stdout=subprocess.PIPE
    ) as command:
        printed, usage = command.stdout.read(), os.wait4(command.pid, 0)[2]
    return json.loads(printed)["status"], perf_counter() - began, usage.ru_maxrss * 1024 / 1e9


def measured(scenario: Path) -> dict[str, object]:
    with TemporaryDirectory() as output:
        status, seconds, gigabytes = run_command(scenario, output)
        score = wb.go.score(scenario, output)
    row = {"outages": len(score.table), "status": status, "feasible": score.feasible, "objective": score.objective}
    return row | {"cost": score.cost, "seconds": seconds, "gigabytes": gigabytes}


def plain_opf(scenario: Path) -> dict[str, object]:
    """Its dispatch too gets the cheapest actions after each outage."""
    case, contingencies, options = wb.go.pose(scenario)
    plain = wb.solve(case, switched_shunts=True, progress=False)
    rules = {name: value for name, value in options.items() if name not in ("engine", "tol")}
    penalty = wb.screen(plain, contingencies, n_jobs=THREADS, progress=False, **rules).penalty
    return {"buses": len(case.bus), "plain_opf": plain.objective, "its_score": plain.objective + penalty}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    load_kernels()
    scenarios = {str(path.parent.relative_to(folder)): path.parent for path in sorted(folder.rglob("*.con"))}
    table = pd.DataFrame({name: measured(path) for name, path in scenarios.items()}).T
    table = table.join(pd.DataFrame({name: plain_opf(path) for name, path in scenarios.items()}).T).infer_objects()
    if (folder / "scores.csv").exists():
        table["to_beat"] = pd.read_csv(folder / "scores.csv", index_col="scenario")["objective"]
        ratios = (table["objective"] / table["to_beat"]).dropna()
        target("objective over the score to beat, at worst", ratios.max(), at_most=1.01)
        target("the same, in the geometric mean", np.exp(np.log(ratios).mean()), at_most=1)
    target("share of the solutions that are feasible", table["feasible"].mean(), at_least=1)
    target(f"seconds, up to {SMALL} buses", table["seconds"][table["buses"] <= SMALL].max(), at_most=30)
    target("seconds, any size", table["seconds"].max(), at_most=TIME_LIMIT)
    target("gigabytes", table["gigabytes"].max(), at_most=4)
    print(table.to_string(float_format="{:,.2f}".format))
