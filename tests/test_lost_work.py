"""What has been computed reaches its file, whole."""

import errno
from types import SimpleNamespace

import joblib
import pandas as pd
import pytest
from support import ROOT

import workbench as wb
from workbench import terms as t
from workbench.cli import main
from workbench.studies.record import Record

SAMPLE = ROOT / "cases" / "go-sample"


@pytest.fixture
def full_disk(tmp_path, monkeypatch):
    """A folder in which no text can be written."""
    folder, write_text = tmp_path / "full", type(tmp_path).write_text

    def write_elsewhere(path, *arguments, **keywords):
        if folder.resolve() in path.parents:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_text(path, *arguments, **keywords)

    monkeypatch.setattr(type(tmp_path), "write_text", write_elsewhere)
    return folder


def test_a_go_result_outlives_a_full_output_disk(full_disk, capsys):
    assert main(["go", "solve", str(SAMPLE), "--output", str(full_disk), "--save", "kept.npz"]) == 2
    assert "were not written: No space left on device" in capsys.readouterr().err
    assert wb.load_result("kept.npz").has_prices
    with pytest.raises(OSError, match="No space left") as failure:
        wb.go.solve(SAMPLE, full_disk, time_limit=0.5)
    assert failure.value.errno == errno.ENOSPC and isinstance(failure.value.result, wb.Result)


def recorded(table):
    Record("study", SimpleNamespace(output="out")).table("table", table)
    return pd.read_csv("out/study/table.csv")


def test_a_recorded_table_keeps_its_labels():
    result = wb.solve("case9", constraints={"tie": t.pf(1) <= 80})
    assert recorded(result.constraints)["name"].tolist() == ["tie"]
    assert recorded(wb.solve_scenarios("case9", pd.Series({"night": 0.8}), store=None).table)["label"][0] == "night"
    assert recorded(result.gen.set_index(["bus", "row"])).columns[:2].tolist() == ["bus", "row"]
    assert recorded(result.gen[["pg"]].describe())["index"][0] == "count"
    for table in (result.gen[1:], result.gen.set_index("bus", drop=False)):
        assert recorded(table).columns.tolist() == result.gen.columns.tolist()


@pytest.mark.parametrize(("backend", "n_jobs"), [("multiprocessing", 1), ("multiprocessing", 2), ("threading", 2)])
def test_sweeps_under_any_backend_of_joblib(backend, n_jobs):
    with joblib.parallel_config(backend=backend):
        runs = wb.sweep("case9", {"load_scale": [0.9, 1.0]}, n_jobs=n_jobs, store=None)
        scenarios = wb.solve_scenarios("case9", [0.9, 1.0], n_jobs=n_jobs, store=None)
    assert runs.table["objective"].tolist() == pytest.approx(scenarios.objective)
    assert runs.table["converged"].all()
