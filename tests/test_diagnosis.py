"""`wb.diagnose`, on grids where the cause is known by construction."""

import numpy as np
import pandas as pd
import pytest
from support import weak_second_line

import workbench as wb
from workbench.cli import main

AUTOMATIC = {"response": "automatic"}


def two_ends(local_mw=300):
    """Each of two buses has 100 MW of load and a unit. They are joined by a strong line and by a weak one of 30 MVA."""
    limits = [1, 1, 0, 230, 1, 1.1, 0.9]
    return wb.load_case(
        {
            "baseMVA": 100,
            "bus": [[1, 3, 100, 0, 0, 0, *limits], [2, 2, 100, 0, 0, 0, *limits]],
            "gen": [[1, 0, 0, 100, -100, 1, 100, 1, 400, 0], [2, 0, 0, 100, -100, 1, 100, 1, local_mw, 0]],
            "branch": [[1, 2, 0.001, x, 0, rating, 0, 0, 0, 0, 1] for x, rating in ((0.02, 300), (0.2, 30))],
            "gencost": [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 50, 0]],
        }
    )


def diagnosed(case, outages, **options):
    result = wb.solve(case, contingencies=outages, **options)
    return result, wb.diagnose(result).set_index("contingency")


@pytest.mark.parametrize("response", ["held", "automatic"])
def test_a_binding_outage_and_its_saving(response):
    result, table = diagnosed(two_ends(), [1, 2], response=response)
    assert table.index.tolist() == ["1"] and table["cause"].tolist() == ["binding"]
    assert table["saving"]["1"] == pytest.approx(result.objective - wb.solve(two_ends()).objective, rel=1e-4)
    assert table["saving"]["1"] == pytest.approx(70 * 40, rel=0.01)


def test_dearer_than_the_price_and_the_rating_that_clears_it():
    result, table = diagnosed(two_ends(), [1, 2], violation_price=5, **AUTOMATIC)
    found = table.loc["1"]
    assert found["cause"] == "price" and found["least_violation"] < 1e-6 and np.isnan(found["voltage_margin"])
    assert found["saving"] == pytest.approx(result.penalty, rel=1e-2)
    assert wb.screen(result, [1], post_outage_rating=found["rating"]).secure
    assert not wb.screen(result, [1], post_outage_rating=found["rating"] - 1e-3).secure


def test_what_no_dispatch_secures():
    _, table = diagnosed(two_ends(local_mw=50), [1, "G1"], violation_price=1000, **AUTOMATIC)
    assert table["cause"].tolist() == ["unsecurable"] * 2
    assert table["least_violation"]["1"] == pytest.approx(0.2, abs=0.01)
    assert "No rating or voltage margin clears it: demand is 150 MW beyond" in table["explanation"]["G1"]


def test_outages_that_conflict():
    """The loss of a 150 MW pump sends power one way over the weak line, and that of the strong line alone the other."""
    case = two_ends()
    pump = case.gen.iloc[[1]].assign(pmin=-150, pmax=-150, qmin=0, qmax=0)
    case = case.replace(
        gen=pd.concat([case.gen, pump], ignore_index=True), gencost=np.vstack([case.gencost, [2, 0, 0, 2, 0, 0]])
    )
    result, table = diagnosed(case, [1, (1, "G3")], violation_price=1000, response=wb.Response(participation="slack"))
    assert result.status == "insecure"
    assert set(table["cause"][table["status"] == "violated"]) == {"conflict"}


def test_the_voltage_margin_that_clears_it():
    result = wb.solve("case30", contingencies=[10], violation_price=100, post_outage_rating=3.0, **AUTOMATIC)
    margin = wb.diagnose(result)["voltage_margin"][0]
    assert wb.screen(result, [10], post_outage_voltage=margin).secure
    assert not wb.screen(result, [10], post_outage_voltage=margin - 2e-4).secure


def test_outages_without_a_power_flow():
    _, table = diagnosed(weak_second_line(100), [1, 2], **AUTOMATIC)
    assert table["cause"]["1"] == "unsecurable" and "the power flow diverges beyond" in table["explanation"]["1"]
    _, table = diagnosed("case9", [1])
    assert table["cause"]["1"] == "unsecurable" and "The grid splits" in table["explanation"]["1"]


def test_threads_labels_and_bad_input():
    result = wb.solve("case6ww", contingencies=[1, 2, 5], violation_price=100, **AUTOMATIC)
    assert wb.diagnose(result, n_jobs=1).equals(wb.diagnose(result, n_jobs=2))
    assert wb.diagnose(result, [5])["contingency"].tolist() == ["5"]
    assert wb.diagnose(wb.solve("case9")).empty
    with pytest.raises(wb.OptionError, match="no outage 'G7'"):
        wb.diagnose(result, ["G7"])
    with pytest.raises(wb.OptionError, match="The result is iteration_limit"):
        wb.diagnose(wb.solve("case9", max_iterations=1))
    with pytest.raises(wb.OptionError, match="not PowerFlow"):
        wb.diagnose(wb.power_flow("case9"))


def test_from_the_command_line(tmp_path, capsys):
    saved, table = str(tmp_path / "result.npz"), tmp_path / "table.csv"
    options = ["--contingencies", "2,G1", "--response", "automatic", "--violation-price", "100"]
    assert main(["solve", "case6ww", *options, "--save", saved]) == 1
    assert "penalty" in capsys.readouterr().out
    assert main(["diagnose", saved, "--csv", str(table)]) == 0
    assert "G1: " in capsys.readouterr().out
    assert sorted(pd.read_csv(table)["contingency"]) == ["2", "G1"]
