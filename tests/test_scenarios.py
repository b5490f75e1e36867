"""Many load scenarios."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import grid

import workbench as wb
from workbench import terms as t
from workbench.solving.reloading import Reloader

SCALES = pd.DataFrame({5: [1.1, 0.8, 9.0], 4: [0.9, 1.0, 1.0]}, index=["=peak", "night", "absurd"])


def test_loads_scale_by_row_or_by_bus():
    case = grid("sparse_numbering")
    factors = np.where(case.bus["row"] == 4, 2.0, 1.0)
    bus = case.bus["bus"][3]
    for given in (factors, list(factors), pd.Series(factors), {bus: 2}, pd.Series({bus: 2})):
        np.testing.assert_array_equal(
            case.scale_loads(given).bus[["pd", "qd"]], case.bus[["pd", "qd"]] * factors[:, None]
        )
    for given, message in (
        ([1, 2], "shape"),
        ({12345: 1}, "no bus 12345"),
        (-factors, "at least 0"),
        ("1", "at least 0"),
    ):
        with pytest.raises(wb.CaseError, match=message):
            case.scale_loads(given)


@pytest.mark.parametrize(
    "options", [{}, {"objective": t.losses(), "constraints": {"a": t.pg(1) >= 90}}, {"contingencies": [3, 5]}]
)
def test_each_scenario_is_its_own_solve(options):
    solved = wb.solve_scenarios("plain", SCALES, **options)
    assert solved.table["status"].to_dict() == {"=peak": "optimal", "night": "optimal", "absurd": "infeasible"}
    assert np.isnan(solved.pg[2]).all()
    for k in range(2):
        alone = wb.solve(grid("plain").scale_loads(SCALES.iloc[k]), **options)
        assert solved.objective[k] == pytest.approx(alone.objective, rel=1e-6)
        np.testing.assert_array_equal(solved.pd[k], alone.case.bus["pd"])
        for table, names in ((alone.gen, ["pg"]), (alone.bus, ["vm", "va", "lmp"])):
            np.testing.assert_allclose(
                [getattr(solved, name)[k] for name in names], table[names].T, rtol=1e-3, atol=1e-3
            )
    solved.save("arrays.npz")
    with np.load("arrays.npz") as arrays:
        assert arrays["labels"].tolist() == list(SCALES.index)
        np.testing.assert_array_equal(arrays["lmp"], solved.lmp)


def test_a_stopped_run_resumes_on_other_workers(monkeypatch):
    scales = np.random.default_rng(0).uniform(0.9, 1.1, (55, 6))
    first = wb.solve_scenarios("plain", scales, callback=lambda done, _: done > 0)
    assert first.status.tolist() == ["optimal"] * 25 + ["not_run"] * 30
    whole = wb.solve_scenarios("plain", scales, n_jobs=2)
    np.testing.assert_array_equal(whole.pg[:25], first.pg[:25])
    np.testing.assert_array_equal(whole.pg[50:], wb.solve_scenarios("plain", scales[50:], store=None).pg)

    monkeypatch.setattr(Reloader, "solve", None)
    assert wb.solve_scenarios("plain", scales).converged.all()
    for path in Path("results/scenarios").iterdir():
        path.write_bytes(b"damaged")
    assert set(wb.solve_scenarios("plain", scales).status) == {"error"}


@pytest.mark.parametrize(
    ("scales", "message"),
    [(np.ones((2, 5)), "shape"), (SCALES.set_axis(list("aab")), "label 'a'"), (SCALES * np.nan, "NaN")],
)
def test_a_wrong_table_is_a_clear_error(scales, message):
    with pytest.raises(wb.CaseError, match=message):
        wb.solve_scenarios("plain", scales)
