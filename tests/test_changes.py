"""Contingencies that change a load or a plant's output."""

import pickle

import numpy as np
import pytest
from psse_files import raw_text
from support import edited, grid, pypower_flow

import workbench as wb

PRICED = {"response": "automatic", "violation_price": 30}
EVENTS = {
    "more": ("INCREASE BUS 9 LOAD BY 30 MW", "MOVE 20 PERCENT LOAD FROM BUS 7 TO BUS 9"),
    "set": ("SET BUS 5 LOAD TO 120 MW", "CHANGE BUS 2 ACTIVE LOAD BY 5 MW"),
}
WITH_PLANTS = EVENTS | {"less": ("DECREASE BUS 3 GEN BY 40 PERCENT", "REDUCE BUS 3 GENERATION BY 10 MW")}


def nine():
    """With ratings that the events below reach."""
    return wb.load_case("case9").with_rating(9, 75).with_rating(7, 150)


def con_file(tmp_path, *blocks):
    text = "".join(f"CONTINGENCY C{k}\n{block}\nEND\n" for k, block in enumerate(blocks, 1))
    (tmp_path / "list.con").write_text(f"{text}END\n")
    return tmp_path / "list.con"


@pytest.mark.parametrize(
    ("event", "table", "rows", "values"),
    [
        ("INCREASE BUS 5 LOAD BY 50 PERCENT", "bus", 4, {"pd": 135, "qd": 45}),
        ("set bus 5 load to 0 MW", "bus", 4, {"pd": 0, "qd": 0}),
        ("SET BUS 5 LOAD TO 40 %", "bus", 4, {"pd": 36, "qd": 12}),
        ("REDUCE BUS 5 LOAD BY 30 MW", "bus", 4, {"pd": 60, "qd": 20}),
        ("CHANGE BUS 5 LOAD BY -10 MVAR", "bus", 4, {"qd": 20}),
        ("RAISE BUS 2 LOAD BY +2.5E1 MW", "bus", 1, {"pd": 25}),
        ("MOVE 30 MW LOAD FROM BUS 5 TO BUS 1", "bus", [4, 0], {"pd": [60, 30], "qd": [20, 10]}),
        ("REMOVE LOAD 1 FROM BUS 5", "bus", 4, {"pd": 0, "qd": 0}),
        ("SET BUS 2 GENERATION TO 100 MW", "gen", 1, {"pg": 100}),
        ("DECREASE BUS 3 GENERATION BY 5 MW\nINCREASE BUS 3 GENERATION BY 50 PERCENT", "gen", 2, {"pg": 120}),
        ("MOVE 13 MW GENERATION FROM BUS 2 TO BUS 3", "gen", [1, 2], {"pg": [150, 98]}),
    ],
)
def test_an_event_is_the_power_flow_of_the_changed_case(tmp_path, event, table, rows, values):
    case = wb.load_case("case9")
    report = wb.screen(case, con_file(tmp_path, event))
    after, expected = report.post_outage("C1"), pypower_flow(edited(case, table, rows, **values).to_dict())
    assert after.bus[["vm", "va"]].to_numpy() == pytest.approx(expected["bus"][:, 7:9], abs=1e-6)
    assert after.gen[["pg", "qg"]].to_numpy() == pytest.approx(expected["gen"][:, 1:3], abs=1e-5)
    assert after.case.bus[["pd", "qd"]].to_numpy() == pytest.approx(expected["bus"][:, 2:4])
    assert report.table["min_vm"][0] == pytest.approx(expected["bus"][:, 7].min())
    assert set(report.violations["limit"]) <= {"pmin"} and report.actions.empty  # the slack may have too little to do


@pytest.mark.parametrize("response", ["held", "automatic", "swing"])
def test_a_share_of_a_load_is_one_of_all_its_kinds(response):
    case = wb.power_flow(grid("case9").with_zip_loads(0.2, 0.5, 0.3)).to_case()
    after = wb.screen(case, {"up": "INCREASE BUS 5 LOAD BY 70 PERCENT"}, response=response).post_outage("up")
    expected = wb.power_flow(case.scale_loads({5: 1.7}), response=response)
    assert after.bus[["vm", "va"]].to_numpy() == pytest.approx(expected.bus[["vm", "va"]].to_numpy(), abs=1e-7)
    assert after.gen["qg"].to_numpy() == pytest.approx(expected.gen["qg"].to_numpy(), abs=1e-5)


@pytest.mark.parametrize("response", ["held", "automatic"])
@pytest.mark.parametrize("bus", [1, 2])
def test_a_plant_stays_at_the_output_that_is_set(response, bus):
    after = wb.screen("case9", [], response=response).post_outage(f"SET BUS {bus} GENERATION TO 40 MW")
    assert after.gen["pg"][bus - 1] == pytest.approx(40)
    assert after.gen["pg"].sum() == pytest.approx(315 + after.losses)
    assert after.bus["vm"][bus - 1] == pytest.approx(after.case.gen["vg"][bus - 1])


def total(result):
    assert result.has_prices, result.message
    return result.objective + result.penalty


@pytest.mark.parametrize(
    ("events", "options", "master"),
    [
        (EVENTS, {}, "newton"),
        (WITH_PLANTS, PRICED, "proximal"),
        pytest.param(WITH_PLANTS, PRICED | {"method": "full"}, "smoothing", marks=pytest.mark.slow),
        pytest.param(WITH_PLANTS, {"response": "swing", "mismatch_price": 2}, "proximal", marks=pytest.mark.slow),
    ],
)
def test_nodal_prices_are_slopes_of_the_optimum(events, options, master):
    case = nine()
    result = wb.solve(case, contingencies=events, **options)
    assert result.master == master and result.cost_of_security + result.penalty > 1
    for row, part, price in ((6, "pd", "lmp"), (4, "qd", "lmp_q")):
        nudged = (edited(case, "bus", row, **{part: case.bus[part][row] + step}) for step in (0.5, -0.5))
        up, down = (total(wb.solve(each, contingencies=events, warm_start=result, **options)) for each in nudged)
        assert result.bus[price][row] == pytest.approx(up - down, abs=0.03)


@pytest.mark.parametrize(
    ("events", "options"),
    [
        (EVENTS, {"transformers": True}),
        pytest.param(WITH_PLANTS, {}, marks=pytest.mark.slow),
        (WITH_PLANTS, PRICED | {"transformers": True}),
    ],
)
def test_the_full_and_the_reduced_space_agree(events, options):
    case = nine().with_shift_range(8, -0.5, 0.5)
    full, reduced = (wb.solve(case, contingencies=events, method=each, **options) for each in ("full", "reduced"))
    assert total(full) == pytest.approx(total(reduced), rel=2e-5)


def test_sensitivities_follow_the_changed_loads():
    case = nine()
    result = wb.solve(case, contingencies=EVENTS)
    up, down = (wb.solve(edited(case, "bus", 6, pd=100 + step), contingencies=EVENTS) for step in (0.1, -0.1))
    moves = wb.sensitivity(result, 7)
    assert moves.pg[7].to_numpy() == pytest.approx((up.gen["pg"] - down.gen["pg"]).to_numpy() / 0.2, abs=2e-3)
    assert moves.lmp[7].to_numpy() == pytest.approx((up.bus["lmp"] - down.bus["lmp"]).to_numpy() / 0.2, abs=2e-3)


@pytest.mark.parametrize("response", ["held", "automatic", "swing"])
def test_the_derivatives_of_the_reduced_space(response):
    events = WITH_PLANTS | {"slack": "SET BUS 1 GENERATION TO 80 PERCENT"}
    space = wb.ReducedSpace(nine().with_zip_loads(0.4, 0.3, 0.3), events, response=response)
    u, rng = space.start, np.random.default_rng(0)
    step, y = 1e-5 * rng.normal(size=len(u)), rng.normal(size=len(space.limits))
    change = (space.constraints(u + step) - space.constraints(u - step)) / 2
    assert space.jacobian(u) @ step == pytest.approx(change, abs=1e-9)
    up, down = (space.gradient(u + each) + y @ space.jacobian(u + each) for each in (step, -step))
    assert space.hessian(u, y) @ step == pytest.approx((up - down) / 2, abs=1e-8)


def test_changes_are_kept_in_tables_and_files(tmp_path):
    result = wb.solve(nine(), contingencies=WITH_PLANTS | {"line": 3}, **PRICED)
    chosen = wb.select_contingencies(nine(), WITH_PLANTS | {"line": 3})
    assert chosen.table["changes"][2] == "CHANGE BUS 3 GENERATION BY -40 PERCENT; CHANGE BUS 3 GENERATION BY -10 MW"
    assert pickle.loads(pickle.dumps(chosen)) == chosen
    result.save(tmp_path / "saved.npz")
    assert wb.load_result(tmp_path / "saved.npz").post_outage("less").gen.equals(result.post_outage("less").gen)
    assert result.post_outage("less").gen["pg"][2] == pytest.approx(0.6 * result.gen["pg"][2] - 10)
    result.outages.to_csv(tmp_path / "list.csv")
    assert set(wb.select_contingencies(nine(), tmp_path / "list.csv").outages) == set(chosen.outages)


def test_one_of_two_loads_is_removed(tmp_path):
    (tmp_path / "grid.raw").write_text(raw_text().replace("2, '2', 0, 1, 1, 500, 0", "2, '2', 1, 1, 1, 15, -4"))
    case = wb.load_case(tmp_path / "grid.raw").scale_loads(0.5)
    report = wb.screen(case, con_file(tmp_path, "REMOVE LOAD 2 FROM BUS 2", "REMOVE LOAD '1' FROM BUS 4"))
    assert report.post_outage("C1").case.bus.loc[1, ["pd", "qd"]].tolist() == pytest.approx([30, 10])
    assert report.post_outage("C2").case.bus.filter(regex="^[pq]d").loc[3].tolist() == pytest.approx([0] * 6)
    with pytest.raises(wb.CaseError, match="no load '3' on bus 2"):
        wb.select_contingencies(case, con_file(tmp_path, "REMOVE LOAD 3 FROM BUS 2"))


def test_what_cannot_change_is_left_out_or_refused(tmp_path):
    blocks = (
        "SET BUS 5 GENERATION TO 10 MW",
        "SET BUS 5 LOAD TO 10 MW DISPATCH\nBUS 2 1\nBUS 3 2\nEND\nREMOVE UNIT 1 FROM BUS 2",
        "MOVE 10 PERCENT GENERATION FROM BUS 2 TO BUS 3",
        "SET BUS 2 GENERATION TO 10 MVAR",
        "SET BUS 5 LOAD TO 10 MW",
        "SET BUS 5 LOAD TO 10.0 MW",
        "SET BUS 5 LOAD TO 11 MW",
    )
    with pytest.warns(wb.CaseWarning, match="bus 5 has no generator in service"):
        chosen = wb.select_contingencies("case9", con_file(tmp_path, *blocks))
    assert chosen.table["contingency"].tolist() == ["C5", "C7"]
    with pytest.raises(wb.CaseError, match="line 1: case9 has no bus 77"):
        wb.select_contingencies("case9", con_file(tmp_path, "SET BUS 77 LOAD TO 1 MW"))
