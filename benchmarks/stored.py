"""How near power flows come to the solutions in PSS/E files: `python benchmarks/stored.py FOLDER`."""

import sys
import warnings
from pathlib import Path

import numpy as np

import workbench as wb
from workbench.casefiles.extras import star_buses

RESPONSES = ("swing", "held")


def distance(case: wb.Case, flow: wb.PowerFlow) -> float:
    """The largest gap in p.u., but for star buses, which many programs store no voltage for."""
    gaps = (flow.bus["vm"] - case.bus["vm"]).abs()[~star_buses(case.bus)]
    return float(gaps.max()) if flow.converged else np.inf


if __name__ == "__main__":
    warnings.simplefilter("ignore", wb.CaseWarning)
    print(f"| File | Buses | {' | '.join(RESPONSES)} | Message under swing |")
    for path in sorted(Path(sys.argv[1]).glob("*.[rR][aA][wW]*")):
        case = wb.load_case(path)
        flows = [wb.power_flow(case, response=response) for response in RESPONSES]
        gaps = " | ".join(f"{distance(case, flow):.0e}" for flow in flows)
        print(f"| {path.name} | {len(case.bus):,} | {gaps} | {flows[0].message} |")
