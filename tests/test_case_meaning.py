"""Checking, finding and changing cases."""

from pathlib import Path

import numpy as np
import pandas as pd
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
        ("gen", 1, 0, 99, "gen row 2: unknown bus 99"),
        ("gen", slice(None), 7, 0, "no generator in service"),
        ("branch", 4, 1, 99, "branch row 5: unknown bus 99"),
        ("branch", 4, slice(2, 4), 0, "branch row 5: zero impedance"),
        ("branch", 4, 3, np.inf, "branch row 5: x = inf is not finite"),
        ("branch", [6, 8], 10, 0, "bus row 6: bus 6 has a load, but its island has no generator"),
    ],
)
def test_bad_data_names_the_row_and_the_cause(table, row, column, value, message):
    mpc = grid("piecewise_costs").to_dict()
    mpc[table][row, column] = value
    with pytest.raises(wb.CaseError, match=message):
        wb.load_case(mpc)


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("bus", 1, 12, 1.2, "bus row 2: vmin = 1.2 is above its crossed limit vmax"),
        ("gen", 2, 9, 500, "gen row 3: pmin = 500 is above"),
        ("gencost", 0, 7, 2900, "gencost row 1: .* nonconvex"),
        ("gencost", 1, 3, 9, "gencost row 2: NCOST is 9"),
        ("gencost", 1, 4, np.nan, "gencost row 2: .*NaN"),
        ("gencost", 1, 0, 3, "gencost row 2: the cost model is 3"),
        ("gencost", 0, 6, 0, "gencost row 1: .* rising order"),
        ("gen", 1, 4, 500, "gen row 2: qmin = 500 is above"),
        ("branch", 2, 11, 400, "branch row 3: angmin = 400 is above"),
    ],
)
def test_what_only_an_opf_reads_blocks_only_the_opf(table, row, column, value, message):
    mpc = grid("piecewise_costs").to_dict()
    mpc[table][row, column] = value
    case = wb.load_case(mpc)
    case.validate(limits=True)
    assert wb.power_flow(case).losses == pytest.approx(OPF["pf_losses_mw"]["piecewise_costs"], abs=1e-5)
    with pytest.raises(wb.CaseError, match=message):
        wb.solve(case)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("bus", 11, np.nan),
        ("gen", 8, np.nan),
        ("gen", 12, np.nan),
        ("branch", 5, np.nan),
        ("branch", 5, -1),
        ("branch", 12, np.nan),
    ],
)
def test_a_missing_limit_is_never_taken_for_none(table, column, value):
    mpc = grid("plain").to_dict()
    mpc[table][1, column] = value
    with pytest.warns(wb.CaseWarning, match=f"{table} row 2: .* Only a power flow"):
        case = wb.load_case(mpc)
    assert wb.power_flow(case).losses == pytest.approx(OPF["pf_losses_mw"]["plain"], abs=1e-5)
    for purpose in ("opf", "limits"):
        with pytest.raises(wb.CaseError, match=f"{table} row 2: .* is (NaN|negative)"):
            case.validate(**{purpose: True})


@pytest.mark.parametrize("convert", [np.array, list, pd.DataFrame, lambda rows: pd.DataFrame(rows, dtype="Int64")])
def test_costs_may_be_replaced_by_any_matrix(convert):
    rows = [[2, 0, 0, 2, price, 0] for price in (10, 20, 30)]
    case = grid("plain").replace(gencost=convert(rows))
    case.validate(opf=True)
    assert case.fingerprint() == case.replace(gencost=np.array(rows, dtype=float)).fingerprint()


@pytest.mark.parametrize(
    "change",
    [
        lambda case: {"base_mva": 100, "zip_loads": [1, 0, 0], "constant_power_factor": np.True_},
        lambda case: {"bus": case.bus.set_index("bus"), "gen": case.gen.set_axis(["c", "b", "a"])},
        lambda case: {"bus": case.bus.astype(float), "gen": case.gen.convert_dtypes()},
        lambda case: {"branch": case.branch.astype(object).iloc[:, ::-1].set_axis([0] * 9)},
        lambda case: {"gen": case.to_dict()["gen"][:, :10], "branch": case.to_dict()["branch"].tolist()},
    ],
)
def test_other_types_and_indices_give_the_same_case(change):
    case = grid("plain")
    changed = case.replace(**change(case))
    assert changed.fingerprint() == case.fingerprint()
    for table in ("bus", "gen", "branch"):
        pd.testing.assert_frame_equal(getattr(changed, table), getattr(case, table), check_like=True)


@pytest.mark.parametrize("field", ["base_mva", "bus", "gen", "branch", "gencost", "constant_power_factor", "zip_loads"])
@pytest.mark.parametrize("value", ["no", {"a": 1}, [[1, 2], [3]], [[1, [2]], [3, 4]], 1j, pd.DataFrame({"bus": ["a"]})])
def test_a_field_of_the_wrong_type_is_named(field, value):
    with pytest.raises(wb.CaseError, match=field):
        grid("plain").replace(**{field: value})


def test_other_wrong_changes():
    case = grid("plain")
    with pytest.raises(wb.CaseError, match=r"no field 'baseMVA'\. Did you mean 'base_mva'"):
        case.replace(baseMVA=10)
    with pytest.raises(wb.CaseError, match="name must be text"):
        case.replace(name=None)
    with pytest.raises(wb.CaseError, match="more than one column 'pd'"):
        case.replace(bus=pd.concat([case.bus, case.bus["pd"]], axis=1))
    for mva in (np.nan, -1, "40", None):
        with pytest.raises(wb.CaseError, match="rating"):
            case.with_rating(1, mva)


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
