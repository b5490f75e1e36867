"""The ranking of limits, against solving again."""

import numpy as np
import pytest
from support import TESTS, edited, grid, quirky

import workbench as wb
from workbench import terms as t

PRICED = {"contingencies": [3, 5, 7, "G2"], "response": "automatic", "violation_price": 5}


def assert_confirmed(result, count=3, step=0.05, rel=0.05):
    ranked = wb.reinforcements(result, step, check=count)
    assert ranked["saving"].is_monotonic_decreasing and len(ranked)
    np.testing.assert_allclose(ranked["solved_saving"][:count], ranked["saving"][:count], rtol=rel, atol=2e-3)
    return ranked


def test_the_top_entries_save_what_an_edited_case_does():
    case = grid("sparse_numbering")
    result = wb.solve(case)
    ranked = wb.reinforcements(result, 0.1).set_index("limit")
    rating, voltage = ranked.loc[["rating"]].iloc[0], ranked.loc[["vmax"]].iloc[0]
    edits = (
        (rating, case.with_rating(rating.element, case.branch["rate_a"][rating.element - 1] + 0.1)),
        (voltage, edited(case, "bus", voltage.element - 1, vmax=case.bus["vmax"][voltage.element - 1] + 1e-4)),
    )
    for entry, relaxed in edits:
        assert result.objective - wb.solve(relaxed).objective == pytest.approx(entry.saving, rel=0.02)
    assert voltage.bus == case.bus["bus"][voltage.element - 1] != voltage.element
    assert voltage.description == f"raise the highest voltage of bus {voltage.bus} by 0.0001 p.u."


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"contingencies": [3, 5], "post_outage_rating": 1.02}, marks=pytest.mark.slow),
        PRICED,
        pytest.param(PRICED | {"response": "held"}, marks=pytest.mark.slow),
    ],
    ids=["hard", "automatic", "held"],
)
def test_with_outages_and_prices(options):
    assert assert_confirmed(wb.solve("plain", **options), 2)["scenarios"].any()


def test_a_units_limit_counts_where_an_outage_clips_it():
    case = edited(grid("plain"), "gen", [1, 2], qmax=25.0)
    result = wb.solve(case, **PRICED | {"contingencies": [3, 5], "violation_price": 1})
    ranked = assert_confirmed(result, 4).head(4).query("limit == 'qmax'")
    listed = result.multipliers.query("limit == 'qmax'").set_index("element")["multiplier"]
    assert (ranked["saving"] > 1.2 * 0.05 * ranked["element"].map(listed).fillna(0)).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "options", "count"),
    [
        (lambda case: case, {"contingencies": [2, 3, "G2"], "mismatch_price": 50}, 2),
        (
            lambda case: edited(case, "gen", [0, 1, 2], pmax=[150.0, 160, 120]),
            {"contingencies": ["G1", "G2"], "violation_price": 20, "post_outage_rating": 3},
            3,
        ),
        (
            lambda case: edited(case, "gen", [1, 2], qmax=25.0).with_switched_shunt(4, 0, 5),
            {"contingencies": [2, 3], "violation_price": 5, "switched_shunts": True},
            6,
        ),
    ],
    ids=["shedding at a limit that also binds intact", "reserve", "shunts"],
)
def test_with_actions_and_a_short_reserve(edit, options, count):
    assert_confirmed(wb.solve(edit(grid("plain")), response="automatic", **options), count, step=0.02, rel=0.1)


def test_parallel_circuits_are_relaxed_together():
    case = grid("plain")
    half = edited(
        case, "branch", 2, **{name: case.branch[name][2] * k for name, k in (("r", 2), ("x", 2), ("rate_a", 0.5))}
    )
    twins = half.replace(branch=half.branch.iloc[[*range(len(half.branch)), 2]])
    top = assert_confirmed(wb.solve(twins), 1).query("limit == 'rating'").iloc[0]
    assert top.rows == (3, 10) and "branches 3 and 10 (1–5) by 0.05 MVA each" in top.description


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "limit"),
    [
        (lambda: (grid("plain"), {"constraints": {"cap": 2 * t.pg(1) <= 150, "fixed": t.pg(2) == 70}}), "cap"),
        (lambda: (grid("angle_limits"), {}), "angmax"),
        (lambda: (grid("dispatchable_load"), {}), ""),
        (lambda: (quirky(), {}), ""),
        (
            lambda: (
                edited(grid("plain"), "branch", 1, rate_a=0.0).with_shift_range(3, -0.2, 0.2),
                {"transformers": True},
            ),
            "shift",
        ),
        (lambda: (wb.load_case(TESTS / "extensions" / "user_constraints.m"), {}), "A row"),
        (lambda: (wb.load_case(TESTS / "extensions" / "interfaces.m", interface_limits=True), {}), "interface"),
    ],
)
def test_every_kind_of_limit(problem, limit):
    case, options = problem()
    ranked = assert_confirmed(wb.solve(case, **options), 3, step=0.02)
    assert ranked["limit"].head(3).str.startswith(limit).any() and "fixed" not in ranked["limit"].tolist()


def test_what_has_no_prices_is_refused():
    for result, message in (
        (wb.solve("plain", contingencies=[(1, 2, 3)]), "insecure.*violation_price"),
        (wb.solve("case9", lumping="paper"), "Fixed lumps"),
        (wb.power_flow("case9"), "takes a result"),
    ):
        with pytest.raises(wb.OptionError, match=message):
            wb.reinforcements(result)


def test_the_figure_has_a_bar_for_each_entry():
    ranked = wb.reinforcements(wb.solve("plain"), check=1)
    plot = wb.plots.reinforcements(ranked, 2)
    assert [bar.get_width() for bar in plot.axes[0].patches] == ranked["saving"][1::-1].tolist()
    assert plot.plotly().data[1].x == pytest.approx(ranked["saving"][1::-1].tolist())
    wb.plots.reinforcements(ranked.head(0)).savefig("empty.png")
