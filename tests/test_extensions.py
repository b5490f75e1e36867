"""MATPOWER's user constraints, interface limits and DC lines, against MATPOWER's own answers."""

import numpy as np
import pytest
from scipy import io, sparse
from support import PLAIN, TESTS, each_route

import workbench as wb
from workbench.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*the loss of DC line 3")  # it sends backwards

REQUESTS = {"user_constraints": {}, "interfaces": {"interface_limits": True}, "dc_lines": {"dc_lines": True}}
OPTIMA = {"user_constraints": 6248.207709, "interfaces": 5730.447587, "dc_lines": 5380.411491}


def path(name):
    return TESTS / "extensions" / f"{name}.m"


def extended(name):
    return wb.load_case(path(name), **REQUESTS[name])


@each_route
@pytest.mark.parametrize("name", OPTIMA)
def test_the_optimum(name, route):
    result = wb.solve(extended(name), **route)
    assert result.converged
    assert result.objective == pytest.approx(OPTIMA[name], rel=1e-6)


def test_prices_and_flows():
    prices = wb.solve(extended("user_constraints")).constraints["price"]
    assert prices.tolist() == pytest.approx([29324, 2582.6, 0, 4.8479], rel=2e-3)
    assert wb.solve(extended("interfaces")).constraints["price"].to_dict() == pytest.approx(
        {"interface 1": 11.8398, "interface 2": 0}, rel=1e-3
    )
    ends = wb.solve(extended("dc_lines")).gen["pg"][3:]
    assert ends.tolist() == pytest.approx([-11.9104, 0, 12.0202, 11.1722, 0, -12], abs=2e-3)
    assert wb.power_flow(extended("dc_lines")).gen["pg"][0] == pytest.approx(119.299952)
    assert wb.solve(wb.load_case("case_RTS_GMLC", dc_lines=True)).objective == pytest.approx(231530.851327, rel=1e-6)


def test_what_matpower_applies_on_request_is_applied_on_request():
    with pytest.warns(wb.CaseWarning, match="interface_limits=True.* --interface-limits"):
        assert wb.solve(path("interfaces")).objective == pytest.approx(5525.494194)
    with pytest.warns(wb.CaseWarning, match="dc_lines has no effect"):
        wb.load_case("plain", dc_lines=True)
    assert main(["solve", str(path("dc_lines")), "--dc-lines", "--save", "saved.npz"]) == 0
    assert wb.load_result("saved.npz").case.fingerprint() == extended("dc_lines").fingerprint()


@pytest.mark.filterwarnings("error:(?!.*the loss of DC line 3):workbench.CaseWarning")
@pytest.mark.parametrize("name", OPTIMA)
def test_extensions_survive_an_export(name):
    case = extended(name)
    assert wb.load_case(case.to_dict()).fingerprint() == case.fingerprint()
    wb.solve(case).to_case().save("solved.m")
    assert wb.solve("solved.m").objective == pytest.approx(OPTIMA[name], rel=1e-6)


def test_a_mat_file_with_a_sparse_matrix():
    mpc = extended("user_constraints").to_dict()
    io.savemat("case.mat", {"mpc": mpc | {"A": sparse.csc_array(mpc["A"])}})
    assert wb.solve("case.mat").objective == pytest.approx(OPTIMA["user_constraints"], rel=1e-6)


def test_the_ends_of_a_dc_line_neither_fail_nor_respond():
    result = wb.solve(extended("dc_lines"))
    assert wb.select_contingencies(result, "generators").table["contingency"].tolist() == ["G1", "G2", "G3"]
    np.testing.assert_allclose(result.post_outage("G2", response="automatic").gen["pg"][3:], result.gen["pg"][3:])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("mpc.if.map = [1 12]; mpc.if.lims = [1 0 5];", "branch row 12"),
        ("mpc.if.map = [1 2]; mpc.if.lims = [2 0 5];", "interface 2 has no branch"),
        ("mpc.if.map = [1 2]; mpc.if.lims = [1 6 5];", "leave no room"),
        ("mpc.if.map = [1 2];", "map and lims"),
    ],
)
def test_a_wrong_interface_is_a_clear_error(tmp_path, lines, message):
    (tmp_path / "case.m").write_text(PLAIN + lines)
    with pytest.raises(wb.CaseError, match=message):
        wb.solve(wb.load_case("case.m", interface_limits=True))
