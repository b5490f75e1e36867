"""The split of nodal prices, against power flows and against problems that lack a part."""

import numpy as np
import pytest
from support import TESTS, edited, grid, quirky

import workbench as wb
from workbench import terms as t
from workbench.solving import task

PARTS = ["lmp_energy", "lmp_loss", "lmp_congestion", "lmp_security"]
STEP = 1e-2  # MW


def unlimited(case):
    case = edited(case, "branch", slice(None), rate_a=0.0, angmin=-360.0, angmax=360.0)
    case = edited(case, "gen", slice(None), qmin=-1e3, qmax=1e3)
    return edited(case, "bus", ~case.bus["bus"].isin(case.gen["bus"]), vmin=0.6, vmax=1.4)


def by_load(result, measure):
    """The slope of a measure of the power flow by each bus's load, which the file's slack serves."""
    case = result.to_case()

    def at(row, step):
        return measure(wb.power_flow(edited(case, "bus", row, pd=case.bus["pd"][row] + step), tol=1e-11))

    return np.array([(at(row, STEP) - at(row, -STEP)) / (2 * STEP) for row in range(len(case.bus))])


def drawn(flow):
    """Beyond the load: the losses of branches, and what shunts draw."""
    return flow.gen["pg"].sum() - flow.case.bus["pd"].sum()


def apparent(flow, row, limit):
    end = "f" if limit == "flow_from" else "t"
    return np.hypot(flow.branch[f"p{end}"][row - 1], flow.branch[f"q{end}"][row - 1])


def priced_limits(result, limits, flow):
    """The sum of these flows and voltages, each times its multiplier."""
    total = 0.0
    for label, limit, element, multiplier in limits[["contingency", "limit", "element", "multiplier"]].to_numpy():
        state = flow if label == "intact" else wb.power_flow(flow.to_case().without_branch(int(label)), tol=1e-11)
        if limit.startswith("flow"):
            total += multiplier * apparent(state, element, limit)
        else:
            value = {"v": state.bus["vm"], "q": state.gen["qg"], "p": state.gen["pg"]}[limit[0]][element - 1]
            total += multiplier * value * (1 if limit.endswith("max") else -1)
    return total


def test_each_part_is_what_power_flows_say():
    result = wb.solve("plain", contingencies=[3, 5])
    bus, limits = result.bus, result.multipliers[~result.multipliers["limit"].isin(["pmin", "pmax"])]
    intact, outaged = limits[limits["outage"] == 0], limits[limits["outage"] != 0]
    losses, congestion, security = by_load(
        result, lambda flow: np.array([drawn(flow), *(priced_limits(result, each, flow) for each in (intact, outaged))])
    ).T
    assert np.abs(security).max() > 1
    np.testing.assert_allclose(bus["lmp_energy"], bus["lmp"][0])
    np.testing.assert_allclose(bus["lmp_loss"], bus["lmp"][0] * losses, atol=1e-5)
    np.testing.assert_allclose(bus["lmp_congestion"], congestion, atol=2e-3)
    np.testing.assert_allclose(bus["lmp_security"], security, atol=2e-3)


def test_without_outages_all_that_binds_is_congestion():
    result = wb.solve("plain")
    limits = result.multipliers[~result.multipliers["limit"].isin(["pmin", "pmax"])]
    congestion = by_load(result, lambda flow: priced_limits(result, limits, flow))
    assert np.abs(congestion).max() > 0.5 and not result.bus["lmp_security"].any()
    np.testing.assert_allclose(result.bus["lmp_congestion"], congestion, atol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "full"},
        {"objective": t.cost() + 5 * t.losses() + 1e4 * (t.vm(5) - 1) ** 2},
        {"contingencies": [3, 5]},
        {"contingencies": [3, "G2"], "response": "automatic"},
    ],
    ids=["full", "own objective", "newton", "proximal"],
)
def test_no_binding_limit_leaves_energy_and_losses(options):
    bus = wb.solve(unlimited(edited(grid("plain"), "gen", slice(None), pmax=500.0)), **options).bus
    assert bus["lmp_loss"].abs().max() > 0.1
    np.testing.assert_allclose(bus[["lmp_congestion", "lmp_security"]], 0, atol=2e-2)


@pytest.mark.slow
def test_an_own_constraint_is_congestion_or_security():
    case, tie = unlimited(grid("plain")), t.pf(2)
    limit = wb.solve(case).value(tie) - 5
    intact = wb.solve(case, constraints={"tie": tie <= limit})
    slopes = by_load(intact, lambda flow: flow.branch["pf"][1])
    np.testing.assert_allclose(intact.bus["lmp_congestion"], intact.constraints["price"]["tie"] * slopes, atol=1e-3)
    secured = wb.solve(case, contingencies=[3], constraints={"tie": (tie <= limit + 10).after_outages()}).bus
    assert secured["lmp_congestion"].abs().max() < 1e-3 and secured["lmp_security"].abs().max() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("response", ["held", "automatic"])
def test_the_masters_agree(response):
    problem = {"contingencies": [3, 5], "response": response, "violation_price": 1000 if response == "held" else 2}
    results = [wb.solve("plain", method, **problem) for method in ("reduced", "full")]
    results += [wb.solve("plain", contingencies=[3, 5])] if response == "held" else []
    assert len({result.master for result in results}) == len(results)
    for result in results:
        np.testing.assert_allclose(result.bus[PARTS].sum(axis=1), result.bus["lmp"])
        np.testing.assert_allclose(result.bus[PARTS], results[0].bus[PARTS], atol=3e-2)
    assert results[0].bus["lmp_security"].abs().max() > 0.3


def test_each_island_has_its_own_energy_price():
    first, second = (grid(name) for name in ("plain", "sparse_numbering"))
    mpc, other = first.to_dict(), second.to_dict()
    for table, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1])):
        other[table][:, columns] += 10
    other["gencost"][:, 4:] *= 2
    both = wb.solve(mpc | {name: np.vstack([mpc[name], other[name]]) for name in ("bus", "gen", "branch", "gencost")})
    alone = np.vstack([wb.solve(first).bus[PARTS], 2 * wb.solve(second).bus[PARTS]])
    np.testing.assert_allclose(both.bus[PARTS], alone, atol=1e-3)
    assert np.isnan(alone).any()  # an isolated bus


def test_the_parts_do_not_depend_on_the_solvers_slack(monkeypatch):
    case = quirky()
    kept = wb.solve(case).bus
    monkeypatch.setattr(task, "stiffest_slack", lambda network: np.array([network.n_gen - 1]))
    np.testing.assert_allclose(wb.solve(case).bus[PARTS], kept[PARTS], atol=1e-3)


def test_no_optimum_has_no_parts_and_released_columns_stay_in_place():
    bus = wb.solve("case9", max_iterations=2).bus
    assert bus[PARTS].isna().all(axis=None) and bus.columns[-5:].tolist() == ["row", *PARTS]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_earlier_file_gains_the_new_columns(version):
    old, new = wb.load_result(TESTS / "saved" / f"format-{version}.npz"), wb.solve("plain", contingencies=[3])
    assert old.bus.columns[-5:].tolist() == ["row", *PARTS] and old.bus[PARTS].isna().all(axis=None)
    for table in ("multipliers", "violations"):
        assert getattr(old, table).columns.tolist() == getattr(new, table).columns.tolist()
    assert old.multipliers["description"].str.startswith("the ").all() and str(old)
    assert len(wb.reinforcements(old))


def test_a_file_of_format_4_opens_with_its_parts():
    bus = wb.load_result(TESTS / "saved" / "format-4.npz").bus
    np.testing.assert_allclose(bus[PARTS].sum(axis=1), bus["lmp"])
    assert bus["lmp_security"].any()
