"""The studies' logic, without notebooks."""

from types import SimpleNamespace

import pandas as pd
import pytest

import workbench as wb
from workbench import plots
from workbench.studies import components, convergence, lumps, runs, sensitivity, uninterrupted
from workbench.studies.record import Record


@pytest.fixture
def without_ipopt(monkeypatch):
    def solve(case, **options):
        if options.get("engine") != "native":
            raise wb.OptionError("IPOPT is not installed.")
        return wb.solve(case, **options)

    for module in (runs, uninterrupted):
        monkeypatch.setattr(module, "solve", solve)


def said(lines, figure):
    figure.savefig("figure.png")
    assert "nan" not in " ".join(lines).split()
    return [line.endswith("could not run. IPOPT is not installed.") for line in lines]


def test_methods_that_cannot_run_are_reported(without_ipopt):
    case = wb.load_case("case9")
    compared = convergence.compare("case9")
    figure = plots.trajectories(compared.only(*convergence.PAPERS))
    assert said(convergence.conclusions(compared), figure) == [True] * 5 + [False]
    times = components.measure(case, 1)
    assert said(components.conclusions(times), plots.components(times)) == [True] * 3 + [False]
    lumped = lumps.compare(case, [0.1])
    assert said(lumps.conclusions(lumped), plots.lumping(lumped)) == [True]
    table = sensitivity.pf_tolerance(case, [1e-8], "newton", 2)
    assert said(sensitivity.conclusions(table, "x"), plots.iteration_spread({"ours": table}, "x")) == [True]
    assert "could not run" in sensitivity.fast_decoupled_verdict(table, table)[0]


@pytest.mark.filterwarnings("error::workbench.CaseWarning")
def test_no_study_sets_an_option_without_effect():
    case = wb.load_case("case9")
    compared = convergence.compare("case9")
    histories = {label: result.options["bfgs_history"] for label, result in compared.results.items()}
    assert histories == {label: 6 if "quasi-Newton" in label else wb.Options.bfgs_history for label in histories}
    assert components.measure(case, 1)["message"].isna().all()
    assert sensitivity.barrier_strategy(case, [0.1], 2)["converged"].all()
    assert "error" not in lumps.compare(case, [0.1])["status"].tolist()


def test_the_report_finds_what_the_lab_wrote_and_lists_only_tested_claims():
    def study(name, output, **findings):
        record = Record(name, SimpleNamespace(output=output), f"{name} in {output}")
        record.figure("map", plots.solution(wb.power_flow("case9")))
        record.conclude(["Done."], findings)

    study("tour", "notebooks/results")
    report = wb.report().read_text()
    assert 'src="../notebooks/results/tour/map.png"' in report
    assert "claim" not in report
    study("lumping", "results", lumping=["Lumps cost."])
    report = wb.report().read_text()
    assert all(text in report for text in ("tour in notebooks/results", 'src="lumping/map.png"', "Lumps cost."))
    assert report.count("<tr>") == 2 and "tests 9 more of its claims" in report


def test_each_figure_of_a_study_has_something_to_show():
    runs = {"label": ["none", "adaptive", "fixed"], "alpha": [None, None, 0.1], "converged": True, "status": "optimal"}
    measures = dict.fromkeys(("extra_cost_percent", "max_violation", "iterations", "adjoints_per_iteration"), 1.0)
    table = pd.DataFrame(runs | measures)
    assert plots.lumping(table).axes[1].get_ylabel() == "iterations"
    assert "violation" in plots.lumping(table.assign(status="infeasible")).axes[1].get_ylabel()
    assert convergence.compare("case9", time_limit=1e-6, store=None).papers_ran_out_of_time
