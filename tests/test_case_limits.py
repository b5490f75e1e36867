"""Files that would take too much time or memory."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from support import PLAIN, grid

import workbench as wb
from workbench.casefiles import text
from workbench.casefiles.matpower import budget, mat_layout
from workbench.casefiles.matpower.matlab import scanner

NEXT_LINE = PLAIN.count("\n") + 1


@pytest.fixture
def few_steps(monkeypatch):
    monkeypatch.setattr(budget, "MAX_STEPS", 50_000)


def load(content, name="case.m"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return wb.load_case(name)


HUGE = {
    "brackets": "x = " + "(" * 50 + "1" + ")" * 50,
    "range": "x = 1:1e12;",
    "zeros": "x = zeros(1e5, 1e5);",
    "growth": "mpc.bus(1e7, 1) = 1;",
    "broadcast": "x = (1:1e5)' + (1:1e5);",
    "repmat": "x = repmat(mpc.bus, 1e4, 1e4);",
    "kron": "x = kron(1:1e4, 1:1e4);",
    "product": "x = ones(2000) * ones(2000);",
    "doubling": "x = 1;" + "x = [x x];" * 40,
    "doubling text": "x = 'a'; while 1, x = [x x]; end",
    "structs": "x.a = 1;" + "x.b = x;" * 40,
    "cells": "x = 1; while 1, x = {x}; end",
    "endless loop": "while true, end",
    "endless doubt": "while true, try, x = unknown(1); end, end",
    "long loop": "for a = 1:1e5, for b = 1:1e5, end, end",
    "recursion": "f(1);\nfunction f(x)\nfor k = 1:99, f(x); end".replace("\nfor", ", for"),
    "tiny rows": "x = [" + "1;" * 100_000 + "];",
    "long row": "x = [" + "1 " * 100_000 + "];",
    "statements": "x = 1;" * 100_000,
}


@pytest.mark.usefixtures("few_steps")
@pytest.mark.parametrize("statements", HUGE.values(), ids=HUGE)
def test_huge_work_is_refused_with_its_line(statements):
    with pytest.raises(wb.CaseError, match=rf"case\.m, line ({NEXT_LINE}|{NEXT_LINE + 1}): .*limit"):
        load(PLAIN + statements)


@pytest.mark.usefixtures("few_steps")
def test_a_case_and_its_parents_share_one_budget():
    Path("parent.m").write_text(PLAIN + "for k = 1:1000, end")
    assert len(load("mpc = parent;").bus) == 6
    with pytest.raises(wb.CaseError, match="limit"):
        load("mpc = parent;" * 10)


def test_a_loop_over_the_rows_of_the_largest_case_is_within_the_limit():
    loop = "for k = 1:size(mpc.bus, 1), mpc.bus(k, 3) = 2 * mpc.bus(k, 3); end"
    doubled = load(f"mpc = loadcase('case_ACTIVSg70k'); mpc.bus(:, 4) = mpc.bus(:, 3); {loop}")
    assert doubled.bus["pd"].equals(2 * doubled.bus["qd"])


@pytest.mark.parametrize(
    ("module", "limit", "cause"),
    [
        (text, "MAX_FILE_BYTES", "larger than the limit"),
        (scanner, "MAX_LINES", "more than the limit of 30 lines"),
        (scanner, "MAX_LINE_LENGTH", "line 2: the line is longer"),
    ],
)
def test_size_limits(monkeypatch, module, limit, cause):
    monkeypatch.setattr(module, limit, 30)
    with pytest.raises(wb.CaseError, match=cause):
        load(PLAIN)


def test_a_mat_file_is_measured_unpacked(monkeypatch):
    savemat("zeros.mat", {"bus": np.zeros((1000, 100))}, do_compression=True)
    monkeypatch.setattr(mat_layout, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(wb.CaseError, match="unpacks to more"):
        wb.load_case("zeros.mat")


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def mat_array(kind, shape, content=b""):
    head = element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<II", *shape)) + element(1, b"x")
    return element(14, head + content)


def field_names(names):
    return element(5, struct.pack("<I", 2)) + element(1, names)


def nested(kind, content):
    inner = element(14, b"")
    for _ in range(3000):
        inner = mat_array(kind, (1, 1), content + inner)
    return inner


HOSTILE = {
    "nested cells": (nested(1, b""), "nested deeper"),
    "nested structs": (nested(2, field_names(b"a\0")), "nested deeper"),
    "matrix": (mat_array(6, (10**5, 10**5), element(9, bytes(8))), "limit"),
    "text": (mat_array(4, (1, 2 * 10**9), element(16, b"")), "limit"),
    "cells": (mat_array(1, (4000, 4000)), "limit"),
    "structs without fields": (mat_array(2, (4000, 4000), field_names(b"")), "limit"),
    "sparse": (mat_array(5, (2 * 10**9, 2 * 10**9), 3 * element(5, bytes(8))), "limit"),
    "unknown type": (mat_array(6, (1, 1), element(200, bytes(8))), "not a readable"),
}


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(("variable", "cause"), HOSTILE.values(), ids=HOSTILE)
def test_what_a_mat_file_declares_is_checked_before_it_is_read(variable, cause, compressed):
    if compressed:
        packed = zlib.compress(variable)
        variable = struct.pack("<II", 15, len(packed)) + packed
    with pytest.raises(wb.CaseError, match=cause):
        load(b"any heading".ljust(124) + b"\x00\x01IM" + variable, "case.mat")


def test_version_4_mat_files():
    case = grid("plain")
    savemat("old.mat", case.to_dict(), format="4")
    assert wb.load_case("old.mat").fingerprint() == case.fingerprint()
    with pytest.raises(wb.CaseError, match="limit"):
        load(struct.pack("<5I", 0, 10**5, 10**5, 0, 2) + b"x\0", "case.mat")
