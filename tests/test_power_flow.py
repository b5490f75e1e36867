import numpy as np
import pytest
from support import OPF, TESTS, assert_optimum, each_route, edited, grid, pypower_flow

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


def behind_transformer(shift, reference_angle):
    """The vector-group grid with another shift and reference angle. Neither can change a flow."""
    case = wb.load_case(TESTS / "quirks" / "vector_group_flat_start.m")
    return edited(edited(case, "branch", 9, shift=shift), "bus", 0, va=reference_angle)


@pytest.mark.parametrize("method", ["newton", "fast-decoupled"])
@pytest.mark.parametrize("reference_angle", [0, 60, -120, 180, 400])
def test_no_turn_leads_to_another_root(method, reference_angle):
    for shift in (-150, -90, 30, 120, 180, 210, 330):
        flow = wb.power_flow(behind_transformer(shift, reference_angle), method=method)
        assert flow.losses == pytest.approx(2.530964, abs=1e-5)
        assert flow.bus["va"][0] == pytest.approx(reference_angle)


@each_route
@pytest.mark.parametrize(("shift", "reference_angle"), [(150, 0), (-90, 60), (210, -120), (330, 180)])
def test_no_turn_changes_the_optimum(shift, reference_angle, route):
    assert_optimum(wb.solve(behind_transformer(shift, reference_angle), **route), 5598.724730)


def test_shifts_that_add_up_to_a_whole_turn_drive_no_flow():
    case = edited(grid("plain"), "branch", [6, 8], shift=[330, -30])  # both feed bus 6
    flow = wb.power_flow(case)
    assert flow.losses == pytest.approx(OPF["pf_losses_mw"]["plain"], abs=1e-5)
    assert wb.screen(case).table["min_vm"].min() == pytest.approx(wb.screen(grid("plain")).table["min_vm"].min())


def test_whole_turns_in_a_file_do_not_count_against_angle_limits():
    case = edited(grid("angle_limits"), "bus", [2, 4], va=[360, -360])
    assert wb.power_flow(case).bus["va"].abs().max() < 10
    assert_optimum(wb.solve(case), OPF["opf_objective"]["angle_limits"])


@pytest.mark.parametrize("name", ["plain", "case9", "case30", "case118"])
def test_no_voltages_in_a_file_lead_to_another_root(name):
    case, random = grid(name), np.random.default_rng(0)
    for _ in range(25):
        rows = random.choice(np.flatnonzero(case.bus["type"] != 3), 2, replace=False)
        start = edited(case, "bus", rows, vm=random.uniform(0.06, 0.6, 2), va=random.uniform(-60, 60, 2))
        assert wb.power_flow(start).losses == pytest.approx(OPF["pf_losses_mw"][name], abs=1e-5)


def test_a_low_voltage_root_is_left_or_else_named():
    """A load of 1 p.u. behind 0.3 p.u. has vm² = 0.9 or 0.1. The file holds the second."""
    limits = [230, 1, 1.1, 0.9]
    case = {
        "baseMVA": 100,
        "bus": [
            [1, 3, 0, 0, 0, 0, 1, 1, 0, *limits],
            [2, 1, 100, 0, 0, 0, 1, 0.1**0.5, -np.degrees(np.arctan(3)), *limits],
        ],
        "gen": [[1, 0, 0, 900, -900, 1, 100, 1, 900, 0]],
        "branch": [[1, 2, 0, 0.3, 0, 0, 0, 0, 0, 0, 1]],
    }
    with pytest.warns(wb.CaseWarning, match="another root"):
        assert wb.power_flow(case).bus["vm"][1] == pytest.approx(0.9**0.5)
    stuck = wb.power_flow(case, max_iterations=0)
    assert not stuck.converged
    assert "a low-voltage one, with 0.32 p.u. at bus 2" in stuck.message
    assert wb.screen(stuck).intact_status == "diverged"
