"""Contingency lists: CSV files, change tables and Python objects."""

from pathlib import Path

import pytest
from support import grid

import workbench as wb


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
    changes = [(1, "CT_TBRCH", 3, "BR"), (1, "CT_TBRCH", 9, "BR"), (2, "CT_TGEN", 2, "GEN"), (3, "CT_TBRCH", 1, "BR")]
    table = "\n".join(f"{label} 0 {kind} {row} {column}_STATUS CT_REP 0;" for label, kind, row, column in changes)
    Path("contab.m").write_text(f"function chgtab = contab\ndefine_constants;\nchgtab = [\n{table}\n];")
    with pytest.warns(wb.CaseWarning, match="generator row 2.*row 1 is offline"):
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
        (b"from,to\n1,2\n", "column named 'branch'"),
        (b"", "no contingency"),
    ],
)
def test_bad_lists(listed, message):
    if isinstance(listed, bytes):
        Path("list.csv").write_bytes(listed)
    with pytest.raises(wb.CaseError, match=message):
        wb.screen(grid("sparse_numbering"), "list.csv" if isinstance(listed, bytes) else listed)
