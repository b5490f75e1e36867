"""Reading MATLAB text and .mat files."""

import codecs
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from support import PLAIN, grid

import workbench as wb


def load(content, name="case.m"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return wb.load_case(name)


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
        ("system('touch ran');", "unsupported function system"),
        ("mpc = scale_load(2, 1);", "unsupported function scale_load"),
        ("mpc.bus(:, PD) = 0;", "define_constants"),
        ("mpc.baseMVA = mpc.bus(99, 1);", "index 99"),
        ("mpc.bus(:, 3) = [1 2];", "cannot assign"),
        ("mpc.baseMVA = [1 2] / [3 4];", "cannot combine"),
        ("x = [1,,2];", "expected a value"),
        ("x = 1.2.3;", "end of the statement"),
        ("if 1", "no 'end'"),
        ("for k = 1:3", "no 'end'"),
        ("break", "outside any loop"),
        ("%{", "never closed"),
        ("error('out of date');", "out of date"),
        ("assert(mpc.baseMVA == 1)", "stops itself"),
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
    names=st.lists(st.text(st.characters(codec="utf-8")), min_size=6, max_size=6),
    power_factor=st.booleans(),
)
def test_written_cases_read_back_exactly(loads, names, power_factor):
    case = grid("piecewise_costs").with_zip_loads(0.5, 0.25, 0.25)
    case = case.replace(bus=case.bus.assign(pd=loads, name=names), constant_power_factor=power_factor)
    case.save("1 odd-name.m")
    assert wb.load_case("1 odd-name.m").fingerprint() == case.fingerprint()


@pytest.mark.parametrize("power_factor", [True, False])
@pytest.mark.parametrize("stem", ["pglib_opf_mine", "mine", "end", "NaN", "case9", "char"])
def test_names_do_not_change_what_a_saved_case_means(stem, power_factor):
    case = grid("dispatchable_load")
    names = ["% PES Power Grid Library", "a\nfunction mpc = pglib_x", "\n%{\n", "\r", "'", ""]
    case = case.replace(bus=case.bus.assign(name=names), constant_power_factor=power_factor)
    case.save(f"{stem}.m")
    assert wb.load_case(f"{stem}.m").fingerprint() == case.fingerprint()


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    grid("plain").save("~/mine.m")
    grid("plain").save("~draft.m")
    assert (tmp_path / "home" / "mine.m").exists()
    for path in ("~/mine.m", "~/mine", Path("~/mine.m"), "~draft.m"):
        assert wb.load_case(path).fingerprint() == grid("plain").fingerprint()


def test_a_pypower_file_gets_advice_and_is_not_run():
    with pytest.raises(wb.CaseError, match=r"PYPOWER.*wb\.load_case\(mine\(\)\)"):
        load("open('ran', 'w')", "mine.py")
    assert not Path("ran").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::workbench.CaseWarning")
def test_every_matpower_case_loads():
    names = wb.available_cases().query("origin == 'matpower'")["name"]
    assert len(names) > 75
    assert all(len(wb.load_case(name).bus) for name in names)
