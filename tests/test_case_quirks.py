"""Ordinary files: their quirks, what they leave uninterpreted, and cases built on other cases."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from support import PLAIN, TESTS, assert_optimum, grid

import workbench as wb

QUIRKS = pd.read_csv(TESTS / "reference" / "quirks.csv", index_col="case")
NEXT_LINE = PLAIN.count("\n") + 1
VERSION_1 = PLAIN.replace("mpc =", "[baseMVA, bus, gen, branch, areas, gencost] =").replace("mpc.", "")

pytestmark = pytest.mark.filterwarnings("error::workbench.CaseWarning")


def load(text, name="case.m"):
    Path(name).write_text(text)
    return wb.load_case(name)


@pytest.mark.parametrize("name", sorted(path.stem for path in (TESTS / "quirks").glob("*.m")))
def test_quirky_grids_agree_with_matpower(name):
    case, reference = wb.load_case(TESTS / "quirks" / f"{name}.m"), QUIRKS.loc[name]
    flow = wb.power_flow(case)
    assert flow.losses == pytest.approx(reference["pf_losses_mw"], abs=1e-5)
    assert flow.bus["vm"].min() == pytest.approx(reference["pf_min_vm"], abs=1e-6)
    if np.isnan(reference["opf_objective"]):
        with pytest.raises(wb.CaseError, match=r"gen row 2: pmin|gencost has the shape"):
            wb.solve(case)
    else:
        assert_optimum(wb.solve(case), reference["opf_objective"])


@pytest.mark.parametrize(
    "statements",
    [
        "mpc.made = datestr(now, 'yyyy');",
        "mpc.note = system('touch ran'); mpc.more = load('other.mat'); mpc.sum = eval('1 + 1');",
        "mpc.f = @(x, y) x.^2 + y; mpc.g = {@sin, @() 1};",
        "mpc.units(2).name = 'a'; mpc.units(1).tags{3}(2) = 1;",
        "mpc.map = containers.Map({'a'}, [1]); mpc.t = table(1, VariableNames='a');",
        "mpc.ragged = [1 2; 3]; mpc.tags = ['ab'; 'cd']; mpc.mixed = [1 'G1'];",
        "c = {1, 2}; mpc.all = [c{:}]; mpc.x = [1 2; 3 4] \\ [1; 2];",
        "[mpc.a, ~, b] = fileparts(mfilename('fullpath'));",
        "if verLessThan('matlab', '9'), mpc.old = 1; else, disp(1); end",
        "for k = unknown(3), mpc.extra(k) = k; end",
        "try, mpc.who = getenv('USER'); catch, mpc.who = ''; end",
        "x = unknown(1); x = 100; mpc.baseMVA = x;",
        "if false, mpc = unknown(mpc); end",
        "mpc = setfield(mpc, 'note', unknown(1));",
        "s = struct('base', 100, 'note', unknown(1)); mpc.baseMVA = s.base;",
        "mpc.note = helper(1);\nfunction y = helper(x)\nmpc.bus = unknown(x); y = mpc;",
        "end\nfunction helper\nmpc.baseMVA = 1;\nend",
        "clc, close all, format long g, warning('off', 'all'), hold on; tic; toc",
        "disp(mpc.bus), fprintf('%d\\n', unknown(1)); mpc.baseMVA\nmpc\nplot(mpc.bus(:, 3), 'o'); savecase('a', mpc)",
        "x = 1; clear x y*; clearvars -except mpc",
        "global verbose; verbose = 1;",
        "if nargin > 0, error('no arguments'); end",
    ],
)
def test_what_no_table_depends_on_does_not_block_a_load(statements):
    assert load(PLAIN + statements).fingerprint() == grid("plain").fingerprint()
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "statements",
    [
        "x = unknown(1);\ny = 2 * x;\nmpc.bus(1, 3) = y;",
        "s.a = unknown(1);\nt = s;\nmpc.baseMVA = t.a;",
        "x = 1; x(unknown(1)) = 2;\nmpc.baseMVA = x;",
        "[a, mpc.gen] = unknown(1);",
        "mpc.(unknown(1)) = 1;",
        "mpc = unknown(mpc);\nmpc.note = 1;",
        "if unknown(1)\nmpc.bus(1, 3) = 5;\nend",
        "if unknown(1)\nx = 1;\nelse\nmpc.baseMVA = 1;\nend",
        "if unknown(1), return, end\nmpc.baseMVA = 1;",
        "for k = 1:2, if unknown(1), return, end, end\nmpc.baseMVA = 1;",
        "x = 1; for k = 1:3, x = x + 1; if unknown(k), break, end, end\nmpc.baseMVA = x;",
        "for k = 1:3, if unknown(k), continue, end, mpc.bus(k, 3) = 1; end",
        "k = 1; for k = unknown(1), end\nmpc.baseMVA = k;",
        "while unknown(1), mpc.baseMVA = 1; end",
        "switch unknown(1)\ncase 1\nmpc.baseMVA = 1;\nend",
        "try, unknown(1); catch, mpc.baseMVA = 1; end",
        "try, x = unknown(1); mpc.baseMVA = 1; end",
        "if unknown(1), mpc.x = 1; end\nif isfield(mpc, 'x'), mpc.baseMVA = 1; end",
        "if unknown(1), x = 1; end\nif exist('x', 'var'), mpc.baseMVA = 1; end",
        "if unknown(1), i = 0; end\nmpc.bus(1, 3) = abs(i);",
        "if unknown(1), clear mpc, end",
        "if unknown(1), some_script, end",
        "x = unknown(1, evalc('mpc.baseMVA = 1'));",
        "x = struct('a', unknown(evalc('mpc.baseMVA = 1')));",
    ],
)
def test_a_table_that_depends_on_it_is_refused_with_the_original_line(statements):
    with pytest.raises(wb.CaseError, match=rf"case\.m, line {NEXT_LINE}: unsupported function unknown"):
        load(PLAIN + statements)


@pytest.mark.parametrize(
    "statements",
    [
        "eval('mpc.baseMVA = 1;')",
        "x = feval('evalc', 'mpc.baseMVA = 1');",
        "load other.mat",
        "run('edits.m')",
        "edits",
        "edits();",
        "clear -regexp ^m",
        "mpc bus(1, 3) = 5;",
        "set mpc.baseMVA = 5;",
        "global g; g = 1; change(1); mpc.baseMVA = g;",
        "inner(1);\nfunction inner(x)\nmpc.baseMVA = x;\nend\nend",
        "outer(1);\nfunction outer(x)\nassignin('caller', 'mpc', x);",
    ],
)
def test_what_could_change_anything_is_refused(statements):
    Path("edits.m").write_text("mpc.baseMVA = 1;")
    with pytest.raises(wb.CaseError, match=r"case\.m, line \d+"):
        load(PLAIN + statements)


def test_tables_that_are_set_after_a_script_are_known():
    with pytest.warns(wb.CaseWarning, match="line 2: setup is not defined"):
        case = load(PLAIN.replace("\n", "\nsetup\n", 1))
    assert case.fingerprint() == grid("plain").fingerprint()


def test_clear_removes_what_came_before():
    assert load(PLAIN.replace("\n", "\nclear all; clc\n", 1)).fingerprint() == grid("plain").fingerprint()
    with pytest.raises(wb.CaseError, match="baseMVA is missing"):
        load(PLAIN + "clear")


@pytest.mark.parametrize(
    ("statement", "warning"),
    [
        ("mpc.dcline = unknown(1);", "DC lines"),
        ("mpc.A = sparse(1, 2, 3);", "user constraints"),
        ("mpc.reserves.zones = unknown(1);", "reserves"),
        ("mpc.bus_name = unknown(1);", "unknown. bus_name"),
    ],
)
def test_an_uninterpreted_field_keeps_its_warning(statement, warning):
    with pytest.warns(wb.CaseWarning, match=warning):
        load(PLAIN + statement)


@pytest.mark.parametrize(
    ("costs", "cause"),
    [("unknown(1)", f"line {NEXT_LINE}: unsupported"), ("[2 0 0 1 5; 2 0]", "ragged"), ("'none'", "not a matrix")],
)
def test_unreadable_costs_block_only_the_opf(costs, cause):
    case = load(f"{PLAIN}mpc.gencost = {costs};").scale_loads(1)
    assert wb.power_flow(case).converged
    assert len(wb.screen(case).table) == 9
    with pytest.raises(wb.CaseError, match=cause):
        wb.solve(case)
    with pytest.warns(wb.CaseWarning, match="without costs"):
        case.save("saved.m")
    case.replace(gencost=grid("plain").gencost).validate(opf=True)


@pytest.mark.parametrize(
    "call", ["case9", "case9()", "loadcase('case9')", "loadcase('case9.m')", "loadcase(case9)", "feval('case9')"]
)
def test_a_parent_is_looked_up_beside_the_file_first(call):
    text = f"function mpc = child\nmpc = {call};\nmpc.bus(5, 3) = 7;"
    Path("study").mkdir()
    Path("study/case9.m").write_text(PLAIN)
    assert len(load(text, "child.m").bus) == 9
    assert load(text, "study/child.m").bus["pd"].tolist() == [0, 20, 15, 85, 7, 65]


def test_parents_in_other_formats():
    case = grid("plain").replace(bus=grid("plain").bus.assign(name=list("abcdef")))
    savemat("binary.mat", {"mpc": case.to_dict() | {"bus_name": np.array(list("abcdef"), dtype=object)}})
    assert load("mpc = loadcase('binary');").fingerprint() == case.fingerprint()
    Path("old.m").write_text(VERSION_1)
    assert load("mpc = loadcase('old'); mpc.branch(1, 13) = 20;").branch["angmax"].tolist() == [20] + [360] * 8


@pytest.mark.parametrize("call", ["pglib_opf_case5_pjm", "loadcase('pglib_opf_case5_pjm')"])
def test_a_child_keeps_the_power_factor_rule_of_its_parent(call):
    assert not load(f"function mpc = child\nmpc = {call};").constant_power_factor


def test_faults_of_parents_are_named():
    with pytest.raises(wb.CaseError, match="line 1: loadcase finds no case 'absent'"):
        load("mpc = loadcase('absent');")
    Path("parent.m").write_text(PLAIN + "mpc.gen = unknown(1);")
    with pytest.raises(wb.CaseError, match=rf"parent\.m, line {NEXT_LINE}: unsupported function unknown"):
        load("mpc = parent;")
    Path("parent.m").write_text("function mpc = parent\nmpc = loadcase('child');")
    with pytest.raises(wb.CaseError, match="cycle"):
        load("function mpc = child\nmpc = parent;", "child.m")
