"""RAWX files, and the limits on all files of PSS/E."""

import json
from contextlib import suppress

import pytest
from psse_files import mutations, raw_file, raw_text

import workbench as wb
from workbench.casefiles.psse import rawx, records

RATES = " ".join(f"rate{k}" for k in range(1, 13))
WINDINGS = [f"windv{k} nomv{k} ang{k} {RATES.replace('rate', f'wdg{k}rate')} cod{k}" for k in (1, 2, 3)]
IMPEDANCES = "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar"
# By the number of its section in a RAW file of revision 35: the table, and the fields of each line of a record.
TABLES = {
    1: ("bus", ["ibus name baskv ide area zone owner vm va nvhi nvlo evhi evlo"]),
    2: ("load", ["ibus loadid stat area zone pl ql ip iq yp yq"]),
    3: ("fixshunt", ["ibus shntid stat gl bl"]),
    4: ("generator", ["ibus machid pg qg qt qb vs ireg nreg mbase zr zx rt xt gtap stat rmpct pt pb"]),
    5: ("acline", [f"ibus jbus ckt rpu xpu bpu name {RATES} gi bi gj bj stat"]),
    7: ("transformer", ["ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat", IMPEDANCES, *WINDINGS]),
    18: ("swshunt", ["ibus shntid modsw adjm stat vswhi vswlo swreg nreg rmpct rmidnt binit s1 n1 b1 s2 n2 b2"]),
}


def network(**settings):
    """The invented grid, with each table's fields in reverse order."""
    sections = raw_text(35, **settings).replace("A, NAME", "A NAME").split("0 / END\n")
    tables = {"caseid": {"fields": ["ic", "sbase", "rev"], "data": [0, 100.0, 35]}}
    for number, (name, layouts) in TABLES.items():
        lines, rows, fields = sections[number].splitlines(), [], " ".join(layouts).split()[::-1]
        while lines:
            record = {}
            for layout in layouts:
                if layout != WINDINGS[2] or record["kbus"]:
                    cells = [cell[1:-1] if cell[0] == "'" else float(cell) for cell in lines.pop(0).split(", ")]
                    record |= dict(zip(layout.split(), cells, strict=False))
            rows.append([record.get(field) for field in fields])
        tables[name] = {"fields": fields, "data": rows}
    return tables


def loaded(tables, name="grid.rawx"):
    return wb.load_case(raw_file(json.dumps({"network": tables}), name))


@pytest.mark.parametrize(("code", "name"), [(1, "grid.rawx"), (2, "GRID.RAWX"), (3, "grid.json")])
def test_it_is_the_same_case_as_the_raw_file(code, name):
    settings = {"cw": code, "cz": code, "cm": min(code, 2)}
    assert (
        loaded(network(**settings), name).fingerprint() == wb.load_case(raw_file(revision=35, **settings)).fingerprint()
    )


def test_whole_numbers_that_psse_has_shrunk_are_restored():
    tables = network()
    for table, field in (("fixshunt", "stat"), ("swshunt", "n1"), ("swshunt", "n2")):
        tables[table]["data"][0][tables[table]["fields"].index(field)] *= 1e-7
    assert loaded(tables).fingerprint() == loaded(network()).fingerprint()


def test_a_name_may_begin_with_an_apostrophe():
    tables = network()
    tables["bus"]["data"][0][-2] = "'s-Hertogenbosch"
    assert loaded(tables).bus["name"][0] == "'s-Hertogenbosch"


@pytest.mark.parametrize(("table", "words"), [("vscdc", "VSC DC lines.*LINK"), ("battery", "unknown.*battery")])
def test_what_is_not_modelled_is_named(table, words):
    with pytest.warns(wb.CaseWarning, match=words):
        loaded(network() | {table: {"fields": ["name"], "data": [["LINK"]]}})


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.09,", '"x",', r"row 1 \(acline\): X is 'x', not a number"),
        ("0.09,", "NaN,", "X is 'NaN', not a number"),
        ("0.09,", "[1],", "X is neither a number nor a text"),
        ("0.09,", "0.09, 1,", "'acline' has 24 fields, which its row 1 does not fit"),
        ('"xpu"', '"rpu"', "names a field twice"),
        ('"xpu"', '"x", ' * 1000 + '"xpu"', "limit of 1,000 fields"),
        ('"data": [0', '"rows": [0', "'caseid' needs a list"),
        ("100.0, 35", "100.0, 37", "of revision 37"),
        ("}}}", "", "RAWX file is JSON, and this is cut short"),
        ("caseid", "other", "no RAWX file"),
        ("{", "[" * 10**5, "nested too deeply"),
    ],
    ids=range(11),
)
def test_bad_files_are_refused_with_their_cause(old, new, cause):
    with pytest.raises(wb.CaseError, match=cause):
        wb.load_case(raw_file(json.dumps({"network": network()}).replace(old, new, 1), "grid.rawx"))


@pytest.mark.filterwarnings("ignore::workbench.CaseWarning")
def test_damaged_files_give_a_case_or_a_case_error():
    outcomes = set()
    for text in mutations(json.dumps({"network": network()}).replace("], ", "],\n"), 100, seed=0):
        with suppress(wb.CaseError):
            outcomes.add(len(wb.load_case(raw_file(text, "grid.rawx")).branch))
    assert 10 in outcomes


@pytest.mark.parametrize(
    ("name", "start", "filler"),
    [
        ("grid.raw", "0, 100, 33\n\n\n", "1\n" * 1200),
        ("grid.raw", "0, 100, 33\n\n\n", "\n" * 1300),
        ("grid.raw", "0, 100, 33\n\n\n", "@!\n" * 1300),
        ("grid.raw", "0, 100, 33\n\n\n", "1," * 10_000),
        ("grid.raw", "0, 100, 33\n\n\n", "'" * 5000),
        ("grid.raw", "0, 100, 33\n\n\n", (" " * 10**5 + "\n") * 4),
        ("grid.rawx", "[", "[]," * 1200),
        ("list.con", "", "END\n" * 600),
    ],
    ids=["rows", "blank lines", "comments", "fields", "quotes", "blanks", "rawx", "con"],
)
def test_every_kind_of_work_counts_towards_the_limit(monkeypatch, name, start, filler):
    case = wb.load_case(raw_file())
    for module in (records, rawx):
        monkeypatch.setattr(module, "MAX_PSSE_WORK", 10_000)
    path = raw_file(start + filler, name)
    with pytest.raises(wb.CaseError, match="more lines and fields than the limit"):
        wb.select_contingencies(case, path) if name.endswith(".con") else wb.load_case(path)
