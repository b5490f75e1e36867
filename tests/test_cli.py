import io
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import OPF, PLAIN, SCOPF, TESTS

import workbench as wb
from workbench.cli import main
from workbench.lab import copy_examples


@pytest.fixture
def run(capfd):
    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        out, err = capfd.readouterr()
        return code, json.loads(out) if "--json" in line and out else out, err

    return run


def test_solve_save_and_screen(run):
    code, fields, _ = run(
        "solve case9 --contingencies 2,3,5 6 8 9 --method full --n_jobs 2 --save r --write-case s.m --json"
    )
    assert (code, fields["status"], fields["converged"], fields["outages"]) == (0, "optimal", True, 6)
    assert fields["objective"] == pytest.approx(SCOPF[1]["objective"])
    code, fields, _ = run("screen r --n-jobs 2 --csv table.csv --json")
    assert (code, fields["secure"], len(pd.read_csv("table.csv"))) == (0, True, 6)
    assert run("screen s.m --json")[1]["secure"]
    assert run("solve case9 --contingencies n-1 --warm-start r")[0] == 0


def test_power_flow_and_cases(run):
    code, fields, _ = run("pf case118 --json")
    assert (code, fields["losses"]) == (0, pytest.approx(OPF["pf_losses_mw"]["case118"]))
    assert "case1354pegase" in run("cases")[1]
    assert "plain" in run("cases --json")[1]["workbench"]


def test_not_solved_exits_with_1(run):
    wb.load_case("case9").scale_loads(10).save("heavy.m")
    code, fields, _ = run("pf heavy.m --json")
    assert (code, fields["converged"], fields["losses"]) == (1, False, None)
    assert run("screen heavy.m")[0] == run("solve case30 --max-iterations 1")[0] == 1
    code, out, _ = run("solve case30 --contingencies 10 --post-outage-rating 1.05")
    assert code == 1
    assert "insecure" in out
    assert "MVA over its rating" in out


def test_progress_goes_to_standard_error(run):
    code, _, err = run("solve case9 --contingencies n-1 --progress --json")
    assert code == 0
    assert "Round" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve caes118", "Did you mean 'case118'"),
        ("solve cut.m", "cut.m, line 5"),
        ("solve case9 --metod full", "Did you mean '--method'"),
        ("solve case9 --method ful", "Did you mean 'full'"),
        ("solve case9 --tol tight", "tol must be a positive number"),
        ("solve case9 --contingencies 99", "no branch row 99"),
        ("solve case9 --save missing/r", "cannot write"),
        ("solve case9 --write-case solved.txt", "must end in .m"),
        ("solve case9 --ipopt-options tol", "NAME=VALUE"),
        ("reproduce convergance", "Did you mean 'convergence'"),
        ("slove case9", "Did you mean 'solve'"),
    ],
)
def test_bad_input_exits_with_2(run, line, message):
    Path("cut.m").write_text(PLAIN[:200])
    code, out, err = run(line)
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve mine.m --save mine.m", "overwrite the case"),
        ("solve mine --write-case ./mine.m", "overwrite the case"),
        ("solve soft.m --save hard", "overwrite the case"),
        ("pf local --write-case cases/local.m", "overwrite the case"),
        ("pf ~/mine.m --write-case=~/soft.m", "overwrite the case"),
        ("screen r.m --csv r.m", "overwrite the case"),
        ("screen mine.m --contingencies list --csv cases/list.csv", "overwrite the contingency list"),
        ("solve mine.m --contingencies cases/list.csv --save cases/../cases/list.csv", "the contingency list"),
        ("solve mine.m --warm-start r.m --write-case r.m", "overwrite the warm start"),
        ("solve mine.m --save new.m --write-case cases/../new.m", "overwrite the output of --save"),
        ("solve case9 --save mine.m", "a case or a list"),
        ("solve case9 --save locked", "read-only"),
        ("solve case9 --save cases", "is a folder"),
        ("screen cut", "damaged"),
    ],
)
def test_no_output_destroys_a_file(run, line, message, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("cases").mkdir()
    for name, text in (("mine.m", PLAIN), ("cases/local.m", PLAIN), ("cases/list.csv", "branch\n2")):
        Path(name).write_text(text)
    Path("soft.m").symlink_to("mine.m")
    Path("hard").hardlink_to("mine.m")
    Path("locked").touch(0o444)
    Path("r.m").write_bytes((TESTS / "saved" / "format-1.npz").read_bytes())
    Path("cut").write_bytes(Path("r.m").read_bytes()[:500])

    def contents():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    before = contents()
    code, out, err = run(line)
    assert (code, out, contents()) == (2, "", before)
    assert message in err


def test_a_result_may_replace_its_warm_start(run, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert run("solve case9 --save=~/r")[0] == 0
    assert run("solve case9 --contingencies 2 --warm-start=~/r --save r")[0] == 0
    assert len(wb.load_result("r").outages) == 1
    code, out, _ = run("screen ~/r --contingencies 2 --csv /dev/stdout")
    assert code == 0
    assert out.index("secure") < out.index("outage,contingency,branches")


def test_one_failed_output_does_not_cost_the_others(run, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left")

    monkeypatch.setattr(wb.Result, "save", full_disk)
    code, fields, err = run("solve case9 --save r --write-case s.m --json")
    assert (code, fields["status"]) == (2, "optimal")
    assert "r was not written: No space left" in err
    assert wb.power_flow("s.m").converged


def test_a_label_that_the_terminal_cannot_show_is_escaped(monkeypatch):
    Path("list.csv").write_text("label,branch\nZürich,1", encoding="utf-8")
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    assert main(["screen", "case9", "--contingencies", "list.csv"]) == 0
    assert rb"Z\xfcrich" in terminal.buffer.getvalue()


def test_edited_copies_are_never_overwritten():
    assert Path("notebooks/tour.ipynb") in copy_examples(Path())
    assert wb.go.pose("cases/go-sample").contingencies
    Path("notebooks/tour.ipynb").write_text("mine")
    Path("cases/plain.m").unlink()
    assert copy_examples(Path()) == [Path("cases/plain.m")]
    assert Path("notebooks/tour.ipynb").read_text() == "mine"


def test_importing_is_light_and_solving_needs_no_jupyter():
    script = """
import sys, workbench as wb
assert not {"numba", "pandas", "scipy"} & set(sys.modules)
wb.screen(wb.solve("case9", "full"))
assert not {"matplotlib", "IPython", "ipywidgets", "jupyterlab", "papermill"} & set(sys.modules)
assert all(getattr(wb, name) for name in wb.__all__)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_derived_case_does_not_overwrite_its_base(run):
    Path("base.m").write_text(PLAIN)
    Path("derived.m").write_text("function mpc = derived\nmpc = loadcase('base');\nmpc.bus(5, 3) = 100;\n")
    code, _, err = run("solve derived.m --write-case base.m")
    assert (code, Path("base.m").read_text()) == (2, PLAIN)
    assert "the case's base" in err


def test_after_compile_nothing_is_left_to_compile():
    script = """
import gc, numba, workbench as wb, workbench.cli
workbench.cli.main(["compile"])
kernels = [found for found in gc.get_objects() if isinstance(found, numba.core.dispatcher.Dispatcher)]
before = [len(kernel.signatures) for kernel in kernels]
wb.screen(wb.solve("case9", "full"), "credible")
wb.solve("pglib_opf_case179_goc__api")
wb.solve("case30", contingencies="n-1", lumping="adaptive")
wb.power_flow("case9", method="fast-decoupled")
wb.power_flow("case9", response="automatic")
wb.solve("case9").post_outage("G2")
fresh = [kernel.__name__ for kernel, count in zip(kernels, before) if len(kernel.signatures) > count]
cache_misses = [kernel.__name__ for kernel in kernels if kernel.__name__ in fresh and kernel.stats.cache_misses]
assert not cache_misses, cache_misses
"""
    subprocess.run([sys.executable, "-c", script], check=True)
