"""Saving, loading and showing results."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import OPF, SCOPF, TESTS, grid

import workbench as wb
from workbench.results import storage
from workbench.support.files import write_csv


@pytest.mark.parametrize(
    "options",
    [{}, {"contingencies": [10, 13, (1, 5)]}, {"max_iterations": 1, "lumping": wb.Lumping(alpha=0.01)}],
    ids=["optimal", "insecure", "stopped"],
)
def test_a_saved_result_comes_back_whole(options):
    result = wb.solve("case30", **options)
    result.save("deep/result")
    loaded = wb.load_result("deep/result")
    assert loaded.status is result.status
    assert loaded.case.fingerprint() == result.case.fingerprint()
    assert wb.Options(**loaded.options) == wb.Options(**result.options)
    for name, value in vars(result).items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(getattr(loaded, name), value, check_exact=True)
        elif name not in ("case", "options"):
            assert getattr(loaded, name) == value


def test_a_file_of_format_1_opens():
    result = wb.load_result(TESTS / "saved" / "format-1.npz")
    assert result.objective == pytest.approx(SCOPF[0]["objective"])
    assert result.binding_outages == [3, 5]
    assert wb.screen(result).secure
    assert wb.solve(result.case, contingencies="n-1", warm_start=result, **result.options).converged


def test_damaged_foreign_and_newer_files_are_refused(monkeypatch):
    result = wb.solve("case9")
    result.save("whole")
    Path("cut").write_bytes(Path("whole").read_bytes()[:2000])
    np.savez("pickled.npz", manifest=np.array([{}], dtype=object))
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT_VERSION", 99)
        result.save("newer")
    for name, message in (
        ("cut", "damaged"),
        ("pickled.npz", "not a workbench"),
        ("newer", "Upgrade"),
        ("no", "cannot be read"),
    ):
        with pytest.raises(wb.CaseError, match=message):
            wb.load_result(name)


def test_a_failed_save_keeps_the_old_file(monkeypatch):
    def full_disk(file, **_):
        file.write(b"half")
        raise OSError("No space left")

    result = wb.solve("case9")
    result.save("result")
    monkeypatch.setattr(np, "savez_compressed", full_disk)
    with pytest.raises(OSError, match="No space"):
        result.save("result")
    assert wb.load_result("result").objective == result.objective
    assert [path.name for path in Path().iterdir()] == ["result"]


@pytest.mark.parametrize("name", ["generator_on_pq_bus", "sparse_numbering", "shared_buses"])
def test_a_solved_case_reproduces_the_dispatch(name):
    result = wb.solve(grid(name))
    result.to_case().save("solved.m")
    flow = wb.power_flow("solved.m")
    np.testing.assert_allclose(flow.gen[["pg", "qg"]], result.gen[["pg", "qg"]], atol=1e-5)
    np.testing.assert_allclose(flow.bus["va"], result.bus["va"], atol=1e-6)
    assert wb.solve("solved.m").objective == pytest.approx(OPF["opf_objective"][name])


def test_names_stay_plain_text():
    case = grid("plain")
    case = case.replace(name="<b>x</b>", bus=case.bus.assign(name="=SUM(A1)"))
    result = wb.solve(case, contingencies={"<i>": (1, 2, 3)})
    for shown in (case, wb.power_flow(case), result, wb.screen(result)):
        assert "<b>" not in shown._repr_html_()
        assert "<i>" not in shown._repr_html_()
        assert "&lt;b&gt;x" in shown._repr_html_()
    write_csv(result.bus, Path("bus.csv"))
    written = pd.read_csv("bus.csv")
    assert set(written["name"]) == {"'=SUM(A1)"}
    np.testing.assert_allclose(written["va"], result.bus["va"])
