"""All of PGLib-OPF against its published baseline. Writes the table of docs/pglib.md.

Each finished case is kept in results/pglib/ under the hash of the package's source, so a stopped run resumes.
"""

import json
import re
from pathlib import Path

import joblib
import pandas as pd
from measure import target

import workbench as wb
from workbench.casefiles.catalog import find_case
from workbench.studies.provenance import versions
from workbench.support.files import replaced_atomically

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "pglib.md"


def baseline() -> pd.DataFrame:
    text = (find_case("pglib_opf_case3_lmbd").parent / "BASELINE.md").read_text()
    rows = re.findall(r"^\| (pglib_\w+) \| (\d+) \| \d+ \| [^|]+ \| ([^|]+) \|", text, re.MULTILINE)
    table = pd.DataFrame(rows, columns=["case", "buses", "baseline"]).astype({"buses": int, "baseline": float})
    return table.sort_values(["buses", "case"], ignore_index=True)


def attempt(case: wb.Case, optimum: float, **options: str) -> tuple[bool, str]:
    """A verified objective agrees if it is at most 1e-4 above the baseline."""
    result = wb.solve(case, progress=False, **options)
    error = result.objective / optimum - 1
    agrees = result.converged and error <= 1e-4
    outcome = f"{error:+.0e}" if agrees else f"**{result.status}, {error:+.0e}**"
    effort = f"{result.iterations} | {result.timings['total']:.1f}" if options else result.method
    return bool(agrees), f"{outcome} | {effort}"


def both(name: str, optimum: float, folder: Path) -> list:
    kept = folder / f"{name}.json"
    if not kept.exists():
        case = wb.load_case(name)
        outcome = [*attempt(case, optimum, engine="native"), *attempt(case, optimum)]
        with replaced_atomically(kept) as scratch:
            scratch.write_text(json.dumps(outcome))
        print(name, *outcome[1::2], flush=True)
    return json.loads(kept.read_text())


if __name__ == "__main__":
    table, folder = baseline(), ROOT / "results" / "pglib" / versions()["source"]
    largest_first = table[::-1]
    tasks = (joblib.delayed(both)(row.case, row.baseline, folder) for row in largest_first.itertuples())
    runs = joblib.Parallel(2, batch_size=1)(tasks)
    table = table.join(pd.DataFrame(runs, largest_first.index, ["native", "native_cells", "auto", "auto_cells"]))
    lines = [
        f"| {row.case.removeprefix('pglib_opf_')} | {row.baseline:.4e} | {row.native_cells} | {row.auto_cells} |"
        for row in table.itertuples()
    ]
    PAGE.write_text(re.sub(r"(?s)(\|---[-|]*\n).*", lambda head: head[1] + "\n".join(lines) + "\n", PAGE.read_text()))
    target(f"native, matches of {len(table)}", table["native"].sum(), at_least=195)
    target(f"auto, matches of {len(table)}", table["auto"].sum(), at_least=len(table))
