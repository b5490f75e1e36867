"""The ranges of taps and phase shifts, as a case keeps them."""

import numpy as np
import pytest

import workbench as wb

RANGES = ["tap_min", "tap_max", "shift_min", "shift_max"]


@pytest.fixture(scope="module")
def case():
    return wb.load_case("case14")


def test_ranges_survive_edits_and_files(case, tmp_path):
    ranged = case.with_tap_range([8, 9], [0.9, 0.95], 1.1).with_shift_range(10, -30, 20).with_tap_range(1, 0.8, 1.2)
    expected = [[0.8, 1.2, 0, 0], [0, 0, 0, 0], [0.9, 1.1, 0, 0], [0.95, 1.1, 0, 0], [0.932, 0.932, -30, 20]]
    ranged.scale_loads(1.1).without_branch(3).save(tmp_path / "ranged.m")
    for kept in (ranged, wb.load_case(tmp_path / "ranged.m"), wb.load_case(ranged.to_dict())):
        assert kept.branch[RANGES].to_numpy()[[0, 1, 7, 8, 9]].tolist() == expected
        assert kept.branch["tap"].tolist() == case.branch["tap"].tolist()
    assert "tap_min" not in case.branch


def test_equal_bounds_set_the_tap(case):
    pinned = case.with_tap_range(8, 0.9, 1.1).with_tap_range(8, 1.02, 1.02)
    assert pinned.branch[["tap_min", "tap", "tap_max"]].to_numpy()[7].tolist() == [1.02] * 3


@pytest.mark.parametrize(
    ("rows", "lower", "upper", "cause"),
    [
        (21, 0.9, 1.1, "no branch row 21"),
        ([8, 0], 0.9, 1.1, "no branch row 0"),
        ("all", 0.9, 1.1, "no branch row 'all'"),
        ([True, False], 0.9, 1.1, "no branch row True"),
        (8, 1.1, 0.9, "row 8: the tap range 1.1 to 0.9 is reversed"),
        (8, 0, 1.1, "must be positive"),
        ([8, 9], [0.9, np.nan], 1.1, "row 9: .* NaN"),
        (8, 0.9, np.inf, "finite"),
        ([8, 9], [0.9], 1.1, "1 entries for 2 rows"),
        ([8, 8], [0.9, 0.8], 1.1, "same row"),
        (8, "low", 1.1, "lower bound"),
    ],
)
def test_a_bad_range_names_its_cause(case, rows, lower, upper, cause):
    with pytest.raises(wb.CaseError, match=cause):
        case.with_tap_range(rows, lower, upper)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"tap_min": 1.1, "tap_max": 0.9}, "tap_min = 1.1 is above"),
        ({"tap_max": 1.1}, "must be positive"),
        ({"shift_min": 5.0}, "shift_min = 5 is above"),
        ({"shift_max": np.nan}, "shift_max is NaN"),
    ],
)
def test_a_bad_column_names_its_cause(case, columns, cause):
    with pytest.raises(wb.CaseError, match=cause):
        case.replace(branch=case.branch.assign(**columns))
