"""Nets in and out, with pandapower as the judge."""

from copy import deepcopy

import numpy as np
import pytest

import workbench as wb

pp = pytest.importorskip("pandapower")

from nets import assert_same_state, run, town, written  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::workbench.CaseWarning", "ignore::DeprecationWarning")


def assert_flow_agrees(net):
    assert_same_state(wb.power_flow(net).to_pandapower(net), run(net))


def optimum(net):
    """The cost that `runopp` finds. It cannot start across the vector groups, which change nothing but angles."""
    net = deepcopy(net)
    net.trafo["shift_degree"] = net.trafo3w["shift_mv_degree"] = net.trafo3w["shift_lv_degree"] = 0.0
    pp.toolbox.reindex_elements(net, "gen", [0, 1])  # or it gives the cost of a DC line to another unit
    pp.runopp(net, numba=False)
    return net


def with_dc_line(net, mw, loss_percent=2.0, loss_mw=0.05):
    limits = {f"{side}_q_{end}_mvar": limit for side, limit in (("min", -9), ("max", 9)) for end in ("from", "to")}
    pp.create_dcline(net, 20, 40, mw, loss_percent, loss_mw, 1.0, 1.005, max_p_mw=15, index=3, **limits)
    pp.create_poly_cost(net, 3, "dcline", -0.05 * np.sign(mw))


def with_zip_loads(net):
    net.load.loc[net.load["bus"].isin([21, 50]), ["const_z_p_percent", "const_i_q_percent"]] = 30.0, 40.0


def with_second_slack(net):
    pp.create_ext_grid(net, 40, 1.01, 4.0, min_p_mw=0, max_p_mw=40, min_q_mvar=-50, max_q_mvar=50)
    pp.create_poly_cost(net, 1, "ext_grid", 20)


def with_gen_as_slack(net):
    net.ext_grid["in_service"] = False
    net.gen.loc[4, ["slack", "max_p_mw"]] = True, 200.0


def with_piecewise_costs(net):
    net.poly_cost = net.poly_cost[net.poly_cost["et"].isin(["sgen", "load"])]
    pp.create_pwl_cost(net, 0, "ext_grid", [[-300, 30, 35], [30, 300, 60]])
    pp.create_pwl_cost(net, 4, "gen", [[0, 20, 20], [20, 60, 50]])
    pp.create_pwl_cost(net, 0, "storage", [[-2, 2, -20]])


def setting(table, index, **values):
    def change(net):
        for column, value in values.items():
            net[table].loc[index, column] = value

    return change


VARIANTS = {
    "as it is": lambda net: None,
    "bus out of service": setting("bus", 61, in_service=False),
    "open winding": lambda net: pp.create_switch(net, 60, 0, "t3", closed=False),
    "open transformer": lambda net: pp.create_switch(net, 50, 0, "t", closed=False),
    "line beside a switch": lambda net: pp.create_line_from_parameters(net, 20, 21, 1, 0.1, 0.3, 10, 1),
    "uneven leakage": setting("trafo", 0, leakage_resistance_ratio_hv=0.2, leakage_reactance_ratio_hv=0.7),
    "options": lambda net: pp.set_user_pf_options(net, trafo_model="pi", trafo3w_losses="star"),
    "xward": lambda net: pp.create_xward(net, 20, 1, 0.2, 0.1, 0.1, 2, 40, 1.0),
    "DC line": lambda net: with_dc_line(net, 5),
    "DC line backwards": lambda net: with_dc_line(net, -5),
    "ZIP loads": with_zip_loads,
    "second slack": with_second_slack,
    "gen as slack": with_gen_as_slack,
}


def variant(change):
    net = town()
    change(net)
    return net


@pytest.mark.parametrize("name", VARIANTS)
def test_a_power_flow_agrees_with_runpp(name):
    assert_flow_agrees(variant(VARIANTS[name]))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("mv_oberrhein", marks=pytest.mark.slow),  # making it compiles pandapower's kernels
        "case24_ieee_rts",
        pytest.param("example_multivoltage", marks=pytest.mark.slow),
        pytest.param("case9241pegase", marks=pytest.mark.slow),
    ],
)
def test_bundled_networks_agree_with_runpp(name):
    assert_flow_agrees(getattr(pp.networks, name)())


OPTIMIZED = {
    **{name: VARIANTS[name] for name in ("as it is", "xward", "second slack")},
    "DC line": lambda net: with_dc_line(net, 5, 0.0, 0.0),  # runopp has other losses than runpp
    "DC line backwards": lambda net: with_dc_line(net, -5, 0.0, 0.0),
    "current limit": setting("line", 1, max_loading_percent=25),
    "fixed gen": setting("gen", 4, controllable=False, scaling=1.0),
    "free ext_grid": setting("ext_grid", 0, controllable=True),
    "piecewise costs": with_piecewise_costs,
    "no costs": lambda net: net.poly_cost.drop(net.poly_cost.index, inplace=True),
}


@pytest.mark.parametrize("name", OPTIMIZED)
def test_an_opf_agrees_with_runopp(name):
    net = variant(OPTIMIZED[name])
    result, judged = wb.solve(net), optimum(net)
    solved = written(result, net)
    assert solved.OPF_converged
    assert solved.res_cost == result.objective == pytest.approx(judged.res_cost, rel=1e-5)
    np.testing.assert_allclose(solved.res_bus["lam_p"], judged.res_bus["lam_p"], rtol=2e-3)
    assert (solved.res_line["loading_percent"].fillna(0) <= net.line["max_loading_percent"] + 1e-3).all()


def test_names_and_coordinates_carry_over_and_the_net_stays_as_it_is():
    net = town()
    result = wb.solve(net)
    result.to_pandapower(net)
    assert pp.toolbox.nets_equal(net, town())
    bus = result.case.bus.set_index("bus")
    assert result.case.name == "town"
    assert bus.loc[30, ["name", "x", "y"]].tolist() == ["place 30", 7.3, 48.0]
    assert bus[["x", "y"]].notna().all(axis=None)
    assert result.case.branch.loc[0, ["element", "name"]].tolist() == ["line 5", "circuit 5"]
    assert result.gen["element"].tolist()[:2] == ["ext_grid 0", "gen 4"]
    assert result.branch["element"].tolist()[-1] == "switch 1"


CHANGERS = {
    "hv": ("trafo", {"tap_side": "hv"}),
    "lv": ("trafo", {}),
    "angle": ("trafo", {"tap_changer_type": "Ideal", "tap_step_percent": np.nan, "tap_step_degree": 0.5}),
    "chord": ("trafo", {"tap_changer_type": "Ideal", "tap_side": "hv"}),
    "mv": ("trafo3w", {"tap_side": "mv"}),
    "hv at the star": ("trafo3w", {"tap_at_star_point": True, "tap_step_degree": 0.0}),
    "lv at the star": ("trafo3w", {"tap_side": "lv", "tap_at_star_point": True, "tap_step_degree": 0.0}),
}


@pytest.mark.parametrize("name", CHANGERS)
def test_the_end_of_a_range_is_the_last_position_of_the_tap_changer(name):
    table, values = CHANGERS[name]
    net = variant(setting(table, 0, tap_min=-3, **values))
    case, moved = wb.load_case(net), "shift" if "Ideal" in values.values() else "tap"
    is_moved = case.branch["element"].str.startswith(f"{table} 0")
    for_lowest = case.branch[moved].mask(is_moved, case.branch[f"{moved}_min"])
    solved = written(wb.power_flow(case.replace(branch=case.branch.assign(**{moved: for_lowest}))), net)
    assert round(solved[table].loc[0, "tap_pos"], 9) in (-3, 8)


def test_optimized_taps_and_shunts_are_written():
    net = town()
    result = wb.solve(net, transformers=True, switched_shunts=True)
    solved = written(result, net)
    assert result.objective < wb.solve(net).objective - 0.01
    assert solved.trafo.loc[0, "tap_pos"] != -1
    assert solved.shunt["step"].tolist() != [1]
    assert len(solved.shunt) == 1


def test_changes_to_the_case_are_written():
    net = town()
    case = wb.load_case(net).scale_loads(1.1).without_branch(5).without_generator(4).with_switched_shunt(40, -5, 5)
    case = case.replace(bus=case.bus.assign(pd=case.bus["pd"] + (case.bus["bus"] == 30))).with_shift_range(
        9, -149, -149
    )
    solved = written(wb.solve(case, switched_shunts=True), net)
    assert solved.load.loc[0, "p_mw"] == pytest.approx(22)
    assert solved.sgen.loc[1, "p_mw"] == 4
    assert not (solved.line.loc[8, "in_service"] or solved.sgen.loc[0, "in_service"])


def test_another_net_is_refused():
    flow = wb.power_flow(town())
    for change, words in ((setting("line", 7, length_km=1), "line 7 has another r"), (with_second_slack, "differ")):
        with pytest.raises(wb.CaseError, match=words):
            flow.to_pandapower(variant(change))
    with pytest.raises(wb.CaseError, match="takes the net"):
        flow.to_pandapower("case9")
    with pytest.raises(wb.OptionError, match="no solved case"):
        wb.solve(town(), max_iterations=1).to_pandapower(town())


def test_a_state_that_runpp_would_miss_gets_a_warning():
    net = variant(with_zip_loads)
    with pytest.warns(wb.CaseWarning, match="bus 50 is out of balance"):
        wb.solve(net).to_pandapower(net)


def with_facts(net):
    pp.create_svc(net, 40, 1, -10, 1.0, 90)
    pp.create_ssc(net, 20, 0, 5, 1.0)
    pp.create_tcsc(net, 20, 30, 1, -10, 5, 140)


def test_what_is_not_modelled_is_named_and_switched_off():
    net = variant(with_facts)
    with pytest.warns(wb.CaseWarning) as caught:
        solved = wb.power_flow(net).to_pandapower(net)
    assert solved.svc["in_service"].tolist() == [False]
    assert all(name in " ".join(str(each.message) for each in caught) for name in ("svc 0", "ssc 0", "tcsc 0"))
    assert_same_state(solved, run(town()))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda net: pp.control.ContinuousTapControl(net, 0, 1.0), "ContinuousTapControl"),
        (lambda net: pp.set_user_pf_options(net, distributed_slack=True), "distributed_slack"),
        (setting("impedance", 0, xtf_pu=0.3), "differ by direction.*impedance 0"),
        (setting("trafo", 0, tap_step_degree=60), "stay in their position: trafo 0"),
        (setting("trafo3w", 0, in_service=False), "no slack reaches.*buses 70"),
        (setting("gen", 2, in_service=True, bus=30), "differ in their vm_pu.*buses 30"),
        (setting("poly_cost", 5, cp2_eur_per_mw2=-1), "count negative: load 9"),
    ],
)
def test_warnings_name_the_element(change, words):
    with pytest.warns(wb.CaseWarning, match=words):
        wb.load_case(variant(change))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (setting("load", 1, p_mw=np.nan), "load 1: p_mw is nan"),
        (setting("line", 7, to_bus=11), "line 7: to_bus is 11, which is not in net.bus"),
        (setting("line", 7, length_km=0), r"\(line 7\): zero impedance"),
        (setting("switch", 2, element=2), "switch 2: element is 2, which is not in net.line"),
        (setting("ext_grid", 0, in_service=False), "no slack"),
        (setting("trafo", 0, df=0), "Rating factor"),
        (lambda net: pp.create_bus(net, 20, index=10**10), "beyond the limit"),
        (lambda net: net.poly_cost.replace({"storage": "sgen"}, inplace=True), "sgen 0 has more than one cost"),
    ],
)
def test_faults_name_the_element(change, words):
    with pytest.raises(wb.CaseError, match=words):
        wb.solve(variant(change))
