"""A number is a row and a text is a label, in every function that takes an outage."""

import numpy as np
import pytest

import workbench as wb
from workbench.cli import main
from workbench.plots.maps import network_chart

SHEDDING = {"response": "automatic", "mismatch_price": 50}
CROSSED = {"1": 7, "7": 10, "pair": (33, "G5")}


def opened(flow):
    assert flow.converged
    return flow.branch["row"][~flow.branch["in_service"]].tolist()


@pytest.fixture(scope="module")
def result():
    return wb.solve("case30", contingencies=CROSSED, **SHEDDING)


@pytest.fixture(scope="module", params=["result", "report"])
def solved(request, result):
    return result if request.param == "result" else wb.screen(result, CROSSED)


def test_a_listed_outage_that_is_given_by_rows_has_its_actions():
    result = wb.solve("case30", contingencies={"north": 10}, **SHEDDING)
    for outage in ("north", 10, np.int64(10), [10], "10"):
        assert result.post_outage(outage).branch["loading"].max() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("outage", "rows", "label"),
    [(7, [7], "1"), ("7", [10], "7"), ("1", [7], "1"), (("G5", 33), [33], "pair"), ("G5+33", [33], "pair")],
)
def test_a_number_is_a_row_and_a_text_is_a_label(solved, outage, rows, label):
    after = solved.post_outage(outage)
    assert opened(after) == rows
    assert after.case.name == f"case30 after {label}"


def test_an_outage_that_is_not_listed_gets_no_actions_of_a_label_that_looks_like_it():
    result = wb.solve("case30", contingencies={"7": 10}, **SHEDDING)
    assert len(result.actions)
    after = result.post_outage(7)
    assert opened(after) == [7]
    assert after.case.bus[["pd", "qd"]].equals(result.case.bus[["pd", "qd"]])


def test_a_map_shows_the_row(result):
    def drawn(outage):
        return network_chart(result, outage=outage).panels[0].marks[0].hover

    assert drawn(7) == drawn("1") != drawn("7")


def test_diagnose_and_its_command(capsys):
    result = wb.solve("case6ww", contingencies={"1": 5, "5": 2}, response="automatic", violation_price=100)
    result.save("result.npz")
    for outage, typed, label in ((np.int64(5), "5", "1"), ("5", "'5'", "5")):
        assert wb.diagnose(result, outage, n_jobs=1)["contingency"].tolist() == [label]
        main(["diagnose", "result.npz", "--outages", typed, "--n-jobs", "1"])
        assert capsys.readouterr().out.startswith(f"{label}: ")
    with pytest.raises(wb.OptionError, match=r"no outage 1\. A number is a branch row"):
        wb.diagnose(result, [1])
    assert main(["diagnose", "result.npz", "--outages", "1"]) != 0
    assert "A number is a branch row" in capsys.readouterr().err


def test_weights():
    listed = wb.select_contingencies("case30", CROSSED)
    assert listed.weighted({7: 2, "7": 3, ("G5", 33): 4}).table["weight"].tolist() == [2, 3, 4]
    with pytest.raises(wb.OptionError, match="For the label, give the text '1'"):
        listed.weighted({1: 2})
