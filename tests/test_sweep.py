import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import OPF, PLAIN

import workbench as wb
from workbench import version
from workbench.studies import runs


def test_a_tidy_table_that_is_the_same_in_parallel():
    parameters = {"load_scale": [1.0, 2.6, -1], "method": ["full", "reduced"]}
    serial, parallel = (wb.sweep("case9", parameters, n_jobs=n_jobs, store=None).table for n_jobs in (1, 2))
    assert serial.drop(columns="seconds").equals(parallel.drop(columns="seconds"))
    assert serial["status"].tolist() == ["optimal"] * 2 + ["infeasible"] * 2 + ["error"] * 2
    np.testing.assert_allclose(serial["objective"], [OPF["opf_objective"]["case9"]] * 2 + [np.nan] * 4)
    assert "load scale must be" in serial["message"][5]


def test_only_an_identical_run_is_reused(monkeypatch):
    def reused(**options):
        return wb.sweep("grid.m", {"load_scale": [1.0]}, contingencies="list.csv", **options).table["reused"][0]

    Path("grid.m").write_text(PLAIN)
    Path("list.csv").write_text("3\n")
    assert [reused(), reused(), reused(tol=1e-5)] == [False, True, False]
    Path("grid.m").write_text(PLAIN.replace("0.012\t14", "0.012\t15"))
    assert [reused(), reused()] == [False, True]
    Path("list.csv").write_text("5\n")
    assert [reused(), reused()] == [False, True]
    monkeypatch.setattr(version, "__version__", "99")
    assert [reused(), reused()] == [False, True]
    for path in Path("results/sweeps").iterdir():
        path.write_bytes(b"damaged")
    assert [reused(), reused()] == [False, True]


def test_a_killed_sweep_resumes():
    scales = np.linspace(0.8, 1.0, 30).tolist()
    process = subprocess.Popen(
        [sys.executable, "-c", f"import workbench as wb; wb.sweep('case300', {{'load_scale': {scales}}})"]
    )
    while len(list(Path().glob("results/sweeps/*.npz"))) < 3:
        assert process.poll() is None
        time.sleep(0.01)
    process.kill()
    process.wait()
    saved = len(list(Path().glob("results/sweeps/*.npz")))
    table = wb.sweep("case300", {"load_scale": scales}).table
    assert table["reused"].sum() == saved < len(scales)
    assert table["converged"].all()
    assert table["objective"].is_monotonic_increasing


def test_a_run_that_kills_its_worker_becomes_a_row(monkeypatch):
    def deadly(cases, index, run):
        return (index, run.solve(cases[run.fingerprint])) if run.load_scale != 0.9 else os._exit(1)

    monkeypatch.setattr("workbench.studies.sweep._attempt", deadly)
    table = wb.sweep("case9", {"load_scale": [0.8, 0.9, 1.0]}, n_jobs=2).table
    assert table["status"].tolist() == ["optimal", "error", "optimal"]
    assert "died" in table["message"][1]


def test_an_exception_becomes_a_row(monkeypatch):
    monkeypatch.setattr(runs, "solve", lambda *_, **__: 1 / 0)
    assert wb.sweep("case9", {"seed": [1]}).table["message"][0].startswith("ZeroDivisionError")


def test_a_callback_stops_it():
    table = wb.sweep("case9", {"lumping.alpha": [0.1, 0.2, 0.3]}, callback=lambda done, _: done == 1).table
    assert table["status"].tolist() == ["optimal", "not_run", "not_run"]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({"load_scal": [1]}, "'load_scale'"), ({"tol": 1}, "list of values"), ({}, "no parameter")],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(wb.OptionError, match=message):
        wb.sweep("case9", parameters)
