"""Reading MATLAB text and .mat files."""

import codecs
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from support import PLAIN, grid

import workbench as wb
from workbench.casefiles import matfile, text
from workbench.casefiles.matlab.interpreter import run


def load(content, name="case.m"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return wb.load_case(name)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("x = [1 -2]", [[1, -2]]),
        ("x = [1 - 2]", [[-1]]),
        ("x = [1-2, 3 +4]", [[-1, 3, 4]]),
        ("a = 2; x = [a (3) a(1) -a]", [[2, 3, 2, -2]]),
        ("x = -2^2", [[-4]]),
        ("x = 2^3^2", [[64]]),
        ("x = 2^-1 * 4", [[2]]),
        ("x = 12/2/3 + 1", [[3]]),
        ("x = [.5 1. 1e2 1D1 +3 -Inf]", [[0.5, 1, 100, 10, 3, -math.inf]]),
        ("x = 1./[2 4]", [[0.5, 0.25]]),
        ("x = [135/sqrt(9) 2\n 3, 4 % note ] \n]", [[45, 2], [3, 4]]),
        ("x = [1 2 ... why ]\n 3]", [[1, 2, 3]]),
        ("x = [1 2\n%{\n9 9\n  %{\n8\n%}\n%}\n3 4];", [[1, 2], [3, 4]]),
        ("x = [1 2; 3 4]'", [[1, 3], [2, 4]]),
        ("x = 1:2:6; x(end) = 0", [[1, 3, 0]]),
        ("x = [1 2; 3 4]; x(end+1, :) = [5 6]; x(1, :) = []", [[3, 4], [5, 6]]),
        ("x = [1 2; 3 4]; x(x(:, 1) > 2, [1 2]) = 0", [[1, 2], [0, 0]]),
        ("x = [1 2; 3 4]; x(3) = 9; x(:, 3) = x(:, 1) .* x(:, end)", [[1, 9, 9], [3, 4, 12]]),
        ("x = [1 2]; y = x; y(1) = 5;", [[1, 2]]),
        ("x = [1 2; 3 4] * [1; 1]", [[3], [7]]),
        ("x = round([2.5 -2.5])", [[3, -3]]),
        ("x = 1; if 0\n x = 2;\nelseif x == 1, x = 3; else x = 4; end", [[3]]),
        ("x = 1; return\n x = 2;", [[1]]),
        ("[~, ~, ~, ~, ~, ~, ~, ~, ~, ~, ~, x] = idx_brch;", [[14]]),
        ("define_constants; x = [ANGMIN PC1 CT_TBRCH NCOST]", [[12, 11, 3, 4]]),
    ],
)
def test_matlab_semantics(source, expected):
    assert run(source, "test")[1]["x"].tolist() == expected


SAVED_AS = {
    "crlf": PLAIN.replace("\n", "\r\n").encode(),
    "cr": PLAIN.replace("\n", "\r").encode(),
    "bom": codecs.BOM_UTF8 + PLAIN.encode(),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "code page": PLAIN.replace("Six", "Sechs Bußen … ").encode("cp1252"),
    "commas": PLAIN.replace("\n\t", "\n").replace("\t", ", ").encode(),
    "no semicolons": PLAIN.replace(";\n", "\n").encode(),
    "closed": (PLAIN + "return;\nend\n").encode(),
    "other name": PLAIN.replace("mpc", "grid").encode(),
    "unknown fields": (PLAIN + "mpc.notes.by = {'a', 1};").encode(),
    "version 1": PLAIN.replace("mpc =", "[baseMVA, bus, gen, branch, areas, gencost] =").replace("mpc.", "").encode(),
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_however_it_is_saved_it_is_the_same_case(content):
    assert load(content).fingerprint() == grid("plain").fingerprint()


def test_names_may_hold_syntax():
    names = ["50% off", "a;b", "c]}", "it's", "Zürich", "..."]
    cells = "\n".join("'" + name.replace("'", "''") + "';" for name in names)
    assert load(f"{PLAIN}mpc.bus_name = {{\n{cells}\n}};").bus["name"].tolist() == names


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("system('touch ran');", "unsupported statement"),
        ("x = eval('1');", "text"),
        ("mpc = scale_load(2, 1);", "unsupported function scale_load"),
        ("for k = 1:3, x = k; end", "unsupported statement"),
        ("mpc.bus(:, PD) = 0;", "define_constants"),
        ("x = mpc.bus(99, 1);", "index 99"),
        ("mpc.bus(:, 3) = [1 2];", "cannot assign"),
        ("x = [1 2] / [3 4];", "cannot combine"),
        ("x = [1,,2];", "expected a value"),
        ("x = 1.2.3;", "end of the statement"),
        ("x = " + "(" * 50 + "1" + ")" * 50, "nested deeper"),
        ("x = 1:1e12;", "limit"),
        ("x = zeros(1e5, 1e5);", "limit"),
        ("mpc.bus(1e7, 1) = 1;", "limit"),
        ("x = (1:1e5)' + (1:1e5);", "limit"),
        ("x = 1;" + "x = [x x];" * 40, "limit"),
        ("x.a = 1;" + "x.b = x;" * 40, "limit"),
        ("if 1", "no 'end'"),
        ("%{", "never closed"),
    ],
)
def test_what_is_not_understood_is_refused_with_its_line(statement, cause):
    line = PLAIN.count("\n") + 1
    with pytest.raises(wb.CaseError, match=rf"case\.m, line {line}: .*{cause}"):
        load(PLAIN + statement)
    assert not Path("ran").exists()


def test_a_ragged_row_is_named():
    with pytest.raises(wb.CaseError, match=r"line 8: ragged table: this row has 12 entries"):
        load(PLAIN.replace("3\t2\t15\t5", "3\t2\t15"))


def test_a_file_cut_before_its_last_table_closes_gives_no_opf():
    for length in range(0, PLAIN.rindex("]"), 7):
        with pytest.raises(wb.CaseError):
            load(PLAIN[:length]).validate(opf=True)


def test_size_limits(monkeypatch):
    savemat("zeros.mat", {"bus": np.zeros((1000, 100))}, do_compression=True)
    monkeypatch.setattr(matfile, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(wb.CaseError, match="unpacks to more"):
        wb.load_case("zeros.mat")
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 100)
    with pytest.raises(wb.CaseError, match="larger than the limit"):
        load(PLAIN)


@pytest.mark.parametrize("in_struct", [True, False])
def test_mat_files_keep_one_row_tables(in_struct):
    case = wb.load_case("case33bw")
    savemat("feeder.mat", {"mpc": case.to_dict()} if in_struct else case.to_dict())
    assert len(case.gen) == 1
    assert wb.load_case("feeder.mat").fingerprint() == case.fingerprint()


@pytest.mark.parametrize(
    ("content", "cause"), [(b"MATLAB 7.3 MAT-file" + bytes(200), "v7.3"), (b"MATLAB 5.0", "truncated")]
)
def test_unreadable_mat_files(content, cause):
    with pytest.raises(wb.CaseError, match=cause):
        load(content, "case.mat")


def test_what_is_not_modelled_is_named():
    with pytest.warns(wb.CaseWarning, match="dcline"):
        wb.load_case("case_RTS_GMLC")
    with pytest.warns(wb.CaseWarning, match="user constraints"):
        load(PLAIN + "mpc.A = [1 0]; mpc.u = 1;")


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    loads=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=6, max_size=6),
    names=st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\r\n")), min_size=6, max_size=6),
    power_factor=st.booleans(),
)
def test_written_cases_read_back_exactly(loads, names, power_factor):
    case = grid("piecewise_costs").with_zip_loads(0.5, 0.25, 0.25)
    case = case.replace(bus=case.bus.assign(pd=loads, name=names), constant_power_factor=power_factor)
    case.save("1 odd-name.m")
    assert wb.load_case("1 odd-name.m").fingerprint() == case.fingerprint()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::workbench.CaseWarning")
def test_every_matpower_case_loads():
    names = wb.available_cases().query("origin == 'matpower'")["name"]
    assert len(names) > 75
    assert all(len(wb.load_case(name).bus) for name in names)
