"""Screening, and the choice of outages."""

import pytest
from support import grid, independent_violation, pypower_flow

import workbench as wb


def rows(chosen):
    return [contingency.rows for contingency in chosen.outages]


def test_every_outage_agrees_with_pypower_and_is_ranked():
    result = wb.solve("case39")
    table = wb.screen(result, tol=1e-10).table
    assert len(table) == 35
    assert table["max_violation"].is_monotonic_decreasing
    for outage in table.itertuples():
        assert outage.max_violation == pytest.approx(independent_violation(result, [outage.outage]), abs=1e-7)
        assert outage.secure == (outage.violations == 0)


def test_a_case_is_screened_with_its_own_bus_types():
    case = grid("generator_on_pq_bus")
    expected = pypower_flow(case.without_branch(7).to_dict())
    assert wb.screen(case, [7]).table["min_vm"][0] == pytest.approx(expected["bus"][:, 7].min(), abs=1e-8)


def test_diverged_and_split_are_never_secure():
    report = wb.screen(wb.load_case("case9").scale_loads(1.8), [1, (2, 3), 9, 5])
    status = report.table.set_index("contingency")["status"]
    assert status[["1", "2+3", "9"]].tolist() == ["islanded", "islanded", "diverged"]
    assert not report.secure
    assert report.table["max_violation"].tolist()[:3] == [float("inf")] * 3
    assert set(wb.screen(wb.load_case("case9").scale_loads(10)).table["status"]) == {"diverged"}


def test_an_outaged_branch_has_no_angle_limit():
    violations = wb.screen(wb.solve(grid("angle_limits"))).violations.query("limit == 'angmax'")
    assert len(violations)
    assert (violations["outage"] != violations["element"]).all()


def test_threads_change_nothing():
    one, two = (wb.screen("case1354pegase", n_jobs=n_jobs) for n_jobs in (1, 2))
    assert len(one.table) == 1430
    assert one.table.equals(two.table)
    assert one.violations.equals(two.violations)


def test_n_1_leaves_out_what_splits_the_grid():
    chosen = wb.select_contingencies("case118", "n-1")
    assert len(chosen) == 177
    assert chosen.excluded["outage"].tolist() == [7, 9, 113, 133, 134, 176, 177, 183, 184]
    assert set(chosen.excluded["reason"]) == {"splits the grid"}
    assert rows(wb.select_contingencies(grid("sparse_numbering")))[0] == (2,)


def test_credible_applies_three_criteria():
    case = wb.load_case("case300")
    chosen = wb.select_contingencies(case, "credible")
    assert set(chosen.excluded["reason"].str.split().str[0]) == {"splits", "its", "adds"}
    assert len(chosen) + len(chosen.excluded) == len(case.branch)
    assert len(wb.select_contingencies(case, "credible", reactive_tolerance=100)) > len(chosen)
    assert not wb.screen(case, chosen).table["status"].isin(["diverged", "islanded"]).any()
