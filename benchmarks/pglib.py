"""PGLib-OPF against its published baseline. Writes the table of docs/pglib.md."""

import re
from pathlib import Path

import joblib
import pandas as pd
from measure import target

import workbench as wb
from workbench.casefiles.catalog import find_case

PAGE = Path(__file__).parents[1] / "docs" / "pglib.md"
SMALL, MEDIUM = 800, 3200


def baseline() -> pd.DataFrame:
    text = (find_case("pglib_opf_case3_lmbd").parent / "BASELINE.md").read_text()
    rows = re.findall(r"^\| (pglib_\w+) \| (\d+) \| \d+ \| [^|]+ \| ([^|]+) \|", text, re.MULTILINE)
    table = pd.DataFrame(rows, columns=["case", "buses", "baseline"]).astype({"buses": int, "baseline": float})
    return table[(table["buses"] <= MEDIUM) | table["case"].str.endswith("pegase")].sort_values(["buses", "case"])


def attempt(case: str, optimum: float, **options: str) -> tuple[bool, str]:
    """A verified objective agrees if it is at most 1e-4 above the baseline."""
    result = wb.solve(case, progress=False, **options)
    error = result.objective / optimum - 1
    agrees = result.converged and error <= 1e-4
    outcome = f"{error:+.0e}" if agrees else f"**{result.status}, {error:+.0e}**"
    return agrees, f"{outcome} | {result.iterations}" + f" | {result.method}" * (not options)


def both(case: str, buses: int, optimum: float) -> tuple[bool, str, bool, str]:
    native = attempt(case, optimum, engine="native") if buses <= MEDIUM else (False, "not run |")
    return *native, *attempt(case, optimum)


if __name__ == "__main__":
    table = baseline().reset_index(drop=True)
    runs = joblib.Parallel(2)(joblib.delayed(both)(*row) for row in table.itertuples(index=False))
    table = table.join(pd.DataFrame(runs, columns=["native", "native_cells", "auto", "auto_cells"]))
    lines = [
        f"| {row.case.removeprefix('pglib_opf_')} | {row.baseline:.4e} | {row.native_cells} | {row.auto_cells} |"
        for row in table.itertuples()
    ]
    PAGE.write_text(re.sub(r"(?s)(\|---[-|]*\n).*", lambda head: head[1] + "\n".join(lines) + "\n", PAGE.read_text()))
    for buses, share in ((SMALL, 1), (MEDIUM, 0.9)):
        agrees = table["native"][table["buses"] <= buses]
        target(f"native, share of {len(agrees)} cases up to {buses} buses", agrees.mean(), at_least=share)
    target(f"auto, share of {len(table)} cases", table["auto"].mean(), at_least=1)
