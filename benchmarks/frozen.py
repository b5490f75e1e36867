"""Totals and times against those of commit 8ad4543, in `frozen.csv`: `python benchmarks/frozen.py [PATTERN]`.

Its times are from another run, so they only give the order of size. Run this after any change to a heuristic.
"""

import json
import re
import sys
from pathlib import Path

import pandas as pd
from measure import load_kernels, target
from rounds import measured
from standard_grids import GRIDS, RESPONSES, SETTINGS

HERE = Path(__file__).parent


def problems() -> dict[str, tuple[str, dict[str, object]]]:
    found = {
        f"{response} {case}": (case, SETTINGS | {"response": response}) for response in RESPONSES for case in GRIDS
    }
    for number, problem in enumerate(json.loads((HERE.parent / "tests/reference/response.json").read_text())):
        outages = [*problem["branch_rows"], *(f"G{row}" for row in problem["generator_rows"])]
        options = {name: problem[name] for name in ("violation_price", "post_outage_rating", "post_outage_voltage")}
        found[f"reference {number} {problem['case']}"] = problem["case"], options | {"contingencies": outages}
    return found


if __name__ == "__main__":
    load_kernels()
    pattern = sys.argv[1] if len(sys.argv) > 1 else ""
    now = pd.DataFrame({name: measured(*each) for name, each in problems().items() if re.search(pattern, name)}).T
    table = now.join(pd.read_csv(HERE / "frozen.csv", index_col="problem"), rsuffix="_frozen")
    print(table.to_string())
    comparable = table[table["diverged"] == table["diverged_frozen"]]  # a diverged outage has no penalty
    target(
        "total over the frozen one, at worst", (comparable["total"] / comparable["total_frozen"]).max(), at_most=1.0001
    )
    target("problems with more diverged outages", (table["diverged"] > table["diverged_frozen"]).sum(), at_most=0)
