"""Outages by a net's elements, and nets in the rest of the workbench."""

from pathlib import Path

import numpy as np
import pytest

import workbench as wb

pp = pytest.importorskip("pandapower")

from nets import assert_same_state, run, town, written  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::workbench.CaseWarning", "ignore::DeprecationWarning")
CIRCUITS = [("line", index) for index in (5, 1, 7, 3, 8, 9, 12)]


def without(net, *elements):
    for table, index in elements:
        net[table].loc[index, "in_service"] = False
    return net


def tight():
    """The loss of a line overloads others at the cheapest dispatch, and the sgens' reactive power matters."""
    net = town()
    net.line["max_loading_percent"] = np.where(net.line.index == 12, 100, 34)
    net.bus["min_vm_pu"] = 0.97
    return net


@pytest.mark.parametrize(
    "outage", [[("line", 5)], [("line", 9)], [("trafo", 0), ("sgen", 1)], [("gen", 4), ("sgen", 2), ("load", 1)]]
)
def test_an_outage_leaves_the_state_that_runpp_finds(outage):
    net = town()
    result = wb.solve(net)
    flow, judged = result.post_outage(outage), run(without(result.to_pandapower(net), *outage))
    solved = written(flow, net)
    np.testing.assert_allclose(solved.res_bus["vm_pu"], judged.res_bus["vm_pu"], atol=1e-7)
    np.testing.assert_allclose(solved.res_sgen, judged.res_sgen, atol=1e-6)


def test_the_state_after_any_outage_can_be_written():
    net = town()
    net.gen["max_p_mw"] = 200.0
    net.trafo3w[["pfe_kw", "i0_percent"]] = 0.0
    report = wb.screen(wb.solve(net), "all", response="automatic")
    for outage in (("ext_grid", 0), ("trafo3w", 0), ("trafo3w", 0, "mv"), "switch 1"):
        written(report.post_outage(outage), net)


@pytest.mark.parametrize("options", [{}, {"violation_price": 1e4}, {"response": "automatic"}], ids=str)
def test_a_secure_dispatch_is_secure_for_runpp(options):
    net = tight()
    result = wb.solve(net, contingencies=CIRCUITS, **options)
    assert result.converged
    assert result.cost_of_security > 1
    assert result.objective == pytest.approx(
        wb.solve(net, "full", contingencies=CIRCUITS, **options).objective, rel=1e-4
    )
    for outage in CIRCUITS[:1]:
        after = written(result.post_outage(outage), net)
        assert (after.res_line["loading_percent"].fillna(0) <= net.line["max_loading_percent"] + 1e-2).all()
        assert after.res_sgen.loc[0, "q_mvar"] == pytest.approx(result.gen.loc[3, "qg"])


def test_a_fixed_voltage_is_no_limit_once_its_unit_is_lost():
    net = town()
    net.gen["controllable"] = False
    result = wb.solve(net, contingencies=[("gen", 4)], response="automatic")
    assert result.converged
    assert result.bus.loc[2, "vm"] == pytest.approx(1.01)


def test_keywords_label_outages_by_element():
    net = town()
    pp.create_xward(net, 20, 1, 0.2, 0.1, 0.1, 2, 40, 1.0)
    chosen = wb.select_contingencies(net, "all").weighted({("line", 5): 2})
    labels = chosen.table["contingency"].tolist()
    assert {"line 5", "line 9", "trafo 0", "trafo3w 0 hv", "ext_grid 0", "sgen 1"} <= set(labels)
    assert not any("xward" in label for label in labels)
    assert chosen.excluded["contingency"].tolist() == ["trafo3w 0 lv", "trafo3w 0"]
    assert chosen.outages[0].weight == 2


def test_every_spelling_names_the_same_rows():
    case = wb.load_case(town())
    Path("list.csv").write_text("et;element\nline;5\ngen;4\n")
    expected = [("line 5", (1,), ()), ("gen 4", (), (2,))]
    nested = {"line": {"index": np.array([5])}, "gen": {"index": [4]}}
    for given in ([("line", np.int64(5)), ["gen", 4]], ["line 5", "gen 4"], "line 5, gen 4", nested, "list.csv"):
        assert [(*each, each.generators) for each in wb.select_contingencies(case, given).outages] == expected
    Path("list.csv").write_text("line,NaN\ngen,4\n")
    with pytest.raises(wb.CaseError, match="line 1: expected an element"):
        wb.select_contingencies(case, "list.csv")
    assert wb.select_contingencies(case, ("line", 5)).outages == (("line 5", (1,)),)
    assert wb.select_contingencies(case, [(("trafo3w", 0), 2)]).outages == (("trafo3w 0+2", (10, 11, 12, 2)),)


@pytest.mark.parametrize(
    ("outage", "words"),
    [
        (("line", 6), "no line 6"),
        (("line", 13), r"\(line 13\).*offline"),
        (("shunt", 0), "shunt 0 is not modelled"),
        (("switch", 0), "z_ohm"),
    ],
)
def test_what_cannot_fail_is_named(outage, words):
    with pytest.raises(wb.CaseError, match=words):
        wb.select_contingencies(town(), [outage])


def test_a_diagnosis_takes_an_element():
    result = wb.solve(tight(), contingencies=CIRCUITS)
    label = result.outages["contingency"][result.outages["binding"]].iloc[0]
    assert wb.diagnose(result, ("line", int(label.split()[1])), n_jobs=1)["contingency"].tolist() == [label]


def test_sweeps_and_scenarios_take_nets():
    net, other = town(), without(town(), ("line", 8))
    swept = wb.sweep(net, {"case": [net, other], "load_scale": [1.1]}, contingencies=[("line", 5)])
    assert swept.table["case"].nunique() == 2
    written(swept.results[1], other)
    scenarios = wb.solve_scenarios(net, [1.0, 1.1], outages=[("line", 8), None])
    assert scenarios.objective[0] == pytest.approx(wb.solve(other).objective, rel=1e-6)
    assert scenarios.objective[1] == pytest.approx(wb.solve(wb.load_case(net).scale_loads(1.1)).objective, rel=1e-6)


def test_an_exported_case_keeps_its_meaning():
    net = town()
    pp.create_dcline(net, 20, 40, -5, 1.0, 0.05, 1.0, 1.005, max_p_mw=15)
    result = wb.solve(net)
    exported = wb.load_case(result.to_case().to_dict())
    assert wb.solve(exported).objective == pytest.approx(result.objective, rel=1e-7)
    assert_same_state(wb.power_flow(exported).to_pandapower(net), run(result.to_pandapower(net)))
    assert not written(result.post_outage(("dcline", 0)), net).dcline["in_service"].any()
