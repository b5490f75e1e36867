"""The GO Competition's files, score and problem, on an invented scenario."""

import gzip
import json
import shutil
import signal
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from psse_files import mutations
from support import ROOT

import workbench as wb
from workbench.cli import main
from workbench.go import states

SAMPLE = ROOT / "cases" / "go-sample"

# Two buses at 1 p.u. and equal angles, so that nothing flows and every mismatch can be read off the files.
TINY = {
    "case.raw": "0, 100, 33\n\n\n"
    "1, 'A', 230, 3, 1, 1, 1, 1, 0, 1.05, 0.95, 1.1, 0.9\n2, 'B', 230, 1, 2, 1, 1, 1, 0, 1.05, 0.95, 1.1, 0.9\n0\n"
    "1, '1', 1, 1, 1, 99, 0\n1, '1', 1, 1, 1, 50, 0\n2, '1', 1, 1, 1, 30, 4\n0\n0\n"
    "1, '1', 0, 0, 9, -9, 1, 0, 100, 0, 1, 0, 0, 1, 1, 100, 60, 0\n"
    "1, '2', 0, 0, 9, -9, 1, 0, 100, 0, 1, 0, 0, 1, 1, 100, 25, 0\n"
    "2, '1', 0, 0, 9, -9, 1, 0, 100, 0, 1, 0, 0, 1, 1, 100, 90, 0\n0\n"
    "1, 2, '1', 0, 0.1, 0, 10, 10, 0, 0, 0, 0, 0, 1\n0\n"
    + "0\n" * 11
    + "2, 1, 0, 1, 1, 1, 0, 100, ' ', 0, 2, 3, 0, 0, 1, -9\n0\nQ\n",
    "case.rop": "0\n" * 5
    + "1, 1, 1, 1\n1, 2, 1, 1\n2, 1, 1, 1\n0\n1, 0, 0, 1, 2, 1, 7\n"
    + "0\n" * 4
    + "7, A CURVE, 4\n0, 5\n10, 105\n10, 999\n20, 305\n0\n",
    "case.inl": "1, 1, 0, 0, 0, 1\n1, 2, 0, 0, 0, 2\n2, 1, 0, 0, 0, 4\n0\n",
    "case.con": "CONTINGENCY G\nREMOVE UNIT 1 FROM BUS 1\nEND\nCONTINGENCY NONE\nEND\nEND\n",
}


def scenario(old="", new="", name="case.raw"):
    folder = Path(shutil.copytree(SAMPLE, "network/scenario_1", dirs_exist_ok=True))
    text = (folder / name).read_text()
    assert old in text
    (folder / name).write_text(text.replace(old, new))
    return folder


def tiny_score(vm=1.0, q=0.0, b=3.0):
    def state(vm, q, first):
        return f"-\n-\n2, {vm}, 0, {b}\n1, {vm}, 0, 0\n-\n-\n1, '1', 40, {first}\n1, 2, 10, {q}\n2, '1', 30, {q}\n"

    after = f"-\n-\nNONE\n{state(1, 0, 0)}-\n-\n7\n-\n-\n'G'\n{state(vm, q, 0)}-\n-\n20\n"
    for name, text in (TINY | {"solution1.txt": state(1, 0, 0), "solution2.txt": after}).items():
        Path(name).write_text(text)
    return wb.go.score(".", ".")


def assert_scored_as_solved(result, folder, rel=1e-5):
    score = wb.go.score(folder, "out")
    assert score.max_hard_violation < 1e-5
    assert score.objective == pytest.approx(result.objective + result.penalty, rel=rel)
    return score


def test_the_score_of_a_solution_that_can_be_worked_out_by_hand():
    score = tiny_score()
    assert score.feasible
    assert score.cost == pytest.approx(705 + 105 + 505)  # the last segment goes on
    assert score.base_penalty == pytest.approx(0.5 * 1000)  # 4 MVAr of load, and 3 from the shunt
    # Unit 2 rises to its 25 MW, and the other area does not respond, so bus 1 lacks 25 MW.
    assert score.table["penalty"].tolist() == pytest.approx([2 * 1000 + 23 * 5000 + 1000, 1000])
    assert score.objective == pytest.approx(1315 + 500 + 0.25 * 119_000)


@pytest.mark.parametrize(
    ("changes", "violation", "words"),
    [
        ({"vm": 0.99}, 0.01, "voltage control of generator 2 at bus 1 after G"),
        ({"vm": 0.99, "q": 9}, 0, ""),
        ({"vm": 1.02, "q": 9}, 0.02, "voltage control"),
        ({"vm": 1.13, "q": -9}, 0.03, "the voltage at bus 1 after G"),
        ({"q": 10}, 0.01, "reactive power"),
        ({"b": -1}, 0.01, "switched shunt at bus 2 in the base state"),
    ],
)
def test_hard_violations(changes, violation, words):
    score = tiny_score(**changes)
    assert score.max_hard_violation == pytest.approx(violation)
    assert score.feasible == (not violation)
    assert words in score.worst


def test_the_files_score_what_the_result_says_and_less_than_the_plain_dispatch():
    result = wb.go.solve(SAMPLE, "out")
    score = assert_scored_as_solved(result, SAMPLE)
    assert score.base_penalty < 0.01
    assert score.table.loc[0, ["active_mismatch", "overload"]].min() > 1000
    case, contingencies, options = wb.go.pose(SAMPLE)
    plain = wb.solve(case, switched_shunts=True)
    screened = wb.screen(plain, contingencies, **{name: options[name] for name in options.keys() - {"tol", "engine"}})
    assert plain.objective < score.cost < score.objective < plain.objective + screened.penalty

    result.save("result.npz")
    assert wb.load_result("result.npz").penalty == result.penalty
    assert wb.plots.solution(result).axes
    assert len(Path("out/solution2.txt").read_text().splitlines()) == 6 * (7 + 6 + 10)


def test_the_commands_with_files_in_the_parent_folder_and_a_gzipped_solution(capsys):
    folder = scenario()
    for name in ("case.rop", "case.inl"):
        (folder / name).rename(folder.parent / name)
    for _ in range(2):
        assert (
            main(["go", "solve", str(folder), "--output", "out", "--n-jobs", "2", "--time-limit", "600", "--json"]) == 0
        )
        solved = json.loads(capsys.readouterr().out)
    Path("out/solution2.txt.gz").write_bytes(gzip.compress(Path("out/solution2.txt").read_bytes()))
    Path("out/solution2.txt").unlink()
    assert main(["go", "score", str(folder), "out", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(solved["objective"], rel=1e-14)
    assert main(["go", "score", "network", "out"]) == 2
    assert "no .raw file" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("case.con", "END\nEND", "END\nCONTINGENCY AGAIN\nOPEN BRANCH FROM BUS 3 TO BUS 6 CIRCUIT 1\nEND\nEND"),
        ("case.con", "END\nEND", "END\nCONTINGENCY OFF\nREMOVE UNIT 1 FROM BUS 6\nEND\nCONTINGENCY EMPTY\nEND\nEND"),
        ("case.con", "UNIT B FROM BUS 2", "UNIT 1 FROM BUS 1"),
        ("case.raw", "230.0, 3,", "230.0, 4,"),
        ("case.raw", "1.06, 0.94, 1.08, 0.92", "1.06, 0.94, 1.04, 0.96"),
        ("case.inl", "0.0, 6.0,", "0.0, 0.0,"),
    ],
    ids=["repeated", "idle", "reference lost", "bus types", "tight emergency", "no share"],
)
def test_the_rules_corners(name, old, new):
    folder = scenario(old, new, name)
    assert_scored_as_solved(wb.go.solve(folder, "out"), folder)


def test_a_branch_named_backwards_stays_closed():
    folder = scenario("FROM BUS 3 TO BUS 6", "FROM BUS 6 TO BUS 3", "case.con")
    with pytest.warns(wb.CaseWarning, match="line 8: nothing in the RAW file"):
        assert_scored_as_solved(wb.go.solve(folder, "out"), folder)


@pytest.mark.parametrize(
    ("old", "new"),
    [("40.0, 40.0, 45.0", "15.0, 15.0, 45.0"), ("1, 95.0, 32.0", "1, 420.0, 32.0"), ("55.0, 55.0", "0, 0")],
)
def test_a_base_state_beyond_its_limits_is_still_solved(old, new):
    folder = scenario(old, new)
    result = wb.go.solve(folder, "out")
    score = wb.go.score(folder, "out")
    assert result.has_prices
    assert "eased" in result.message
    assert score.feasible
    assert score.base_penalty > 100


def test_an_outage_that_splits_the_grid_still_gets_a_state():
    folder = scenario("CIRCUIT 2", "CIRCUIT 2\nOPEN BRANCH FROM BUS 6 TO BUS 70 CIRCUIT 1", "case.con")
    wb.go.solve(folder, "out")
    score = wb.go.score(folder, "out")
    assert score.feasible
    assert score.table["contingency"][0] == "DOCKS-2"


@pytest.mark.parametrize("iteration", [0, 5, 25])
def test_ctrl_c_leaves_files_that_meet_the_hard_constraints(iteration):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = wb.go.solve(
            SAMPLE, "out", callback=lambda at: at.iteration == iteration and signal.raise_signal(signal.SIGINT)
        )
    finally:
        signal.signal(signal.SIGINT, before)
    assert result.status == "interrupted"
    assert wb.go.score(SAMPLE, "out").feasible


def test_ctrl_c_while_writing_hurries_the_rest(monkeypatch):
    first = states.States.__init__
    monkeypatch.setattr(
        states.States, "__init__", lambda *given: (signal.raise_signal(signal.SIGINT), first(*given))[1]
    )
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = wb.go.solve(SAMPLE, "out")
    finally:
        signal.signal(signal.SIGINT, before)
    assert result.status == "interrupted"
    assert "repeat the base state for 6" in result.message
    assert wb.go.score(SAMPLE, "out").feasible


def test_so_do_the_time_limit_and_a_cancel():
    cancel = threading.Event()
    cancel.set()
    for options, status in (({"time_limit": 1e-3}, "time_limit"), ({"cancel": cancel}, "interrupted")):
        assert wb.go.solve(SAMPLE, "out", **options).status == status
        assert wb.go.score(SAMPLE, "out").feasible


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("case.inl", "2, B,", "2, C,", "no record of generator 'B' at bus 2"),
        ("case.rop", "LINEAR 2, 3", "LINEAR 2, 4", "fewer points than it says"),
        ("case.rop", "2, B, 1.0, 3", "2, B, 1.0, 9", "no dispatch table 9"),
        ("case.con", "REMOVE UNIT B FROM BUS 2", "SET BUS 2 LOAD TO 0 MW", "only opens branches"),
        ("case.raw", "100.00, 33", "100.00, 32", "revision 32"),
        ("case.raw", "0.021, 0.092", "0, 0", "no impedance"),
    ],
)
def test_a_bad_scenario_names_its_fault(name, old, new, cause):
    with pytest.raises(wb.CaseError, match=cause):
        wb.go.solve(scenario(old, new, name), "out")
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("NONE", "G", "'G' is listed twice"),
        ("NONE", "OTHER", "not in the scenario"),
        ("2, 1, 0", "1, 1, 0", "line 7: this bus is listed twice"),
        ("1, 2, 10", "1, 3, 10", "line 11: this generator is not in"),
        ("2, 1, 0", "2, nan, 0", "line 6: .* is not a row of bus"),
        ("-\n20\n", "", "ends within a delta section"),
    ],
)
def test_a_bad_solution_names_its_fault(old, new, cause):
    tiny_score()
    Path("solution2.txt").write_text(Path("solution2.txt").read_text().replace(old, new, 1))
    with pytest.raises(wb.CaseError, match=cause):
        wb.go.score(".", ".")


@pytest.mark.filterwarnings("ignore::workbench.CaseWarning")
def test_damaged_files_give_a_score_or_a_case_error():
    tiny_score()
    objectives = []
    for seed, path in enumerate(sorted(Path().iterdir())):
        whole = path.read_text()
        for text in mutations(whole, 25, seed):
            path.write_text(text)
            with suppress(wb.CaseError):
                objectives.append(wb.go.score(".", ".").objective)
        path.write_text(whole)
    assert len(objectives) > 10
    assert np.isfinite(objectives).all()
