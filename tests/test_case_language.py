"""The meaning of MATLAB's statements and functions."""

import math

import numpy as np
import pandas as pd
import pytest
from support import TESTS

from workbench.casefiles.matpower.matlab import values
from workbench.casefiles.matpower.matlab.syntax import Source
from workbench.casefiles.matpower.mfile import read_m

OCTAVE = pd.read_csv(TESTS / "reference" / "matlab.csv", dtype=str, keep_default_na=False)


def x_after(statements):
    x = values.known(read_m(Source("test", statements))["x"])
    return x if isinstance(x, str) else values.numbers(x)


def printed_matrix(printed):
    if printed.startswith("zeros"):
        return np.zeros([int(length) for length in printed[6:-1].split(",")])
    rows = printed.strip("[]").split(";")
    return np.array([[complex(entry.replace("i", "j")) for entry in row.split()] for row in rows])


@pytest.mark.parametrize(("statements", "printed"), OCTAVE.to_numpy().tolist(), ids=OCTAVE["statements"].tolist())
def test_values_agree_with_octave(statements, printed):
    x = x_after(statements)
    if printed.startswith("'"):
        assert x == printed[1:-1]
    else:
        np.testing.assert_allclose(x.astype(complex), printed_matrix(printed).astype(complex), 1e-13, strict=True)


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
        ("m = false(1, 3); m(2) = 1; x = 4:6; x = x(m);", [[5]]),
        ("x = 1; return\n x = 2;", [[1]]),
        ("[~, ~, ~, ~, ~, ~, ~, ~, ~, ~, ~, x] = idx_brch;", [[14]]),
        ("define_constants; x = [ANGMIN PC1 CT_TBRCH NCOST]", [[12, 11, 3, 4]]),
    ],
)
def test_matlab_semantics(source, expected):
    assert x_after(source).tolist() == expected


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("1 - 2 3 +4", [-1, 3, 4]),
        ("1 2 ... 9\n 3", [1, 2, 3]),
        ("1, 2, 3 % ]; 9", [1, 2, 3]),
        ("1 2*2 pi>3", [1, 4, 1]),
    ],
)
@pytest.mark.parametrize("separator", ["\n", ";", "; % note\n", "; ... 1; more\n"])
def test_an_odd_row_in_a_long_plain_table(row, expected, separator):
    plain = f"7 8.5 -9e0{separator}" * 5000
    x = x_after(f"x = [{plain}{row}\n{plain}];")
    assert x.tolist() == [[7, 8.5, -9]] * 5000 + [expected] + [[7, 8.5, -9]] * 5000


def test_varargin_takes_the_remaining_arguments():
    local = "function y = pick(k, varargin)\ny = [varargin{k} numel(varargin)];"
    assert x_after(f"x = pick(2, 7, 8, 9);\n{local}").tolist() == [[8, 3]]


def test_local_functions_have_their_own_variables_and_hide_built_in_ones():
    local = "function [a, b] = sum(a, b)\nif nargin < 2, b = 5; end\na(1) = 9;\nend"
    assert x_after(f"v = [1 2]; [p, q] = sum(v); x = [v p q];\n{local}").tolist() == [[1, 2, 9, 2, 5]]
