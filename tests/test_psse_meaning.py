"""What PSS/E files and pandapower's exports mean, on small grids with one quirk each."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from psse_files import raw_file, raw_text

import workbench as wb
from workbench import terms

FILES = Path(__file__).parent / "psse"
pytestmark = pytest.mark.filterwarnings("error::workbench.support.errors.CaseWarning")


def changed(name, *replacements):
    text = (FILES / name).read_text()
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new, 1)
    return raw_file(text)


def vm(flow, *buses):
    assert flow.converged
    return flow.bus.set_index("bus")["vm"][list(buses)].tolist()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("rev30.raw", {40: 0.99835}),
        ("rev31.raw", {40: 0.99835}),
        ("rev36.raw", {40: 0.99835}),
        ("rawx.rawx", {2: 1.00332}),
        ("windv_zero.raw", {40: 1.01143}),
        ("zero_leg.raw", {61: 0.93372}),
        ("false_low_root.raw", {81: 0.885, 61: 1.08126}),
    ],
)
def test_the_power_flow_is_right_and_needs_no_warning(name, expected):
    case = wb.load_case(FILES / name)
    for start in (case, case.replace(bus=case.bus.assign(vm=1.0, va=0.0))):
        assert vm(wb.power_flow(start), *expected) == pytest.approx(list(expected.values()), abs=1e-5)


@pytest.mark.parametrize("leg", [0, 1e-5, -1e-5, -1e-3])
def test_taps_on_a_tiny_leg_of_a_star_lead_to_the_same_root(leg):
    flow = wb.power_flow(changed("zero_leg.raw", ("0.23, 100", f"{0.23 - 2 * leg}, 100")))
    assert vm(flow, 61) == pytest.approx([0.93372], abs=1e-5 + abs(leg))


def test_a_tap_of_zero_is_nominal_in_kilovolts_too():
    in_kv = ("10, 40, 0, '1', 1,", "10, 40, 0, '1', 2,"), ("\n1, 0\n", "\n0, 0\n")
    assert vm(wb.power_flow(changed("windv_zero.raw", *in_kv)), 40) == pytest.approx([1.01143], abs=1e-5)


def test_the_limits_of_a_machine_may_be_infinite():
    case = wb.load_case(changed("rev31.raw", ("300, -300", "Inf, -Inf")))
    assert case.gen.loc[0, ["qmax", "qmin"]].tolist() == [np.inf, -np.inf]
    with pytest.raises(wb.CaseError, match="PG is 'Inf'"):
        wb.load_case(changed("rev31.raw", ("61.3643", "Inf")))


@pytest.mark.parametrize("response", ["held", "automatic"])
@pytest.mark.parametrize("machine", ["", "10, '1', 9, 0, 9, -9, 1.0, 0, 100, 0, 1, 0, 0, 1, 0\n"], ids=["none", "off"])
def test_a_swing_bus_holds_its_voltage_without_a_machine(machine, response):
    with pytest.warns(wb.CaseWarning, match="swing bus without a machine.*buses 10"):
        case = wb.load_case(changed("swing_no_machine.raw", ("0 / END OF GEN", machine + "0 / END OF GEN")))
    flow = wb.power_flow(case, response=response)
    assert vm(flow, 10, 30) == pytest.approx([1.04, 1.00186], abs=1e-5)
    assert flow.gen["pg"].iloc[[0, -1]].tolist() == pytest.approx(
        [65, 61.36431], abs=1e-5 if response == "held" else 0.02
    )


def test_a_machine_on_a_load_bus_does_not_run():
    with pytest.warns(wb.CaseWarning, match="machines on load buses.*buses 40"):
        flow = wb.power_flow(FILES / "load_bus_machine.raw")
    assert vm(flow, 40) == pytest.approx([0.99835], abs=1e-5)
    assert flow.gen["pg"].tolist() == pytest.approx([61.36431, 65, 0], abs=1e-5)


def test_a_file_of_changes_is_read_only_if_it_is_a_whole_case():
    with pytest.warns(wb.CaseWarning, match="IC is 1"):
        assert vm(wb.power_flow(FILES / "ic1_whole_case.raw"), 40) == pytest.approx([0.99835], abs=1e-5)
    for part in (("132, 3,", "132, 2,"), ("30, 40, '1'", "30, 50, '1'")):
        with pytest.raises(wb.CaseError, match="only changes another case"):
            wb.load_case(changed("ic1_whole_case.raw", part))


def test_pandapowers_iron_losses_are_drawn():
    assert wb.power_flow(FILES / "pp_iron_loss.mat").gen["pg"][0] == pytest.approx(12.0731, abs=1e-4)


def test_pandapowers_shunts_stand_behind_the_tap_and_skip_branches_that_were_not_exported():
    export = wb.load_case("case9").to_dict()
    export["branch"][0, 8] = 1.25
    first = np.eye(10)[1]
    fields = {"branch_g": 0.02 * first, "branch_g_asym": 0.01 * first, "branch_b_asym": 0.04 * first}
    case = wb.load_case(export | fields | {"internal": {"branch_is": np.arange(10) > 0}})
    assert case.branch.loc[0, ["g_from", "g_to", "b_to"]].tolist() == pytest.approx([0.0064, 0.015, 0.02])
    with pytest.raises(wb.CaseError, match="branch_g has 10 entries for 9 branches"):
        wb.load_case(export | fields)


@pytest.mark.parametrize("field", ["branch_x_asym", "svc", "vsc"])
def test_what_else_pandapower_exports_is_named(field):
    with pytest.warns(wb.CaseWarning, match=field):
        wb.load_case(wb.load_case("case9").to_dict() | {field: np.ones(9)})


def test_pandapowers_voltage_dependent_loads_are_named():
    export = wb.load_case("case9").to_dict()
    with pytest.warns(wb.CaseWarning, match="voltage-dependent loads"):
        wb.load_case(export | {"bus": np.c_[export["bus"], np.full(9, 0.3)], "internal": {}})


MOTOR = ("0 / END OF INDUCTION", "40, '1', 1\n0 / END OF INDUCTION")
AT_LIMIT = ("300, -300, 1.02", "300, -20.3462, 1.0")


@pytest.mark.parametrize(
    ("edits", "response", "cause"),
    [
        ([("55, 24", "5, 24")], "held", "leave bus 40 out of balance by 50.0 MW and 0.0 MVAr: something"),
        ([("55, 24", "5, 24"), MOTOR], "swing", "the induction machine there is not modelled"),
        ([("-300, 1.02", "-300, 1.0")], "swing", "bus 20 is not its set-point, and no reactive limit explains"),
        ([AT_LIMIT], "held", "bus 20 is stored at a reactive limit, which response='swing' enforces"),
        ([("-300, 1.02", "-5, 1.02")], "swing", "bus 20 is stored 15.3 MVAr beyond its limits.*response='held'"),
        ([("300, -300, 1.04", "70, -300, 1.04")], "automatic", "bus 10 is stored 9.1 MVAr beyond.*response='swing'"),
    ],
)
def test_a_flow_that_leaves_the_stored_solution_says_why(edits, response, cause):
    with warnings.catch_warnings(action="ignore"):
        case = wb.load_case(changed("raw_dc.raw", *edits))
    with pytest.warns(wb.CaseWarning, match=f"far from the voltages that the file stores.*{cause}"):
        assert "far from" in wb.power_flow(case, response=response).message
    with pytest.warns(wb.CaseWarning, match=cause):
        wb.screen(case, response=response)


def test_a_line_without_impedance_is_not_taken_for_an_imbalance():
    bus = ("0 / END OF BUS", "50, 'N50', 132, 1, 1, 1, 1, 1.003229, 0.14191\n0 / END OF BUS")
    jumper = ("0 / END OF BRANCH", "40, 50, '1', 0, 0.0001\n0 / END OF BRANCH")
    with pytest.warns(wb.CaseWarning, match=r"[0-9]\. The plant at bus 20 is stored at a reactive limit"):
        wb.power_flow(changed("raw_dc.raw", bus, jumper, ("40, '1', 1, 1, 1, 55", "50, '1', 1, 1, 1, 55"), AT_LIMIT))


def test_a_star_without_a_stored_voltage_is_not_taken_for_an_imbalance():
    lines = raw_text().split("\n")
    for k, bus in enumerate(wb.power_flow(raw_file()).bus[:6].itertuples(), 3):
        lines[k] = lines[k].replace("1.0, 0.0", f"{bus.vm}, {bus.va}")
    with pytest.warns(wb.CaseWarning, match=r"[0-9°]\. The stored voltage of bus 5 is not its set-point"):
        wb.power_flow(raw_file("\n".join(lines).replace("-60, 1.01", "-60, 1.03")))


def test_a_file_that_only_looks_solved_says_so_without_a_warning():
    flat = changed("raw_dc.raw", ("1.27438", "0"), ("-1.60870", "0"), ("0.14191", "0"))
    assert "stores no solution" in wb.power_flow(flat).message


def test_a_flow_that_diverges_names_the_bus_that_the_stored_solution_does_not_balance():
    flow = wb.power_flow(changed("rev31.raw", ("55, 24", "5055, 24")))
    assert not flow.converged
    assert "bus 40 out of balance by 5000.0 MW" in flow.message


def test_a_changed_case_is_not_held_to_the_stored_solution():
    flow = wb.power_flow(wb.load_case(FILES / "rev31.raw").without_branch(1))
    assert vm(flow, 30)[0] < 0.95
    assert not flow.message


def test_a_stored_root_that_is_not_physical_is_named():
    """A load of 1 p.u. behind 0.3 p.u. has vm² = 0.9 or 0.1. The file holds the second."""
    buses = "1, 'A', 230, 3\n2, 'B', 230, 1, 1, 1, 1, 0.31623, -71.565"
    text = f"0, 100, 33\n\n\n{buses}\n0\n2, '1', 1, 1, 1, 100\n0\n0\n1\n0\n1, 2, '1', 0, 0.3\nQ\n"
    with pytest.warns(wb.CaseWarning, match=r"bus 2 has 0\.949 p\.u\. and not 0\.316.*another root"):
        wb.power_flow(raw_file(text))
    with pytest.warns(wb.CaseWarning, match="the solution that the file stores, but not the physical root"):
        assert vm(wb.power_flow(raw_file(text), response="swing"), 2) == pytest.approx([0.1**0.5])


@pytest.mark.parametrize("keyword", ["n-1", "all", "credible"])
def test_a_keyword_loses_a_three_winding_transformer_as_a_whole(keyword):
    case = wb.load_case(FILES / "n1_whole_transformer.raw")
    case.save("saved.m")
    for grid in (case, "saved.m"):
        report = wb.screen(grid, keyword)
        assert not report.secure
        assert report.table.set_index("contingency")["min_vm"]["8+9+10"] == pytest.approx(0.88647, abs=1e-5)
    assert vm(report.post_outage((10, 9, 8)), 61) == pytest.approx([0.88647], abs=1e-5)


def test_a_solve_secures_the_loss_of_a_whole_transformer():
    solve = partial(wb.solve, FILES / "n1_whole_transformer.raw", objective=terms.vm(10) + terms.vm(20))
    assert vm(solve().post_outage("8+9+10"), 61)[0] < 0.85
    secured = solve(contingencies=[(8, 9, 10)])
    assert secured.converged
    assert vm(secured.post_outage("8+9+10"), 61) == pytest.approx([0.9], abs=1e-5)
    verified = solve(contingencies=[(8, 9, 10)], slack_cost_all_scenarios=True)
    assert not verified.converged
    assert not verified.outages["secure"].any()


def test_an_idle_tertiary_goes_with_its_transformer_and_a_loaded_one_is_a_split():
    radial = (
        "61, 71, '1', 0.03, 0.25, 0, 0, 0, 0, 0, 0, 0, 0, 1,",
        "61, 71, '1', 0.03, 0.25, 0, 0, 0, 0, 0, 0, 0, 0, 0,",
    )
    assert "7+8+9" in wb.select_contingencies(changed("con_3w_islanded.raw", radial)).excluded["contingency"].tolist()
    reactor = ("0 / END OF FIXED", "71, '1', 1, 0, -10\n0 / END OF FIXED")
    case = wb.load_case(changed("con_3w_islanded.raw", radial, reactor, ("71, '1', 1, 1, 1, 6", "71, '1', 0, 1, 1, 6")))
    report = wb.screen(case)
    without = wb.power_flow(case.without_branch(7).without_branch(8).without_branch(9))
    assert report.table.set_index("contingency")["min_vm"]["7+8+9"] == pytest.approx(without.bus["vm"].min())
    assert wb.screen(case, [(7, 8, 9, 5)]).table["status"].tolist() == ["islanded"]


def test_a_con_file_loses_a_whole_transformer_without_a_split():
    outage = wb.screen(FILES / "con_3w_islanded.raw", FILES / "con_3w_islanded.con").table.iloc[0]
    assert (outage["status"], outage["min_vm"]) == ("secure", pytest.approx(0.97165, abs=1e-5))


def test_a_transformer_with_a_winding_out_of_service_loses_the_other_two():
    case, con = raw_file(status=2), raw_file("CONTINGENCY T\nOPEN BRANCH FROM 3 TO 6 TO 5 CKT T\nEND", "one.con")
    assert wb.select_contingencies(case, con).outages[0].rows == (8, 10)
    assert "8+10" in wb.select_contingencies(case, "all", response="automatic").table["contingency"].tolist()


@pytest.mark.parametrize(
    ("name", "expected"), [("con_circut.con", [["1", ""], ["", "2"]]), ("con_threewinding.con", [["8", ""]])]
)
def test_further_spellings_of_events(name, expected):
    chosen = wb.select_contingencies(FILES / "con_3w_islanded.raw", FILES / name)
    assert chosen.table[["branches", "generators"]].to_numpy().tolist() == expected


@pytest.mark.parametrize("revision", [29, 30, 33])
def test_a_header_without_a_revision(revision):
    text, expected = raw_text(revision), wb.load_case(raw_file(revision=revision)).fingerprint()
    header = text.splitlines()[0]
    assert wb.load_case(raw_file(text.replace(header, f"0, 100 / PSS/E-{revision}.3"))).fingerprint() == expected
    with pytest.warns(wb.CaseWarning, match=f"does not state its revision, and is read as {revision}"):
        assert wb.load_case(raw_file(text.replace(header, "0, 100"))).fingerprint() == expected


def test_a_revision_that_cannot_be_told_or_is_misstated_is_refused():
    with pytest.raises(wb.CaseError, match="does not state its revision"):
        wb.load_case(changed("rev31.raw", (", 31, 0, 0, 50.00", "")))
    with pytest.raises(wb.CaseError, match="where revision 31 has its fixed shunt data"):
        wb.load_case(changed("rev30.raw", ("100.00, 30", "100.00, 31")))


def test_a_switch_of_revision_36_has_the_ratings_of_its_set():
    switches = "1, 3, '@1', 0.01, 'BREAKER', 1\n2, 3, '@1', 0.01, 'OTHER', 0\n"
    with warnings.catch_warnings(record=True, action="always") as caught:
        case = wb.load_case(raw_file(raw_text(36).replace("0 / END\n2, 4, 0", f"{switches}0 / END\n2, 4, 0")))
    assert case.branch.loc[6:7, ["rate_a", "rate_c", "status"]].to_numpy().tolist() == [[70, 90, 1], [0, 0, 0]]
    assert ["rating sets" in str(each.message) and "OTHER" in str(each.message) for each in caught] == [True]
