import numpy as np
import pytest
from support import OPF, SCOPF, assert_optimum, each_route, edited, grid, independent_violation, weak_second_line

import workbench as wb


def name(entry):
    return f"{entry['case']}-{len(entry['branch_rows'])}"


@pytest.mark.parametrize(
    "entry",
    [pytest.param(each, marks=[pytest.mark.slow] * (len(each["branch_rows"]) > 100)) for each in SCOPF],
    ids=name,
)
def test_references_with_an_independent_check(entry):
    result = wb.solve(grid(entry["case"]), contingencies=entry["branch_rows"])
    assert_optimum(result, entry["objective"], rel=1e-6)
    assert result.cost_of_security == pytest.approx(entry["objective"] - OPF["opf_objective"][entry["case"]], abs=0.02)
    assert result.binding_outages
    assert set(result.binding_outages) <= set(entry["branch_rows"])
    assert max(independent_violation(result, [row]) for row in entry["branch_rows"]) < 1e-6


@pytest.mark.parametrize(
    "entry", [*SCOPF[:3], *(pytest.param(each, marks=pytest.mark.slow) for each in SCOPF[5:7])], ids=name
)
def test_full_space(entry):
    assert_optimum(wb.solve(grid(entry["case"]), "full", contingencies=entry["branch_rows"]), entry["objective"], 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "reduced", "hessian": "lbfgs"},
        {"method": "reduced", "engine": "ipopt"},
        {"method": "full", "hessian": "lbfgs"},
        {"method": "full", "working_set": True},
        {"engine": "native", "working_set": False},
        {"engine": "native", "barrier": "monotone"},
        {"engine": "native", "pf_method": "fast-decoupled"},
    ],
    ids=str,
)
def test_every_other_route(options):
    assert_optimum(wb.solve("case9", contingencies="n-1", **options), SCOPF[1]["objective"], rel=1e-6)


def test_the_binding_outages_alone_give_the_same_optimum():
    entry = SCOPF[2]
    result = wb.solve("case30", contingencies=entry["branch_rows"])
    assert result.counts["explicit_rows"] < 200
    assert len(result.binding_outages) < 8
    assert_optimum(wb.solve("case30", contingencies=result.binding_outages), entry["objective"], rel=1e-6)
    warm = wb.solve("case30", contingencies=entry["branch_rows"], warm_start=result)
    assert_optimum(warm, entry["objective"], rel=1e-6)
    assert warm.iterations < result.iterations


def test_an_insecure_grid_lists_what_remains():
    result = wb.solve("case30", contingencies="n-1")
    assert (result.status, result.converged) == ("insecure", False)
    assert independent_violation(result) < 1e-6
    assert result.max_violation == result.violations["violation"].max()
    worst = result.violations.groupby("outage")["violation"].max()
    for row in result.outages["outage"]:
        assert independent_violation(result, [row]) == pytest.approx(worst.get(row, 0), abs=1e-6)
    assert result.violations["violation"].sum() < wb.screen(wb.solve("case30")).violations["violation"].sum() / 1.5


def test_the_methods_agree_on_the_least_violation():
    full, native = (wb.solve("case30", method, contingencies=[10, 25, 36]) for method in ("full", "reduced"))
    assert full.status == native.status == "insecure"
    assert full.violations["violation"].sum() == pytest.approx(native.violations["violation"].sum(), rel=1e-3)


def test_dropping_what_cannot_be_secured():
    result = wb.solve("case118", contingencies="n-1", drop_insecure=True)
    assert 185 in result.dropped_outages
    assert set(result.dropped_outages) <= {160, 161, 162, 185}
    assert result.excluded["reason"].str.startswith("cannot be secured").sum() == len(result.dropped_outages)
    rest = result.outages["outage"][~result.outages["dropped"]]
    assert_optimum(result, wb.solve("case118", contingencies=sorted(rest)).objective)


@each_route
def test_an_infeasible_intact_grid_is_not_called_insecure(route):
    assert wb.solve(wb.load_case("case9").scale_loads(2.6), contingencies=[5], **route).status == "infeasible"


def test_an_outage_that_splits_the_grid_is_never_secure():
    result = wb.solve("case9", contingencies=[1, 9])
    assert result.status == "insecure"
    assert result.violations[["outage", "limit"]].values.tolist() == [[1, "islanded"]]
    dropping = wb.solve("case9", contingencies=[1, 9], drop_insecure=True)
    assert dropping.dropped_outages == [1]
    assert_optimum(dropping, SCOPF[1]["objective"], rel=1e-6)


@pytest.mark.parametrize("engine", ["native", "ipopt"])
def test_recovers_from_an_outage_that_diverges_at_the_opf_optimum(engine):
    case = weak_second_line(300)
    assert wb.screen(wb.solve(case), [1]).table["status"][0] == "diverged"
    result = wb.solve(case, "reduced", engine=engine, contingencies=[1, 2])
    assert_optimum(result, wb.solve(case, "full", contingencies=[1, 2]).objective)
    assert independent_violation(result, [1]) < 1e-6


@each_route
def test_an_outage_with_no_power_flow_at_any_dispatch(route):
    result = wb.solve(weak_second_line(50), contingencies=[1, 2], **route)
    assert result.status == "insecure"
    assert result.violations[["outage", "limit"]].values.tolist() == [[1, "diverged"]]
    assert result.max_violation == np.inf


def test_several_branches_in_one_contingency():
    result = wb.solve(grid("plain").scale_loads(0.7), contingencies={"corridor": (2, 3), "single": 5})
    assert result.converged
    assert result.outages.set_index("contingency")["binding"]["corridor"]
    assert independent_violation(result, [2, 3]) < 1e-6


def test_post_outage_ratings():
    case = grid("plain")
    case = edited(case, "branch", slice(None), rate_b=1.1 * case.branch["rate_a"], rate_c=0)
    by_multiple, by_b, unlimited = (wb.solve(case, contingencies="n-1", post_outage_rating=r) for r in (1.1, "B", "C"))
    assert_optimum(by_b, by_multiple.objective)
    assert unlimited.objective + 1 < by_b.objective < SCOPF[0]["objective"] - 1
    assert max(independent_violation(by_b, [row], 1.1) for row in range(1, 10)) < 1e-6
    assert wb.screen(by_b).secure
    assert not wb.screen(by_b, post_outage_rating="A").secure


@pytest.mark.parametrize("name", ["case9", "piecewise_costs"])
def test_the_slacks_cost_over_all_scenarios(name):
    full, reduced = (
        wb.solve(grid(name), m, contingencies="n-1", slack_cost_all_scenarios=True) for m in ("full", "reduced")
    )
    assert_optimum(reduced, full.objective, rel=1e-6)
    assert reduced.objective > wb.solve(grid(name), contingencies="n-1").objective - 1e-3
    if name == "case9":
        assert reduced.objective > SCOPF[1]["objective"] + 0.1


def test_any_number_of_threads_gives_the_same_answer(monkeypatch):
    monkeypatch.setattr("workbench.support.parallel._SHORTEST_PARALLEL_SECONDS", 0.0)
    one, two = (wb.solve("case300", contingencies=range(50, 100), n_jobs=n_jobs) for n_jobs in (1, 2))
    assert one.history["objective"].equals(two.history["objective"])
    assert one.gen.equals(two.gen)


@pytest.mark.slow
def test_every_outage_of_case1354pegase():
    result = wb.solve("case1354pegase", contingencies="n-1", n_jobs=2)
    assert (result.status, len(result.outages)) == ("insecure", 1430)
    assert independent_violation(result) < 1e-6
