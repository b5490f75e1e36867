"""Generators taken out of a case, and the coordinates of its buses."""

import numpy as np
import pytest
from support import TESTS, grid

import workbench as wb


def test_a_case_without_a_generator():
    case = grid("plain")
    without = case.without_generator(2)
    assert without.gen["status"].tolist() == [1, 0, 1] and case.gen["status"].all()
    assert wb.power_flow(without).gen["pg"][1] == 0
    assert wb.power_flow(case.without_generator(1)).converged  # the slack
    for row in (0, 4, True, "G2"):
        with pytest.raises(wb.CaseError, match="no generator row"):
            case.without_generator(row)


def test_a_dc_line_goes_with_either_end():
    case = wb.load_case(TESTS / "extensions" / "dc_lines.m", dc_lines=True)
    ends = case.dc_ends[0]
    assert not wb.power_flow(case.without_generator(ends[1] + 1)).gen["in_service"][ends].any()


def test_coordinates_are_saved_with_a_case():
    case = grid("plain")
    case = case.replace(bus=case.bus.assign(x=[0, 1, 2, 3, 4, np.nan], y=7.5))
    case.save("placed.m")
    np.testing.assert_array_equal(wb.load_case("placed.m").bus[["x", "y"]], case.bus[["x", "y"]])
