"""Every state that is reported for a random combination of features obeys the manual."""

import numpy as np
import pytest
from problem_rules import check_intact, check_outage
from random_problems import random_problem

import workbench as wb

pytestmark = pytest.mark.filterwarnings("ignore:.*has no effect:workbench.CaseWarning")


def check_outages(problem, intact, secured, table):
    """`secured` is a result or a report."""
    rows = table.set_index("contingency")
    assert sorted(rows.index) == sorted(outage.label for outage in problem.outages)
    assert secured.penalty == pytest.approx(rows["penalty"].sum())
    assert rows["status"].isin(["secure", "violated"]).any()
    for k, outage in enumerate(problem.outages):
        by_rows = outage.branches[0] if len(outage.branches) == 1 and not outage.generators else outage.label
        after = secured.post_outage(by_rows if k % 2 else outage.label)
        actions = secured.actions[secured.actions["contingency"] == outage.label]
        check_outage(problem, intact, outage, rows.loc[outage.label], after, actions)
        if after.converged:
            again = wb.power_flow(after.to_case())
            np.testing.assert_allclose(again.bus[["vm", "va"]], after.bus[["vm", "va"]], atol=1e-6)
            np.testing.assert_allclose(again.gen["pg"], after.gen["pg"], atol=1e-4)


@pytest.mark.parametrize("seed", range(28))
def test_a_screen(seed):
    problem = random_problem(seed)
    controls = {name: problem.options.get(name, False) for name in ("switched_shunts", "transformers")}
    result = wb.solve(problem.case, constraints=problem.constraints, **controls)
    assert result.converged, result.message
    check_intact(problem, result)
    report = wb.screen(result, problem.contingencies, **problem.options)
    check_outages(problem, result, report, report.table)
    assert report.secure == report.table["secure"].all()


@pytest.mark.parametrize("seed", range(102, 107))
def test_a_solve(seed):
    problem = random_problem(seed)
    options = problem.options | {"contingencies": problem.contingencies, "constraints": problem.constraints}
    result = wb.solve(problem.case, **options)
    assert result.converged if result.outages["secure"].all() else result.status == "insecure", result.message
    check_intact(problem, result)
    check_outages(problem, result, result, result.outages)
