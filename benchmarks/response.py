"""The screen with the automatic response, against the held screen and against pypowsybl's security analysis."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pypowsybl
from measure import fastest, load_kernels, target
from scipy.io import savemat

import workbench as wb

SETTINGS = {"post_outage_rating": 1.2, "post_outage_voltage": 0.05, "violation_price": 100, "progress": False}
SAMPLE = 300  # outages, since pypowsybl would take minutes for all


def seconds_each(case: wb.Case, outages: wb.ContingencyList, response: str) -> float:
    return fastest(lambda: wb.screen(case, outages, response=response, **SETTINGS).table) / len(outages)


def powsybl_ids(case: wb.Case) -> dict[str, str]:
    """By our label. Its importer names an element after its buses, and numbers those that would share a name."""
    kind = np.where((case.branch["tap"] != 0) | (case.branch["shift"] != 0), "TWT", "LINE")
    names = [f"{k}-{a}-{b}" for k, a, b in zip(kind, case.branch["from_bus"], case.branch["to_bus"], strict=True)]
    labels = [str(row + 1) for row in range(len(names))] + [f"G{row + 1}" for row in range(len(case.gen))]
    ids, seen = {}, {}
    for label, name in zip(labels, names + [f"GEN-{bus}" for bus in case.gen["bus"]], strict=True):
        ids[label] = f"{name}#{seen[name]}" if name in seen else name
        seen[name] = seen.get(name, -1) + 1
    return ids


def powsybl_seconds_each(case: wb.Case, outages: wb.ContingencyList) -> float:
    """With reactive limits and a slack that is distributed by Pmax, on one thread."""
    with TemporaryDirectory() as folder:
        savemat(path := Path(folder) / "case.mat", {"mpc": case.to_dict()})
        network = pypowsybl.network.load(path)
    analysis, ids = pypowsybl.security.create_analysis(), powsybl_ids(case)
    analysis.add_single_element_contingencies([ids[outage.label] for outage in outages.outages])
    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=True,
        balance_type=pypowsybl.loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_P_MAX,
        use_reactive_limits=True,
        voltage_init_mode=pypowsybl.loadflow.VoltageInitMode.DC_VALUES,
    )
    runs = []
    seconds = fastest(lambda: runs.append(analysis.run_ac(network, parameters)), 2)
    statuses = [result.status.name for result in runs[-1].post_contingency_results.values()]
    print(f"pypowsybl solves {statuses.count('CONVERGED')} of {len(outages)} outages")
    if not statuses:
        raise RuntimeError("pypowsybl did not solve the intact grid")
    return seconds / len(outages)


if __name__ == "__main__":
    load_kernels()
    for name in ("case1354pegase", "case2869pegase"):
        case = wb.load_case(name)
        every = wb.select_contingencies(case, "all", response="automatic")
        held, automatic = (
            seconds_each(case, wb.select_contingencies(case), "held"),
            seconds_each(case, every, "automatic"),
        )
        sample = every.spread(SAMPLE)
        ours, theirs = seconds_each(case, sample, "automatic"), powsybl_seconds_each(case, sample)
        print(
            f"{name}, ms an outage: held {1e3 * held:.2f}, automatic {1e3 * automatic:.2f}; "
            f"on {SAMPLE} outages {1e3 * ours:.2f}, pypowsybl {1e3 * theirs:.1f}"
        )
        target(f"{name}, time of the automatic screen over the held one", automatic / held, at_most=4)
        target(f"{name}, speed over pypowsybl", theirs / ours, at_least=10)
