"""The studies' logic, without notebooks."""

import pytest

import workbench as wb
from workbench import plots
from workbench.studies import components, convergence, lumps, runs, sensitivity, uninterrupted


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
