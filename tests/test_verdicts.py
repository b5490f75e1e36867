"""Verdicts that depend on the limits alone, and say what they cover."""

import signal

import numpy as np
import pytest
from support import OPF, assert_optimum, each_route, edited, grid, independent_violation, weak_second_line

import workbench as wb
from workbench.solving import attempt


def with_prices(case, *prices):
    """Linear costs in $/MWh, and no least output."""
    gencost = np.array([[2, 0, 0, 2, price, 0] for price in prices], dtype=float)
    return edited(case, "gen", slice(None), pmin=0).replace(gencost=gencost)


def with_ratings(case, factor):
    return edited(case, "branch", slice(None), rate_a=factor * case.branch["rate_a"])


@each_route
@pytest.mark.parametrize("drop", [False, True])
def test_a_dear_generator_does_not_make_a_grid_insecure(route, drop):
    result = wb.solve(with_prices(grid("plain"), 10, 12, 1e4), contingencies="n-1", drop_insecure=drop, **route)
    assert_optimum(result, 422038.13)
    assert not result.dropped_outages


@pytest.mark.parametrize("prices", [(10, 12, 1e7), (0, 0, 1), (1e-6, 1e-6, 1e3)], ids=str)
@pytest.mark.parametrize("options", [{}, {"lumping": "adaptive"}, {"working_set": False}], ids=str)
def test_any_spread_of_costs_gives_the_full_spaces_optimum(prices, options):
    case = with_prices(grid("plain"), *prices)
    result = wb.solve(case, engine="native", contingencies="n-1", **options)
    assert_optimum(result, wb.solve(case, "full", contingencies="n-1").objective)


@each_route
def test_a_dear_generator_does_not_make_a_grid_infeasible(route):
    case = with_ratings(with_prices(grid("plain"), 1e-4, 1e-4, 100), 0.75)
    result = wb.solve(case, **route)
    assert_optimum(result, wb.solve(case, "full").objective)
    assert independent_violation(result) < 1e-6


@each_route
def test_costs_change_neither_what_is_violated_nor_what_is_dropped(route):
    outages = {"hopeless": (2, 5), **{str(row): row for row in range(1, 10)}}
    for drop in (False, True):
        even, uneven = (
            wb.solve(with_prices(grid("plain"), 10, 12, price), contingencies=outages, drop_insecure=drop, **route)
            for price in (14, 1e6)
        )
        assert uneven.status == even.status == ("optimal" if drop else "insecure")
        assert uneven.dropped_outages == even.dropped_outages == [2] * drop
        assert uneven.violations["violation"].sum() == pytest.approx(even.violations["violation"].sum(), rel=0.02)


def test_a_dear_generator_does_not_leave_an_outage_without_a_power_flow():
    case = wb.load_case(weak_second_line(300))
    result = wb.solve(with_prices(case, 1e-3, 1e5), engine="native", contingencies=[1, 2])
    assert result.status == "optimal"
    assert independent_violation(result, [1]) < 1e-6


def test_case145_ends_with_a_verdict():
    result = wb.solve("case145", engine="native")
    assert result.status == "infeasible"
    assert result.max_violation > 0.01


def test_a_screen_that_tested_nothing_is_not_secure():
    report = wb.screen("case33bw")
    assert (report.secure, report.intact_status) == (False, "secure")
    assert report.summary()["message"].startswith("No outage was tested, and 32 were left out")
    assert wb.screen("case33bw", None).secure


def test_every_verdict_counts_what_was_tested_and_left_out():
    nothing, some = (wb.solve(name, contingencies="n-1") for name in ("case33bw", "case9"))
    assert "No outage was tested, and 32 were left out" in nothing.message
    assert (nothing.summary()["outages"], nothing.summary()["n_excluded"]) == (0, 32)
    for verdict in (some, wb.screen(some)):
        assert "6 outages were tested, and 3 were left out" in verdict._repr_html_()


@each_route
def test_an_outage_that_only_repeats_an_intact_limit_does_not_bind(route):
    plain, secured = wb.solve("case30", **route), wb.solve("case30", contingencies=[29, 31], **route)
    assert_optimum(secured, OPF["opf_objective"]["case30"])
    assert secured.binding_outages == []
    np.testing.assert_allclose(secured.bus["mu_vmax"], plain.bus["mu_vmax"], rtol=1e-3)
    assert wb.solve("case30", contingencies=[9, 29], **route).binding_outages == [9]


def test_ctrl_c_during_a_helper_solve_is_not_swallowed(monkeypatch):
    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return opf(*arguments)

    opf = attempt._opf
    monkeypatch.setattr(attempt, "_opf", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    result = wb.solve("case9", "full", contingencies="n-1")
    signal.signal(signal.SIGINT, previous)
    assert (result.status, result.cost_of_security) == ("interrupted", None)
    assert result.bus["lmp"].isna().all()
