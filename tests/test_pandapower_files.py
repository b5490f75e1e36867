"""pandapower's JSON files, which are data and never code."""

import json
import sys
from pathlib import Path

import pandas as pd
import pytest

import workbench as wb
from workbench.cli import main

pp = pytest.importorskip("pandapower")

from nets import assert_same_state, run, town, written  # noqa: E402

pytestmark = pytest.mark.filterwarnings("error::workbench.CaseWarning", "ignore::DeprecationWarning")


def saved(net, change=lambda entries: None):
    encoded = json.loads(pp.to_json(net))
    change(encoded["_object"])
    Path("net.json").write_text(json.dumps(encoded))
    return "net.json"


def with_cell(table, column, value):
    def change(entries):
        parts = json.loads(entries[table]["_object"])
        parts["data"][0][parts["columns"].index(column)] = value
        entries[table]["_object"] = json.dumps(parts)

    return change


def test_a_file_is_read_as_pandapower_reads_it():
    net = town()
    pp.create_pwl_cost(net, 2, "gen", [[0, 20, 20], [20, 60, 50]])
    path = saved(net)
    theirs = pp.from_json(path)
    assert wb.load_case(path).fingerprint() == wb.load_case(theirs).fingerprint()
    solved = written(wb.solve(net), Path(path))
    for table in ("bus", "line", "trafo3w", "pwl_cost"):
        pd.testing.assert_frame_equal(solved[table], theirs[table])


def test_a_file_of_an_earlier_pandapower_is_converted():
    path = Path(pp.__file__).parent / "networks" / "mv_oberrhein.json"
    assert_same_state(wb.power_flow(path).to_pandapower(path), run(pp.from_json(str(path))))


def test_capability_curves_are_read():
    net = town()
    curve = {"id_q_capability_curve": 0, "p_mw": [0, 50], "q_min_mvar": [-20, -10], "q_max_mvar": [30, 10]}
    net["q_capability_curve_table"] = pd.DataFrame(curve)
    net.gen.loc[4, ["id_q_capability_characteristic", "curve_style"]] = 0, "straightLineYValues"
    pp.control.util.auxiliary.create_q_capability_characteristics_object(net)
    with pytest.warns(wb.CaseWarning, match="capability curve.*gen 4"):
        case = wb.load_case(saved(net))
    assert case.gen.loc[1:2, ["qmin", "qmax"]].to_numpy().tolist() == [[-15, 20], [-40, 40]]


@pytest.fixture
def telltale(tmp_path, monkeypatch):
    """An encoded object from a module that leaves a file behind if it is ever imported."""
    Path("telltale.py").write_text("open('imported', 'w').close()\nclass Thing: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield {"_module": "telltale", "_class": "Thing", "_object": "{}"}
    assert "telltale" not in sys.modules
    assert not Path("imported").exists()


def test_a_file_imports_nothing(telltale):
    curve = {"_module": "pandapower.control", "_class": "Characteristic", "_object": json.dumps({"x_vals": telltale})}
    for change in (
        lambda entries: entries.update(name=telltale),
        lambda entries: entries.update(name=curve),
        lambda entries: entries.update(name=telltale | {"_class": "function", "_object": "Thing"}),
        lambda entries: entries.update(name={"_module": "numpy", "_class": "load", "_object": "none.npy"}),
        lambda entries: entries["std_types"].update(line=[telltale]),
        with_cell("bus", "name", telltale),
    ):
        with pytest.raises(wb.CaseError, match="never runs code"):
            wb.load_case(saved(town(), change))


def test_controllers_are_left_out_by_name(telltale):
    net = town()
    for _ in range(2):
        pp.control.ConstControl(net, "load", "p_mw", 9)
    with pytest.warns(wb.CaseWarning, match="left out: Thing, ConstControl"):
        assert wb.power_flow(saved(net, with_cell("controller", "object", telltale))).converged


def test_a_table_is_never_taken_from_another_file(tmp_path):
    def refer(entries):
        (tmp_path / "bus.json").write_text(entries["bus"]["_object"])
        entries["bus"]["_object"] = str(tmp_path / "bus.json")

    with pytest.raises(wb.CaseError, match="cannot be converted"):
        wb.load_case(saved(town(), refer))


@pytest.mark.parametrize(("column", "value"), [("in_service", "false"), ("length_km", "1,5"), ("to_bus", 20.5)])
def test_a_cell_of_the_wrong_type_is_refused(column, value):
    with pytest.raises(wb.CaseError, match=f"line.*{column}"):
        wb.load_case(saved(town(), with_cell("line", column, value)))


def test_the_command_line_takes_a_file_and_its_elements(capsys):
    path = saved(town())
    security = ["--contingencies", "line 5,", "line", "7+gen", "4", "--response", "automatic"]
    assert main(["solve", path, *security, "--save", "secure.npz", "--write-case", "secure.m"]) == 0
    result = wb.load_result("secure.npz")
    assert result.outages["contingency"].tolist() == ["line 5", "line 7+gen 4"]
    written(result, town())
    written(wb.power_flow("secure.m"), town())
    assert main(["screen", "secure.npz", "--csv", "screened.csv"]) == 0
    assert set(wb.select_contingencies(result, "screened.csv").outages) == set(wb.select_contingencies(result).outages)
