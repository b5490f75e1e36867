"""PSS/E's RAW and .con files."""

import warnings
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from psse_files import BASE, KV, MAGNETISING, TWO, mutations, raw_file, raw_text
from support import pypower_flow

import workbench as wb
from workbench.casefiles.limits import MAX_LINE_LENGTH
from workbench.cli import main

CON = """/ A comment
CONTINGENCY 'Second circuit'
  OPEN BRANCH FROM BUS 2 TO BUS 1 CIRCUIT '2'
END
contingency units
  remove unit B from bus 3
  remove machine 1 from bus 5
end
CONTINGENCY star
  DISCONNECT BRANCH FROM BUS 6 TO BUS 3 TO BUS 5 CKT T
END
CONTINGENCY shed
  SET BUS 2 LOAD TO 0 MW
END
END
"""


def loaded(text=None, **settings):
    return wb.load_case(raw_file(text, **settings))


def voltages(case):
    flow = wb.power_flow(case, tol=1e-11)
    assert flow.converged
    return flow.bus[["vm", "va"]].to_numpy()


@pytest.mark.parametrize("code", [1, 2, 3])
def test_the_power_flow_is_matpowers(code):
    flow = wb.power_flow(loaded(cw=code, cz=code, shunt=0j, zip_load=(0, 0, 0, 0), nominal=True))
    assert flow.losses == pytest.approx(1.5859293, abs=1e-6)
    np.testing.assert_allclose(
        flow.bus["vm"], [1.03, 1.0147997, 1.02, 0.9846041, 1.01, 1.0313917, 1.0166864], atol=1e-7
    )
    np.testing.assert_allclose(flow.bus["va"][[3, 5, 6]], [-6.2711361, -2.6096707, -1.7049772], atol=1e-6)


def test_every_code_and_revision_gives_the_same_grid():
    expected = voltages(loaded())
    for k, (cw, cz, cm) in enumerate(product((1, 2, 3), (1, 2, 3), (1, 2))):
        np.testing.assert_allclose(voltages(loaded(revision=29 + k % 8, cw=cw, cz=cz, cm=cm)), expected, atol=1e-9)


def test_a_transformer_is_an_impedance_between_two_ideal_ones():
    flow, (buses, tapped, _, [(z, mva)], shift) = wb.power_flow(loaded()), TWO
    bus = flow.bus.set_index("bus").loc[list(buses)]
    outer = (bus["vm"] * np.exp(1j * np.radians(bus["va"]))).to_numpy()
    inner = outer / (np.divide(tapped, [KV[each] for each in buses]) * [np.exp(1j * np.radians(shift)), 1])
    current = (inner[0] - inner[1]) / (z * BASE / mva)
    drawn = BASE * (inner * np.conj([current, -current]) + [np.conj(MAGNETISING) * abs(outer[0]) ** 2, 0])
    row = flow.branch.loc[flow.case.branch_row(*buses) - 1]
    np.testing.assert_allclose([row.pf + 1j * row.qf, row.pt + 1j * row.qt], drawn, atol=1e-8)


def test_three_kinds_of_load_and_the_shunts_balance_their_bus():
    flow = wb.power_flow(loaded())
    vm, branch = flow.bus["vm"][3], flow.branch
    leaving = (
        branch[branch.from_bus == 4][["pf", "qf"]].sum().to_numpy()
        + branch[branch.to_bus == 4][["pt", "qt"]].sum().to_numpy()
    )
    np.testing.assert_allclose(-leaving, [70 + 6 * vm + 4 * vm**2, 25 + 2 * vm + 3 * vm**2 - 5 * vm**2], atol=1e-6)


def test_the_tables_keep_names_ranges_and_emergency_limits():
    case = loaded(revision=35)
    assert case.bus["name"][0] == "ST JOHN'S 1"
    assert case.gen["id"].tolist() == ["1", "A", "B", "C", "1"]
    assert case.branch["circuit"].tolist() == [*"121112TTTT"]
    assert case.branch[["rate_a", "rate_c"]].iloc[[0, 6]].to_numpy().tolist() == [[130, 150], [140, 160]]
    assert case.bus.loc[3, ["bs_min", "bs", "bs_max", "vmin", "vmin_emergency"]].tolist() == [-10, 5, 15, 0.94, 0.92]


@pytest.mark.parametrize(("status", "live"), [(1, [1, 1, 1]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])])
def test_the_status_of_a_three_winding_transformer_names_a_winding(status, live):
    assert loaded(status=status).branch["status"][-3:].tolist() == live


def test_a_plant_without_a_reactive_range_holds_no_voltage():
    flow = wb.power_flow(loaded(raw_text().replace("5, '1', 25, 0, 90, -60", "5, '1', 25, 0, 7, 7")))
    assert flow.gen["qg"][4] == pytest.approx(7)
    assert abs(flow.bus["vm"][4] - 1.01) > 1e-3


def test_it_goes_to_matpower_and_back():
    case = wb.power_flow(loaded(), tol=1e-11).to_case()
    np.testing.assert_allclose(pypower_flow(case.to_dict())["bus"][:, 7:9], voltages(case), atol=1e-8)
    case.save("grid.m")
    again = wb.load_case("grid.m")
    np.testing.assert_allclose(voltages(again), voltages(case), atol=1e-9)
    assert again.bus["bs_max"].tolist() == case.bus["bs_max"].tolist()


def test_it_has_no_costs_and_takes_other_objectives():
    with pytest.raises(wb.CaseError, match="no generator costs"):
        wb.solve(loaded())
    plain, switched = (wb.solve(loaded(), objective="losses", switched_shunts=on) for on in (False, True))
    assert plain.converged
    assert switched.objective < plain.objective < wb.power_flow(loaded()).branch[["pf", "pt"]].to_numpy().sum()
    switched.save("result.npz")
    assert wb.screen(wb.load_result("result.npz"), post_outage_voltage="emergency").intact_status == "secure"
    assert main(["solve", "grid.raw", "--objective", "losses"]) == main(["screen", "grid.raw"]) == 0


def test_what_is_not_modelled_is_named():
    with pytest.warns(wb.CaseWarning, match="two-terminal DC lines are not modelled.*EBAS is missing.*LINK"):
        loaded(dc_line=True)


@pytest.mark.parametrize(
    "resaved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("JOHN", "JÖHN").encode("cp1252"),
        lambda text: text.replace(", ", "\t").replace("JOHN'S", "JOHN").encode(),
        lambda text: text.replace("\n", ",,,\n").encode(),
        lambda text: text.replace("0 / END\n", "0 / END\n\n@! A heading\n").encode(),
    ],
    ids=["windows", "utf-16", "code page", "tabs", "spreadsheet", "headings"],
)
def test_files_as_people_save_them(resaved):
    Path("saved.RAW").write_bytes(resaved(raw_text(revision=34)))
    np.testing.assert_allclose(voltages(wb.load_case("saved.RAW")), voltages(loaded()), atol=1e-9)


@pytest.mark.parametrize("ending", ["\n", " / see 'above'\n", " / the operators'\n"])
def test_a_later_quote_does_not_swallow_fields_that_are_parted_by_blanks(ending):
    text = raw_text(cw=2, cz=2).replace("'A, NAME', 1", "'NAME'")
    case, usual = loaded(text.replace(", ", " ").replace("\n", ending)), loaded(text)
    for table in ("bus", "gen", "branch"):
        assert getattr(case, table).equals(getattr(usual, table))


@pytest.mark.parametrize("name", ["O' NEIL", "S' ANT' ELIA", "A, B/C"])
def test_a_name_may_hold_apostrophes_and_delimiters(name):
    assert loaded(raw_text().replace("ST JOHN'S 1", f"{name}  ")).bus["name"][0] == name


@pytest.mark.parametrize(
    ("written", "label"), [("'A / B' / why", "A / B"), ("L1/L2", "L1/L2"), ("two words / why", "two words")]
)
def test_the_label_of_a_contingency_ends_at_its_comment(written, label):
    Path("one.con").write_text(f"CONTINGENCY {written}\nOPEN LINE FROM BUS 2 TO BUS 3\nEND\n")
    assert wb.select_contingencies(loaded(), "one.con").table["contingency"].tolist() == [label]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0, 100.0, 33", "0, 100.0, 28", "of revision 28"),
        ("0, 100.0, 33", "0, 100.0, 37", "of revision 37"),
        ("2, '1', 1, 1, 1, 60", "9, '1', 1, 1, 1, 60", r"line 11 \(load\): bus 9 is not among"),
        ("0.02, 0.09", "0.02, O.09", "X is 'O.09', not a number"),
        ("'T', 1, 1, 1", "'T', 4, 1, 1", "CW is 4"),
        ("2, 'ST", "1, 'ST", "bus 1 is listed twice"),
        ("An invented", "x" * MAX_LINE_LENGTH, "longer than the limit"),
    ],
    ids=range(7),
)
def test_bad_files_are_refused_with_their_cause(old, new, cause):
    with pytest.raises(wb.CaseError, match=cause):
        loaded(raw_text().replace(old, new, 1))


def test_a_file_that_is_cut_short_is_never_taken_for_whole():
    lines = raw_text().splitlines()
    for count in range(len(lines) - 1):
        with warnings.catch_warnings(), pytest.raises((wb.CaseError, wb.CaseWarning)):
            warnings.simplefilter("error")
            loaded("\n".join(lines[:count]))


def test_a_con_file_is_a_contingency_list():
    case = loaded()
    Path("list.con").write_text(CON)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        chosen = wb.select_contingencies(case, "list.con", response="automatic")
    listed = chosen.table[["contingency", "branches", "generators"]].to_numpy().tolist()
    assert listed == [["Second circuit", "2", ""], ["units", "", "3+5"], ["star", "9+8+10", ""], ["shed", "", ""]]
    assert chosen.table["changes"][3].startswith("SET BUS 2 LOAD")
    assert len(wb.screen(case, chosen, response="automatic").table) == 4


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("CIRCUIT '2'", "CIRCUIT 7", "line 3"), ("unit B", "unit Z", "line 6"), ("end\n", "", "'units' has no END")],
)
def test_a_bad_con_file_names_its_fault(old, new, cause):
    Path("list.con").write_text(CON.replace(old, new))
    with pytest.raises(wb.CaseError, match=cause):
        wb.select_contingencies(loaded(), "list.con")


@pytest.mark.filterwarnings("ignore::workbench.CaseWarning")
def test_damaged_files_give_a_case_or_a_case_error():
    case, outcomes = loaded(), set()
    for text in mutations(raw_text(35, 3, 3, 2), 150, seed=0):
        with suppress(wb.CaseError):
            outcomes.add(len(loaded(text).branch))
    for text in mutations(CON, 100, seed=1):
        with suppress(wb.CaseError):
            outcomes.add(len(wb.select_contingencies(case, raw_file(text, "list.con"))))
    assert {3, 10} <= outcomes
