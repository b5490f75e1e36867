"""Checking, finding and changing cases."""

from pathlib import Path

import numpy as np
import pytest
from pypower.api import case9
from support import OPF, PLAIN, edited, grid

import workbench as wb


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("bus", 3, 2, np.nan, "bus row 4: pd is NaN"),
        ("bus", 3, 0, 2, "bus row 4: duplicate bus number 2"),
        ("bus", 3, 0, 4.5, "bus row 4: bus is 4.5"),
        ("bus", 3, 1, 7, "bus row 4: the bus type is 7"),
        ("bus", 1, 12, 1.2, "bus row 2: vmin = 1.2 is above its crossed limit vmax"),
        ("gen", 1, 0, 99, "gen row 2: unknown bus 99"),
        ("gen", 2, 9, 500, "gen row 3: pmin = 500 is above"),
        ("gen", slice(None), 7, 0, "no generator in service"),
        ("branch", 4, 1, 99, "branch row 5: unknown bus 99"),
        ("branch", 4, slice(2, 4), 0, "branch row 5: zero impedance"),
        ("branch", 4, 3, np.inf, "branch row 5: x = inf is not finite"),
        ("branch", [6, 8], 10, 0, "bus row 6: bus 6 has a load, but its island has no generator"),
        ("gencost", 0, 7, 2900, "gencost row 1: .* nonconvex"),
        ("gencost", 1, 3, 9, "gencost row 2: NCOST is 9"),
        ("gencost", 1, 4, np.nan, "gencost row 2: .*NaN"),
    ],
)
def test_bad_data_names_the_row_and_the_cause(table, row, column, value, message):
    mpc = grid("piecewise_costs").to_dict()
    mpc[table][row, column] = value
    with pytest.raises(wb.CaseError, match=message):
        wb.load_case(mpc)


def test_without_costs_there_is_only_a_power_flow():
    case = grid("plain").replace(gencost=None)
    assert wb.power_flow(case).converged
    assert len(wb.screen(case).table) == 9
    with pytest.raises(wb.CaseError, match="no generator costs"):
        wb.solve(case)


def test_tables_edited_in_place_are_checked_again():
    case = grid("plain")
    case.gen.loc[0, "pmin"] = 1e4
    with pytest.raises(wb.CaseError, match="gen row 1"):
        wb.solve(case)


def test_names():
    with pytest.raises(wb.CaseError, match="Did you mean 'case118'"):
        wb.load_case("caes118")
    with pytest.raises(wb.CaseError, match="no such file"):
        wb.load_case("missing/case9.m")
    Path("cases").mkdir()
    Path("cases/case9.m").write_text(PLAIN)
    assert len(wb.load_case("case9").bus) == 6
    assert wb.available_cases().set_index("name")["origin"]["case9"] == "local"


def test_pypower_dicts_may_be_integers_and_have_a_bus_0():
    mpc = case9()
    mpc["bus"][:, 0] -= 1
    mpc["gen"] = mpc["gen"].astype(int) - np.eye(1, 21, dtype=int)
    mpc["branch"][:, :2] -= 1
    before = mpc["bus"].copy()
    assert wb.solve(mpc).objective == pytest.approx(5296.686204, rel=1e-6)
    assert np.array_equal(mpc["bus"], before)


def test_the_power_factor_rule_is_off_for_pglib_only():
    assert not wb.load_case("pglib_opf_case5_pjm").constant_power_factor
    assert wb.load_case("case5").constant_power_factor
    two_sided = edited(grid("dispatchable_load"), "gen", 3, qmax=5)
    with pytest.raises(wb.CaseError, match="gen row 4: a dispatchable load"):
        wb.solve(two_sided)
    assert (
        wb.solve(wb.load_case(two_sided, constant_power_factor=False)).objective
        < OPF["opf_objective"]["dispatchable_load"] - 0.1
    )


def test_changes_leave_the_original_alone():
    case = grid("plain")
    before = case.fingerprint()
    changed = case.scale_loads(2).with_rating(2, 55, "B").without_branch(8)
    assert changed.bus["qd"].sum() == 2 * case.bus["qd"].sum()
    assert (changed.branch["rate_b"][1], changed.branch["status"][7]) == (55, 0)
    assert case.fingerprint() == before != changed.fingerprint()
    with pytest.raises(wb.CaseError, match="no branch row 0"):
        case.without_branch(0)
