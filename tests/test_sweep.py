import os
import signal
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from itertools import count, repeat
from pathlib import Path

import numpy as np
import pytest
from support import OPF, PLAIN

import workbench as wb
from workbench import version
from workbench.studies import points, runs, sensitivity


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
    [
        ({"load_scal": [1]}, "'load_scale'"),
        ({"tol": 1}, "list of values"),
        ({}, "no parameter"),
        ({"lumping.alhpa": [1]}, "'lumping.alpha'"),
        ({"lumping": [{"alhpa": 1}]}, "'alpha'"),
        ([1], "must be a dict"),
        (3, "dict of lists"),
        ({3: [1]}, "Unknown"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(wb.OptionError, match=message):
        wb.sweep("case9", parameters)


class ReadOnce:
    """Not an iterator itself, but as good as one."""

    def __init__(self, items):
        self.items = iter(items)

    def __iter__(self):
        return self.items


def one_dict_changed_in_place():
    point = {"contingencies": [2, 3]}
    for point["load_scale"] in (0.8, 0.9):
        yield point


@pytest.mark.parametrize(
    "arguments",
    [
        lambda scales: (scales, {"contingencies": map(int, "23")}),
        lambda scales: (scales, {"contingencies": ReadOnce([2, 3])}),
        lambda scales: (scales, {"contingencies": [iter([2]), (3,)]}),
        lambda _: ({"load_scale": iter([0.8, 0.9]), "contingencies": iter([iter([2, 3])])}, {}),
        lambda _: (({"load_scale": x, "contingencies": rows} for rows in [iter([2, 3])] for x in (0.8, 0.9)), {}),
        lambda _: (one_dict_changed_in_place(), {}),
    ],
)
def test_an_iterator_applies_to_every_run(arguments):
    parameters, fixed = arguments({"load_scale": [0.8, 0.9]})
    swept = wb.sweep("case9", parameters, store=None, **fixed)
    assert swept.table["load_scale"].tolist() == [0.8, 0.9]
    assert [sorted(result.outages["outage"]) for result in swept.results] == [[2, 3]] * 2


def test_an_iterator_in_a_dict_applies_to_every_run():
    swept = wb.sweep("case9", {"load_scale": [0.8, 0.9]}, lumping={"limits": iter(["voltage"])}, store=None)
    assert [list(result.options["lumping"]["limits"]) for result in swept.results] == [["voltage"]] * 2


@pytest.mark.parametrize(
    ("parameters", "fixed"),
    [
        ({"seed": count()}, {}),
        ({"seed": range(10**12)}, {}),
        ({"seed": range(1000), "tol": range(1000)}, {}),
        (repeat({"seed": 1}), {}),
        ({"seed": [1]}, {"contingencies": [count(1)]}),
    ],
)
def test_an_endless_or_huge_sweep_is_refused(parameters, fixed, monkeypatch):
    monkeypatch.setattr(points, "_MOST_DRAWN", 150_000)
    with pytest.raises(wb.OptionError, match=r"more than|at most"):
        wb.sweep("case9", parameters, **fixed)


def test_an_endless_iterator_of_large_values_is_refused(monkeypatch):
    monkeypatch.setattr(points, "available_memory", lambda: 20_000_000)
    with pytest.raises(wb.OptionError, match="free memory"):
        wb.sweep("case9", {"label": ("x" * 200_000 + str(number) for number in range(5000))})


def test_warm_starts_count_by_their_content():
    start, other = wb.solve("case9"), wb.solve(wb.load_case("case9").scale_loads(0.5))
    first = wb.sweep("case9", {"warm_start": [None, start, wb.power_flow("case9"), wb.solve("case14")]}).table
    assert first["status"].tolist() == ["optimal"] * 3 + ["error"]
    assert first["iterations"][1] == wb.solve("case9", warm_start=start).iterations < first["iterations"][0]
    assert "another grid" in first["message"][3]
    start.save("start.npz")
    other_prices = replace(start, multipliers=start.multipliers.assign(multiplier=1.0))
    for warm_start, reused in ((wb.load_result("start.npz"), True), (other, False), (other_prices, False)):
        assert wb.sweep("case9", {"load_scale": [1.0]}, warm_start=warm_start).table["reused"][0] == reused


def press_ctrl_c(*_):
    signal.raise_signal(signal.SIGINT)


def interrupted_solve(case, **options):
    return wb.solve(case, callback=press_ctrl_c, **options)


def wrapped_interrupt(*_, **__):
    raise SystemError("returned a result with an exception set") from KeyboardInterrupt()


@pytest.mark.parametrize(
    ("second_solve", "status"),
    [(interrupted_solve, "interrupted"), (lambda *_, **__: press_ctrl_c(), "not_run"), (wrapped_interrupt, "not_run")],
)
def test_ctrl_c_in_a_run_stops_the_sweep_and_only_whole_runs_are_kept(second_solve, status, monkeypatch):
    solvers = iter([wb.solve, second_solve, wb.solve, wb.solve])
    monkeypatch.setattr(runs, "solve", lambda case, **options: next(solvers)(case, **options))
    parameters = {"load_scale": [0.8, 0.9, 1.0]}
    assert wb.sweep("case9", parameters).table["status"].tolist() == ["optimal", status, "not_run"]
    assert wb.sweep("case9", parameters).table["reused"].tolist() == [True, False, False]


def test_ctrl_c_in_a_write_loses_nothing(monkeypatch):
    writers = iter([press_ctrl_c, wb.Result.save])
    monkeypatch.setattr(wb.Result, "save", lambda *arguments: next(writers)(*arguments))
    assert wb.sweep("case9", {"load_scale": [0.8, 0.9]}).table["status"].tolist() == ["optimal", "not_run"]
    assert wb.sweep("case9", {"load_scale": [0.8]}).table["reused"].all()


def test_a_study_concludes_nothing_after_ctrl_c(monkeypatch):
    monkeypatch.setattr(runs, "solve", interrupted_solve)
    with pytest.raises(KeyboardInterrupt):
        sensitivity.bfgs_history(wb.load_case("case9"), [6], repeats=1)


def test_a_stored_run_with_an_unknown_compression_is_solved_again():
    wb.sweep("case9", {"load_scale": [1.0]})
    (path,) = Path("results/sweeps").iterdir()
    content = bytearray(path.read_bytes())
    content[content.index(b"PK\x01\x02") + 10] = 99
    path.write_bytes(content)
    assert [wb.sweep("case9", {"load_scale": [1.0]}).table["reused"][0] for _ in "ab"] == [False, True]


def test_a_failed_write_is_one_warning():
    Path("file").touch()
    with pytest.warns(wb.CaseWarning, match="could not be saved in file") as caught:
        swept = wb.sweep("case9", {"load_scale": [0.9, 1.0]}, store="file/runs")
    assert [result.converged for result in swept.results] == [True, True]
    assert [warning.filename for warning in caught] == [__file__]


def test_the_store_may_be_in_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    wb.sweep("case9", {"load_scale": [1.0]}, store="~/runs")
    assert [path.parent for path in Path().rglob("*.npz")] == [Path("home/runs")]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_each_warning_of_the_runs_reaches_the_caller_once(n_jobs, monkeypatch):
    def noisy(_, index, run):
        warnings.warn(f"scale {run.load_scale}", wb.CaseWarning, stacklevel=1)
        return index, "no result"

    monkeypatch.setattr("workbench.studies.sweep._attempt", noisy)
    with pytest.warns(wb.CaseWarning) as caught:
        wb.sweep("case9", {"load_scale": [1, 2], "tol": [0.1, 0.01]}, contingencies=[2, 2], n_jobs=n_jobs)
    repeated, *others = sorted(str(warning.message) for warning in caught)
    assert "repeats contingency" in repeated
    assert others == ["scale 1.0", "scale 2.0"]


def test_edited_cases_are_told_apart():
    case = wb.load_case("case9")
    cases = {
        "case9": case,
        "case9 (branch 2 rate_a=20)": case.with_rating(2, 20),
        "case9 (branch 3 out)": case.without_branch(3),
        "case9 (generator 2 out)": case.without_generator(2),
        "case9 (pd and qd ×1.1 at 3 buses)": case.scale_loads(1.1),
        "case9 (pd and qd at 2 buses) #6": case.scale_loads({5: 1.1, 7: 1.2}),
        "case9 (pd and qd at 2 buses) #7": case.scale_loads({5: 1.2, 7: 1.1}),
        "case9 (other costs)": case.replace(gencost=case.gencost[::-1]),
        "case14": wb.load_case("case14"),
    }
    runs = wb.sweep(case, {"case": list(cases.values()), "seed": [0, 1]}, store=None, callback=lambda *_: True)
    assert runs.table["case"].tolist() == [name for name in cases for _ in range(2)]
    lists = [wb.select_contingencies(case, rows) for rows in ([2], [3], [2])]
    runs = wb.sweep(case, {"contingencies": lists}, store=None, callback=lambda *_: True)
    assert runs.table["contingencies"].str[-2:].tolist() == ["#1", "#2", "#1"]
