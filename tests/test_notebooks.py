"""Every notebook through papermill, on small parameters."""

import json
from html import escape
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from papermill.exceptions import PapermillExecutionError
from support import OPF, ROOT, SCOPF

import workbench as wb
from workbench.plots.interactive import MIME_TYPE
from workbench.studies import reproduce
from workbench.studies.index import write_index
from workbench.studies.paper import CLAIMS

NOTEBOOKS = sorted(path.stem for path in (ROOT / "notebooks").glob("*.ipynb"))
# By study: parameters as `papermill -p` would pass them, a table that it writes, and what must hold for that table.
SMALL = {
    "tour": ({"case": "plain"}, "gradient", lambda t: (t.adjoint - t.finite_difference).abs().max() < 1e-2),
    "convergence": (
        {"case": "case118", "more_problems": "[case9:2]"},
        "case118",
        lambda t: (
            t.converged.all()
            and t.paper_iterations[:3].tolist() == [13, 150, 157]
            and abs(t.objective[0] - 129693.38) < 1
        ),
    ),
    "pf_tolerance": (
        {"case": "case9", "tolerances": "[5e-12, 1e-8]"},
        "fast-decoupled",
        lambda t: t.converged.sum() == 4,
    ),
    "bfgs_history": (
        {"case": "case14", "histories": "6,30", "repeats": 2},
        "summary",
        lambda t: t.converged.tolist() == [2, 2],
    ),
    "barrier": (
        {"case": "case9", "first_values": "1e-1", "repeats": 1},
        "summary",
        lambda t: t.label.tolist() == ["adaptive", "monotone 0.1"],
    ),
    "lumping": (
        {"case": "case30", "alphas": 0.1},
        "runs",
        lambda t: abs(t.objective[1] - OPF["opf_objective"]["case30"]) < 1e-3 and t.status[2] == "infeasible",
    ),
    "timings": ({"case": "case30"}, "timings", lambda t: (t.query("component == 'total'").milliseconds > 0).sum() == 7),
    "security": (
        {"case": "plain", "timed_case": "plain", "sizes": "[3, 9]", "prices": "1, 1000"},
        "binding",
        lambda t: set(t.outage) == {3, 5},
    ),
    "corrective": (
        {"case": "plain", "contingencies": "3,5", "ramps": "0.02"},
        "ramps",
        lambda t: (
            t.is_optimum.all() and t.cost_of_security[2] < t.cost_of_security[0] - 1 and t.cost_of_security[3] < 0.1
        ),
    ),
}
ALIKE = ("pf_tolerance", "barrier")  # sweeps of one option, as is bfgs_history


def test_every_notebook_is_committed_clean_and_covered():
    assert SMALL.keys() == reproduce.PROFILES.keys()
    assert sorted([*SMALL, "explorer", "own_problems"]) == NOTEBOOKS
    for name in NOTEBOOKS:
        cells = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4).cells
        assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
        assert sum("parameters" in cell.metadata.get("tags", []) for cell in cells) == 1


@pytest.mark.parametrize("study", [pytest.param(each, marks=[pytest.mark.slow] * (each in ALIKE)) for each in SMALL])
def test_study(study):
    parameters, table, holds = SMALL[study]
    reproduce.run_notebook(
        study,
        parameters | {"n_jobs": 1} if study not in ("tour", "timings", "security") else parameters,
        Path("out.ipynb"),
    )
    folder = Path("results") / study
    manifest = json.loads((folder / "manifest.json").read_text())
    assert holds(pd.read_csv(folder / f"{table}.csv"))
    assert manifest["cases"][parameters["case"]] == wb.load_case(parameters["case"]).fingerprint()
    assert manifest["conclusions"]
    assert "nan" not in " ".join(manifest["conclusions"]).split()
    for name in manifest["figures"]:
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    outputs = [output for cell in nbformat.read("out.ipynb", 4).cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == len(manifest["figures"]) > 0
    assert sum(MIME_TYPE in output.get("data", {}) for output in outputs) == len(manifest["figures"])
    assert all(manifest["captions"][f"{name}.png"] for name in manifest["figures"])
    assert set(manifest["findings"]) <= set(CLAIMS)
    report = wb.report().read_text()
    assert all(escape(line) in report for lines in manifest["findings"].values() for line in lines)
    if study in ("pf_tolerance", "bfgs_history", "barrier"):
        assert {"trajectories.png", "trajectories.html"} <= {path.name for path in folder.iterdir()}
    if study == "tour":
        assert "the SCOPF is optimal" in manifest["conclusions"][-1]
        assert "leaves out" not in manifest["conclusions"][-1]
    if study == "security":
        assert f"{SCOPF[0]['objective'] - OPF['opf_objective']['plain']:.1f}" in manifest["conclusions"][0]


def test_the_explorer_notebook_shows_two_widgets():
    reproduce.run_notebook("explorer", {"case": "case9"}, Path("out.ipynb"))
    assert Path("out.ipynb").read_text().count('"application/vnd.jupyter.widget-view+json"') == 2


def test_the_recipes_run_and_write_their_files():
    reproduce.run_notebook("own_problems", {}, Path("out.ipynb"))
    assert wb.power_flow("results/own_problems/solved.m").iterations == 0
    assert Path("results/own_problems/scenarios.npz").exists()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({"histries": 6}, "Did you mean 'histories'"), ({"repeats": "many"}, "repeats cannot be")],
)
def test_a_wrong_parameter_is_a_clear_error(parameters, message):
    with pytest.raises(PapermillExecutionError, match=message):
        reproduce.run_notebook("bfgs_history", parameters, Path("out.ipynb"))


def test_reproduce_goes_on_after_a_failure_and_says_so(monkeypatch):
    monkeypatch.setitem(reproduce.PROFILES, "barrier", ({"repeats": "<b>"}, {}))
    assert list(wb.reproduce(["barrier", "timings"], case="case9", output="out {x}")) == ["barrier"]
    index = write_index(Path("out {x}"), reproduce.PROFILES, {"barrier": "<b>"}).read_text()
    assert "Failed: &lt;b&gt;" in index
    assert wb.load_case("case9").fingerprint() in index
    assert 'href="timings/timings.ipynb"' in index
