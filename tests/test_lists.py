"""Contingency lists: CSV files, change tables and Python objects."""

import copy
import pickle
from itertools import count, repeat
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import grid

import workbench as wb
from workbench.cli import _contingencies
from workbench.contingencies.lists import Contingency, entries, objects
from workbench.studies.points import expand
from workbench.studies.runs import plan
from workbench.support.files import write_csv

pytestmark = pytest.mark.filterwarnings("error::workbench.support.errors.CaseWarning")


@pytest.fixture(scope="module")
def case():
    """case30, whose rows 10, 11, 12 and 36 join buses 6-8, 6-9, 6-10 and 28-27, with three more circuits of row 11."""
    case = wb.load_case("case30")
    added = case.branch.iloc[[10, 10, 10]].assign(from_bus=[9, 6, 6], to_bus=[6, 9, 9], status=[1.0, 0.0, 1.0])
    return case.replace(branch=pd.concat([case.branch, added], ignore_index=True))


def read(case, text):
    Path("list.csv").write_text(text, encoding="utf-8")
    return labelled(case, "list.csv")


def labelled(case, listed):
    return dict(wb.select_contingencies(case, listed).outages)


def rows(chosen):
    return [contingency.rows for contingency in chosen.outages]


@pytest.mark.parametrize(
    "content",
    [
        b"2\n3,5\n",
        b"# ours\nbranch\n2\n3+5\n",
        "Label; Branch\r\na;2\r\n;\r\nb;3\r\nb;5.0\r\n".encode("utf-16"),
        b'\xef\xbb\xbfname,branches,note\n"a",2,x\nb,"3 5",y',
    ],
)
def test_csv_lists(content):
    Path("list.csv").write_bytes(content)
    assert rows(wb.select_contingencies("case30", "list.csv")) == [(2,), (3, 5)]


def test_change_tables_name_what_they_leave_out():
    changes = [(1, "CT_TBRCH", 3, "BR"), (1, "CT_TBRCH", 9, "BR"), (2, "CT_TGEN", 0, "GEN"), (3, "CT_TBRCH", 1, "BR")]
    table = "\n".join(f"{label} 0 {kind} {row} {column}_STATUS CT_REP 0;" for label, kind, row, column in changes)
    Path("contab.m").write_text(f"function chgtab = contab\ndefine_constants;\nchgtab = [\n{table}\n];")
    with pytest.warns(wb.CaseWarning, match="generator row 0.*row 1 is offline"):
        chosen = wb.select_contingencies(grid("sparse_numbering"), "contab.m")
    assert rows(chosen) == [(3, 9)]
    assert chosen.excluded["contingency"].tolist() == ["2", "3"]


def test_matpowers_own_change_table():
    table = wb.screen("case_ACTIVSg200", "contab_ACTIVSg200").table
    assert (len(table), (table["status"] != "islanded").sum()) == (245, 173)


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        ([2, 99], "entry 2: .* no branch row 99"),
        ([0], "no branch row 0"),
        ([1], "row 1 .* is offline"),
        ([2.5], "2.5 is not a branch row"),
        ([()], "no branch"),
        ("n1", "Did you mean 'n-1'"),
        (7, "list of rows"),
        (b"branch\n2\nten\n", "line 3: 'ten'"),
        (b"bus,load\n1,2\n", "column named 'branch'"),
        (b"", "no contingency"),
    ],
)
def test_bad_lists(listed, message):
    if isinstance(listed, bytes):
        Path("list.csv").write_bytes(listed)
    with pytest.raises(wb.CaseError, match=message):
        wb.screen(grid("sparse_numbering"), "list.csv" if isinstance(listed, bytes) else listed)


TWO = {"10": (10,), "36": (36,)}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        # Comments, and labels that start with #
        ("label,branch\n#2 transformer,36\n# a note, of 2 parts\n#note\nb,10", {"#2 transformer": (36,), "b": (10,)}),
        ('label,branch\n"# a",36\n"# saved, by a spreadsheet",\n', {"# a": (36,)}),
        ('branch,label\n#12,old\n10\n# see,"notes\n####\n36', TWO),
        ("# label,branch\n10\n#12\n36", TWO),
        ("# branch\n3,5", {"3+5": (3, 5)}),
        ("# rows, one contingency a line, joined\n3,5", {"3+5": (3, 5)}),
        ("branch,note\n10,#N/A\n36,#REF!", TWO),
        ("note,branch\n#N/A,10\nx,36", TWO),
        # Headers in comments, as NumPy writes them
        ("# from,to\n6,8\n27,28", TWO),
        ("# from to ckt\n6 8 1\n27 28 1", TWO),
        ("#label,branch\n# ours\n1,10", {"1": (10,)}),
        ("# branch\n1.000000000000000000e+01\n3.600000000000000000e+01", TWO),
        # Numbering and index columns
        ("#,branch\n1,10\n2,36", TWO),
        ("No.;Branch #\n1;10\n2;36", TWO),
        (",branch\n0,10\n1,36", TWO),
        (",Unnamed: 0,branch\n0,5,10\n1,7,36", TWO),
        (",0\n0,10\n1,36", TWO),
        (",0,1\n0,3,5\n1,10,", {"3+5": (3, 5), "10": (10,)}),
        # Titles
        ("Outages of 2024, north; draft\n\nbranch;note\n10;a, branch\n36;b", TWO),
        ("Branches,\nBy the planning group,\n,\n#,branch\n1,10\n2,36", TWO),
        ('"A title\nof two lines"\nbranch\n10\n36', TWO),
        ("sep=;\nlabel;branch\na,b,c;10", {"a,b,c": (10,)}),
        # Quotes
        ('label,branch\n"a,\n\n# b",10\n"say ""c""" ,36', {"a,\n\n# b": (10,), 'say "c"': (36,)}),
        ('label,branch,note\n#2 x,10,"see\nalso,12"', {"#2 x": (10,)}),
        ('"From\nBus";"To\nBus"\n6;8\n28;27', TWO),
        # Buses and circuits
        ("outage,from_bus,to_bus\n1,6,8", {"1": (10,)}),
        ("outage,from_bus,to_bus\n1,1,2\n2,6,8\n2,27,28", {"1": (1,), "2": (10, 36)}),
        ("outage,from_bus,to_bus\n42,6,9\n10,6,8", {"42": (42,), "10": (10,)}),
        ("outage,from_bus,to_bus\n10+36,6,8", {"10+36": (10, 36)}),
        ("branch,from,to,id\n10,6,8,1\n36,27,28,1", TWO),
        ("from,to,ckt\n9,6,1\n6,9,'2 '\n6,9,4.0\n6,8,", {"11": (11,), "42": (42,), "44": (44,), "10": (10,)}),
        ("branch,from,to\n44,9,6\n,6,8\n36,,", {"44": (44,)} | TWO),
        ("branch,from,to,circuit\n44,9,6,BL", {"44": (44,)}),
        ("id,from,to\n1,6,8\n2,27,28", {"1": (10,), "2": (36,)}),
        ("from,to,id\n6,8,north\n27,28,north", {"north": (10, 36)}),
        ("from,to,ckt,id\n6,8,1,7\n6,9,2,7", {"7": (10, 42)}),
        ("branch,from,to\n10,Claytor,Glen Lyn\n36,2024-01-01,2024-02-01", TWO),
        ("from,from_bus,to,to_bus\nA,6,B,8\nC,27,D,28", TWO),
        # Other columns
        ("row,branch\n10,10.0\n,36", TWO),
        ("outage,branch\n1,10\n2,36", TWO),
        ("outage,weight\n1,5\n2,5", {"1": (1,), "2": (2,)}),
        ("Contingency ID,branch,enabled\n1,10,yes\n1,36,1", {"1": (10, 36)}),
        ("outage,contingency\n3,3+5", {"3+5": (3, 5)}),
        ("10\n10\n36", TWO),
        ("1+2\n2+4\n3+4", {"1+2": (1, 2), "2+4": (2, 4), "3+4": (3, 4)}),
    ],
)
def test_what_a_csv_list_means(case, text, expected):
    assert read(case, text) == expected


@pytest.mark.parametrize(
    "header",
    [
        "from_bus,to_bus,circuit",
        "From,To,CKT",
        "fbus,tbus,id",
        "F_BUS,T_BUS,Circuit ID",
        "From Bus Number,To Bus Number,Id",
        "From Bus #,To Bus #,Ckt #",
        "From Number,To Number,Circuit",
        "BusNumFrom,BusNumTo,LineCircuit",
        "bus1,bus2,cct",
        "I,J,CKT",
    ],
)
def test_spellings_of_buses_and_circuit(case, header):
    assert read(case, f"{header}\n8,6,1\n6,9,2\n") == {"10": (10,), "42": (42,)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("branch\n10\n#N/A\n12", "line 3: '#N/A' is a spreadsheet's error"),
        ("10\n#REF!\n12", "line 2: '#REF!' is a spreadsheet's error"),
        ("#DIV/0!\n12", "line 1: '#DIV/0!'"),
        ("label,branch\n#NAME?,10", "line 2: '#NAME"),
        ("label,branch\n#a,#BEZUG!", "line 2: '#BEZUG!'"),
        ("branch,from,to\n10,#N/A,#N/A", "line 2: '#N/A'"),
        ("label,branch\n#2 transformer,3x", "line 2: '3x' is not a branch row"),
        ("from,to\n6,9", "line 2: .* 4 parallel branches.* circuit 2 is row 42"),
        ("from,to,ckt\n6,8,2", "line 2: .* no circuit '2' .* circuit 1 is row 10"),
        ("from,to,ckt\n6,9,0", "no circuit '0'"),
        ("from,to,ckt\n6,9,BL", "no circuit 'BL'"),
        ("from,to\n6,30", "line 2: .* no branch between buses 6 and 30"),
        ("from,to\n6,", "line 2: '' is not a bus number"),
        ("branch,from,to\n1,6,8", "line 2: .* disagree.* buses 1 and 2.* row 10"),
        ("branch,from,to,id\n11,6,9,2", "line 2: .* disagree.* row 42"),
        ("branch,from,to\n99,6,8", "line 2: .* no branch row 99"),
        ("outage,from,to\n10,6,8\n36,27,28\n13,6,10", "line 4: .* disagree"),
        ("id,from,to\n1,6,8\n1,27,28", "line 1: .* 'id' is ambiguous"),
        ("outage,origin,destination\n1,6,8\n2,27,28", "line 1: .* 'outage' is ambiguous"),
        ("row,bus,in_service,pg\n1,1,True,20", "table of generators"),
        ("branch,branch\n3,5", "line 2: .* mean the same"),
        ("row,branch\n1,10", "line 2: .* mean the same"),
        ("label,label,branch\na,b,10", "line 2: .* mean the same"),
        ("branch,branch 2\n3,\n3,5", "line 3: .* further branch"),
        ("branch,\n3,5", "line 2: .* further branch"),
        ("branch\n3,5", "line 2: more cells"),
        ("branch,enabled\n10,1\n12,FALSE", "line 3: the column 'enabled'"),
        ("#,branch\n1,10\n1,36", "line 3: .* ambiguous.* line 2"),
        ("6,8\n27,28\n1,2", "ambiguous.* 'from_bus,to_bus'"),
        ("6 8 1\n6 9 2", "ambiguous.* 'from_bus,to_bus,circuit'"),
        ("1,10\n2,36\n3,12", "ambiguous.* running number"),
        ("0\n9\n35", "line 1: .* counts from 0"),
        ("# branch,mva\n10,32", "line 1: .* comment or the header"),
        ("10\nbranch\n36", "line 1: numbers above the header"),
        ("Loads\n1\n2", "line 1: expected branch rows"),
        ('branch,note\n10,"open\n36,x', "line 2: a quoted cell is not closed"),
        ('branch,note\n10,"open\n36,"again\n12,x', "line 2: a quoted cell is not closed"),
        ('label,branch\n"a\nb",10\nc,x', "line 4: 'x'"),
        ("label,branch\n10,36\n,10", "line 3: the label '10' is already that of .* line 2"),
        ("label,branch\nintact,10", "line 2: .* the intact grid"),
        ("PK\3\4\0\0 and the rest of a workbook", "not a text file"),
    ],
)
def test_refused_csv_lists(case, text, message):
    with pytest.raises(wb.CaseError, match=message):
        read(case, text)


@pytest.mark.parametrize(
    ("text", "expected", "message"),
    [
        ("label,branch\n#north,36", {"#north": (36,)}, "line 2: .* read as a contingency"),
        ("label,branch\na,10\n# b,36", {"a": (10,)}, "line 3: .* skipped as a comment"),
        ("a,10\nlabel,branch\nb,36", {"b": (36,)}, "line 1: skipped as a title"),
        ("label,branch\nNorth,10\nnorth,36", {"North": (10,), "north": (36,)}, "line 3: .* spell them alike"),
        ("label,branch\na,10\nb,2\nTotal,12", {"a": (10,), "b": (2,), "Total": (12,)}, "line 4: .* total"),
        ("6,8", {"6+8": (6, 8)}, "could also be the buses"),
        ("0,1\n3,5", {"3+5": (3, 5)}, "line 1: .* pandas"),
        ("group,branch\na,10\na,36", TWO, "line 3: read as a separate contingency"),
        ("from,to,ckt\n6,8,1\n6,9,3", {"10": (10,)}, "row 43 is offline"),
        ("branch,category\n10,line\n2,Gen", {"10": (10,)}, "'Gen' may only describe a branch"),
        ("kind,bus,branch\nload,2,\nline,6,10", {"10": (10,)}, "load 2 .*unsupported kind 'load'"),
        ("branch,bus,unit\n10,2,1", {"10": (10,)}, "line 2: the bus beside a branch is not read"),
        ("# generators\n1\n2", {"1": (1,), "2": (2,)}, "line 1: a comment, so the numbers below are branches"),
    ],
)
def test_doubtful_csv_lists_warn(case, text, expected, message):
    with pytest.warns(wb.CaseWarning, match=message):
        assert read(case, text) == expected


@pytest.mark.parametrize("cell", ["1.000", "1\u00a0234"])
def test_digit_groups_are_not_taken_for_other_rows(cell):
    with pytest.raises(wb.CaseError, match=r"line 2: .* may be row 1"):
        read("case1354pegase", f"branch\n{cell}")


WRITERS = {
    "workbench": lambda table: write_csv(table, Path("list.csv")),
    "pandas": lambda table: table.to_csv("list.csv", index=False),
    "indexed": lambda table: table.to_csv("list.csv"),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_the_workbenchs_own_tables_read_back(case, write):
    listed = {"=A1": (3, 5), "-x": (3,), "#2": (42, 11), 'a,"b"\nc': (10,), "3+7": (3, 7), "12": (36,), "'x": (9,)}
    chosen = wb.select_contingencies(case, listed)
    result = wb.solve(case, contingencies=chosen, max_iterations=1)
    for table in (chosen.table, wb.screen(case, chosen).table, result.outages):
        write(table)
        assert labelled(case, "list.csv") == listed
    write(result.branch.iloc[[9, 41, 43]])
    assert labelled(case, "list.csv") == {"10": (10,), "42": (42,), "44": (44,)}


def test_a_label_keeps_its_own_apostrophe(case):
    WRITERS["workbench"](wb.select_contingencies(case, {"'=a": 10, "=a": 36}).table)
    assert labelled(case, "list.csv") == {"'=a": (10,), "=a": (36,)}


def test_a_list_is_found_in_the_home_folder(case, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    read(case, "10\n36")
    assert labelled(case, "~/list.csv") == TWO


@pytest.mark.parametrize(
    ("listed", "expected"),
    [
        (pd.Series([10.0, 36.0], index=[3, 4]), TWO),
        (pd.Series(["3+5", "10"]), {"3+5": (3, 5), "10": (10,)}),
        (np.array([[3, 5]]), {"3+5": (3, 5)}),
        ([{"10", "9", "36"}], {"9+10+36": (9, 10, 36)}),
        (Contingency("5", (10,)), {"5": (10,)}),
    ],
)
def test_python_lists(case, listed, expected):
    assert labelled(case, listed) == expected


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        (b"\n$", "list of rows"),
        ([b"\n"], "entry 1: .* not a branch row"),
        (np.array(10), "list of rows"),
        (pd.Series([True, False]), "For a mask"),
        (np.array([True, True]), "For a mask"),
        (pd.DataFrame({"branch": [10]}), "DataFrame"),
        (list(pd.DataFrame({"branch": [10]}, index=[3]).itertuples()), "entry 1: .* not a branch row"),
        ([{10: "north"}], "entry 1: .* not a branch row"),
        ({"from_bus": 6, "to_bus": 8}, "use a CSV file"),
        ([10**5000], "not a branch row"),
        ([float("nan")], "not a branch row"),
        ({"intact": 10}, "the intact grid"),
        ({1: 10, "1": 36}, "entry 2: the label '1' is already that of .* entry 1"),
        ([Contingency("10", (36,)), 10], "entry 2: the label '10'"),
    ],
)
def test_refused_python_lists(case, listed, message):
    with pytest.raises(wb.CaseError, match=message):
        labelled(case, listed)


def test_a_change_table_needs_labels(case):
    Path("contab.m").write_text("define_constants;\nchgtab = [NaN 0 CT_TBRCH 3 BR_STATUS CT_REP 0];")
    with pytest.raises(wb.CaseError, match="table row 1: the label is nan"):
        labelled(case, "contab.m")


def test_endless_lists_are_refused(case, monkeypatch):
    monkeypatch.setattr(entries, "MAX_ENTRIES", 1000)
    for module in (entries, objects):
        monkeypatch.setattr(module, "MAX_BRANCHES", 5000)
    Path("wide.csv").write_text(f"{'1+' * 99}1\n" * 100)
    for listed in (range(1, 10**9), repeat(1), [count(1)], {"a": range(1, 10**30)}, repeat([1] * 100), "wide.csv"):
        with pytest.raises(wb.CaseError, match="than the limit of"):
            labelled(case, listed)


@pytest.mark.parametrize(
    ("piece", "times", "message"),
    [("1\n", 20_000_000, "limit of 2,000,000"), ("x", 10**6, "line 2: longer than"), ("x", 10**5, "line 2: 'xxx")],
)
def test_huge_files_and_cells_get_a_short_refusal(case, piece, times, message):
    with pytest.raises(wb.CaseError, match=message) as refusal:
        read(case, "branch\n" + piece * times)
    assert len(str(refusal.value)) < 300


@pytest.fixture(scope="module")
def plant(case):
    """Generator rows 1 to 6 are on buses 1, 2, 22, 27, 23 and 13. Rows 7 (offline) and 8 are on bus 2 too."""
    added = case.gen.iloc[[1, 1]].assign(status=[0.0, 1.0])
    return case.replace(gen=pd.concat([case.gen, added], ignore_index=True), gencost=None)


def chosen_from(case, text):
    Path("list.csv").write_text(text, encoding="utf-8")
    return wb.select_contingencies(case, "list.csv")


def spelled(chosen):
    """Each contingency as `label=elements*weight`, without the parts that are as by default."""
    texts = []
    for each in chosen.outages:
        elements = Contingency.of(each.rows, "", each.generators).label
        label = "" if each.label == elements else f"{each.label}="
        texts.append(label + elements + ("" if each.weight == 1 else f"*{each.weight:g}"))
    return " ".join(texts)


def test_a_contingency_is_a_pair_that_keeps_its_generators_and_weight():
    plain, full = Contingency("a", (4,)), Contingency("a", (4,), (3,), 2.0)
    assert (tuple(full), full._fields) == (("a", (4,)), ("label", "rows"))
    assert plain == ("a", (4,))
    assert len({plain, ("a", (4,)), full, full._replace(weight=1), full._replace(generators=())}) == 4
    assert full != plain
    assert full != ("a", (4,))
    assert repr(plain) == "Contingency(label='a', rows=(4,))"
    for same in (pickle.loads(pickle.dumps(full)), copy.deepcopy(full), full._replace(label="a")):
        assert repr(same) == "Contingency(label='a', rows=(4,), generators=(3,), weight=2.0)"
    with pytest.raises(AttributeError):
        full.weight = 3


def test_generators_in_python_lists_and_on_the_command_line(plant):
    for listed in ([4, "G3", ("G5", 12)], ["4", "g3", "12+G5"], _contingencies(["4,G3,12+G5"])):
        assert spelled(wb.select_contingencies(plant, listed)) == "4 G3 12+G5"
    table = wb.select_contingencies(plant, {"a": ("G3", "G5"), "b": (12, "G5")}).table
    assert list(table) == ["outage", "contingency", "branches", "generators"]
    assert table.to_numpy().tolist() == [[-1, "a", "", "3+5"], [12, "b", "12", "5"]]
    with pytest.warns(wb.CaseWarning, match=r"repeats contingency 3\+G3"):
        assert spelled(wb.select_contingencies(plant, [3, "G3", "3+G3", Contingency("x", (3,), [3])])) == "3 G3 3+G3"
    for item, message in {"G9": "no generator row 9", "G0": "row 0", "G7": "offline", "G1.5": "not a"}.items():
        with pytest.raises(wb.CaseError, match=message):
            wb.select_contingencies(plant, [item])


def test_keywords_for_generators(plant):
    units, whole = wb.select_contingencies(plant, "generators"), wb.select_contingencies(plant, "n-1")
    assert spelled(units) == "G1 G2 G3 G4 G5 G6 G8"
    assert wb.select_contingencies(plant, "all") == wb.ContingencyList(whole.outages + units.outages, whole.left_out)
    everything = wb.select_contingencies(plant, "ALL", response="automatic")
    assert (len(everything), everything.left_out, everything.outages[43:]) == (50, (), units.outages)
    assert wb.select_contingencies(plant, "n-1", response="automatic") == whole
    Path("generators").write_text("10")
    with pytest.warns(wb.CaseWarning, match="read as a keyword"):
        assert wb.select_contingencies(plant, "generators") == units


def test_weights(plant):
    chosen = wb.select_contingencies(plant, [4, "G3", "12+G5"]).weighted({4: 0, "G3": 2.5})
    assert spelled(wb.select_contingencies(plant, chosen.weighted({"12+G5": 3}))) == "4*0 G3*2.5 12+G5*3"
    assert chosen.table["weight"].tolist() == [0, 2.5, 1]
    for weight in (-1, np.nan, np.inf, np.float32("inf"), "2", True, None, 10**400):
        with pytest.raises(wb.OptionError, match="'G3': the weight must be"):
            chosen.weighted({"G3": weight})
    with pytest.raises(wb.OptionError, match="label 'G4'"):
        chosen.weighted({"G4": 1})


def test_a_sweep_tells_generators_and_weights_apart():
    lists = [[Contingency("a", (4,), *rest)] for rest in ([], [(2,)], [(3,)], [(3,), 2.0])]
    points, _ = expand({"case": ["case30"], "contingencies": lists}, {})
    assert len({plan(point, {}).key() for point in points}) == 4


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("G3\n12+G5\n4,G1", "G3 12+G5 4+G1"),
        ("branch\nG3\n12+G5", "G3 12+G5"),
        ("Generators\n1\nG2\n3+4", "G1 G2 G3+G4"),
        ("Generators\nbranch\n1", "1"),
        ("# generators, north\n3,5", "3+5"),
        ("branch,gen\n10,0\n36,2\n,3", "10 36+G2 G3"),
        ("label,kind,row\na,line,10\na,Generator,2\nb,gen,G3", "a=10+G2 b=G3"),
        ("Element Type,row\nline,10\nGen,2", "10 G2"),
        ("bus,unit\n22,\n2,1\n2,'3 '", "G3 G2 G8"),
        ("BusNum,GenID\n22,1\n2,3", "G3 G8"),
        ("kind,bus,id\ngenerator,22,1\ngenerator,2,1", "G3 G2"),
        ("gen_bus,id\n22,north\n27,north", "north=G3+G4"),
        ("kind,from,to,ckt\nline,6,8,1\ngenerator,2,,3", "10 G8"),
        ("branch,generator_bus\n10,22\n36,", "10+G3 36"),
        ("generator,bus\n8,2", "G8"),
        ("branch,bus,id\n10,22,1\n36,27,1", "1=10+36"),
        ("outage,contingency\n-1,G3\n12,12+G5", "G3 12+G5"),
        ("label,branch,weight\na,10,\na,G2,2\na,36,2.0\nb,4,\nc,5,0", "a=10+36+G2*2 b=4 c=5*0"),
        ("branch;weight\n10;0,5\n36;1e-3", "10*0.5 36*0.001"),
    ],
)
def test_generators_and_weights_in_csv_lists(plant, text, expected):
    assert spelled(chosen_from(plant, text)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("generator\n9", "line 2: .* no generator row 9"),
        ("generator\nAlta", "line 2: 'Alta' is not a generator row"),
        ("generator\n12+G5", "line 2: .* may name branches too"),
        ("generator,gen2\n1,2", "line 2: .* further branch or generator"),
        ("gen_bus\n2", "line 2: bus 2 has 3 generators.* unit 3 is row 8"),
        ("bus,unit\n22,2", "line 2: .* no unit '2' on bus 22"),
        ("bus,unit\n6,1", "line 2: .* no generator on bus 6"),
        ("bus,gen\n22,1", "line 2: .* disagree"),
        ("bus,gen_id\n2,2", "line 2: the id 2 is ambiguous"),
        ("bus,type\n1,3", "line 1: expected a column"),
        ("id,gen_bus\n1,22\n1,27", "line 1: .* 'id' is ambiguous"),
        ("outage,generator\n1,3\n1,4\n2,5", "line 1: .* 'outage' is ambiguous"),
        ("G1,10\nG2,36\nG3,12", "ambiguous.* a label and a row"),
        ("kind,branch\nline,G3", "line 2: the kind is 'line'"),
        ("kind,branch,gen\ngen,10,3", "line 2: .* differ"),
        ("kind,from,to\ngen,1,2", "line 2: .* two buses"),
        ("label,branch,weight\na,10,1\na,36,2", "line 3: .* weight 2.0 here, but 1.0 at .* line 2"),
        *((f"branch;weight\n10;{cell}", "line 2: the weight must") for cell in ("-1", "nan", "1e999", "x", "1,000")),
    ],
)
def test_refused_generators_and_weights(plant, text, message):
    with pytest.raises(wb.CaseError, match=message):
        chosen_from(plant, text)


def test_a_file_leaves_out_offline_generators(plant):
    with pytest.warns(wb.CaseWarning, match="generator row 7 is offline"):
        chosen = chosen_from(plant, "label,branch,weight\na,G7,1\nb,43+G7+G2,3")
    assert spelled(chosen) == "b=G2*3"
    assert chosen.excluded[["branches", "generators"]].to_numpy().tolist() == [["", "7"], ["43", "7"]]


def test_generators_in_a_change_table(plant):
    changes = [(1, "CT_TGEN", 2, "GEN"), (2, "CT_TBRCH", 9, "BR"), (2, "CT_TGEN", 3, "GEN")]
    table = ";".join(f"{label} 0.1 {kind} {row} {column}_STATUS CT_REP 0" for label, kind, row, column in changes)
    Path("contab.m").write_text(f"define_constants;\nchgtab = [{table}];")
    assert spelled(wb.select_contingencies(plant, "contab.m")) == "1=G2 2=9+G3"


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_tables_with_generators_and_weights_read_back(plant, write):
    listed = {"G3": "G3", "=a": ("G2", "G1"), "#2": (12, "G5"), "G4": 4}
    chosen = wb.select_contingencies(plant, listed).weighted({"G3": 0.1 + 0.2, "#2": 1e-7})
    for table in (chosen.table, chosen.table.assign(penalty=0.0, lost_load=5, reached=1)):
        write(table)
        assert wb.select_contingencies(plant, "list.csv") == chosen
