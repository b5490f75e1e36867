import numpy as np
import pytest
from support import OPF, edited, grid, pypower_flow

import workbench as wb


@pytest.mark.filterwarnings("ignore::workbench.CaseWarning")
@pytest.mark.parametrize("name", OPF.dropna(subset="pf_losses_mw").index)
def test_agrees_with_matpower(name):
    flow = wb.power_flow(grid(name))
    assert flow.converged
    assert flow.losses == pytest.approx(OPF["pf_losses_mw"][name], abs=2e-6)
    assert flow.bus["vm"].min() == pytest.approx(OPF["pf_min_vm"][name], abs=1e-6)


@pytest.mark.parametrize(
    "name", ["shared_buses", "shifters_and_parallels", "reference_without_generator", "case24_ieee_rts"]
)
def test_tables_agree_with_pypower(name):
    flow, expected = wb.power_flow(grid(name), tol=1e-10), pypower_flow(grid(name).to_dict())
    live = flow.gen["in_service"]
    np.testing.assert_allclose(flow.bus[["vm", "va"]], expected["bus"][:, 7:9], atol=1e-7)
    np.testing.assert_allclose(flow.branch[["pf", "qf", "pt", "qt"]], expected["branch"][:, 13:17], atol=1e-6)
    np.testing.assert_allclose(flow.gen["qg"][live], expected["gen"][live, 2], atol=1e-6)
    by_bus = flow.gen.assign(expected=expected["gen"][:, 1])[live].groupby("bus")[["pg", "expected"]].sum()
    np.testing.assert_allclose(by_bus["pg"], by_bus["expected"], atol=1e-6)


def test_state_vectors_follow_the_papers_order():
    flow = wb.power_flow("case9")
    va, vm = np.radians(flow.bus["va"]), flow.bus["vm"]
    np.testing.assert_allclose(flow.x1, [*va[1:3], *va[3:], *vm[3:]])
    np.testing.assert_allclose(100 * flow.x2, [flow.gen["pg"][0], *flow.gen["qg"]])


def test_a_tolerance_under_the_round_off_floor_ends_at_the_floor():
    flow = wb.power_flow("case1354pegase", tol=1e-16)
    assert flow.converged
    assert 1e-16 < flow.mismatch < 1e-10
    assert flow.iterations < 10


def test_warm_start():
    case = wb.load_case("case300")
    cold = wb.power_flow(case)
    assert wb.power_flow(case, warm_start=cold).iterations == 0 < cold.iterations
    with pytest.raises(wb.OptionError, match="another grid"):
        wb.power_flow("case9", warm_start=cold)


def test_fast_decoupled_finds_the_same_point_in_more_iterations():
    newton, decoupled = (wb.power_flow("case118", method=method) for method in ("newton", "fast-decoupled"))
    np.testing.assert_allclose(decoupled.x1, newton.x1, atol=1e-8)
    assert decoupled.iterations > newton.iterations


def test_zip_loads_equal_constant_loads_of_the_size_that_they_draw():
    case = grid("plain")
    flow = wb.power_flow(case.with_zip_loads(0.2, 0.3, 0.5), tol=1e-11)
    factor = 0.2 + 0.3 * flow.bus["vm"] + 0.5 * flow.bus["vm"] ** 2
    expected = pypower_flow(
        case.replace(bus=case.bus.assign(pd=factor * case.bus["pd"], qd=factor * case.bus["qd"])).to_dict()
    )
    np.testing.assert_allclose(flow.bus["vm"], expected["bus"][:, 7], atol=1e-9)
    np.testing.assert_allclose(flow.gen[["pg", "qg"]], expected["gen"][:, 1:3], atol=1e-6)


def test_a_series_capacitor_that_cancels_a_pivot():
    mpc = grid("plain").to_dict()
    mpc["bus"] = np.vstack([mpc["bus"], [7, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9]])
    resonant = [[4, 7, 0, 0.1, 0, 0, 0, 0, 0, 0, 1, -360, 360], [7, 6, 0, -0.1, 0, 0, 0, 0, 0, 0, 1, -360, 360]]
    mpc["branch"] = np.vstack([mpc["branch"], resonant])
    np.testing.assert_allclose(wb.power_flow(mpc).bus["vm"], pypower_flow(mpc)["bus"][:, 7], atol=1e-7)


def test_a_diverged_flow_does_not_look_like_a_solution():
    flow = wb.power_flow(wb.load_case("case9").scale_loads(10))
    assert not flow.converged
    assert np.isnan(flow.losses)
    assert flow.bus["vm"].isna().all()
    with pytest.raises(wb.OptionError, match="did not converge"):
        flow.to_case()


def test_an_isolated_bus_takes_its_branches_and_generators_with_it():
    flow = wb.power_flow(edited(grid("generator_on_pq_bus"), "bus", 5, type=4))
    assert flow.converged
    assert np.isnan(flow.bus["vm"][5])
    assert flow.gen["pg"][3] == flow.branch["pf"][6] == flow.branch["pf"][8] == 0
