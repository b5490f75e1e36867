"""Saving, loading and showing results."""

import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import OPF, PLAIN, SCOPF, TESTS, grid

import workbench as wb
from workbench.results import archive, storage
from workbench.support.files import write_csv

RELEASED = TESTS / "saved" / "format-1.npz"


def assert_same(loaded, result):
    assert loaded.status is result.status
    assert loaded.case.fingerprint() == result.case.fingerprint()
    assert wb.Options(**loaded.options) == wb.Options(**result.options)
    for name, value in vars(result).items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(getattr(loaded, name), value, check_exact=True)
        elif name not in ("case", "options"):
            np.testing.assert_equal(getattr(loaded, name), value)


def npy(content, shape=None, dtype="|u1"):
    file = io.BytesIO()
    header = {"descr": dtype, "fortran_order": False, "shape": shape or (len(content),)}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue() + content


def altered(members):
    """The released file with these members in place of its own."""
    with zipfile.ZipFile(RELEASED) as old, zipfile.ZipFile("altered", "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, members.get(name.removesuffix(".npy"), old.read(name)))
    return "altered"


@pytest.mark.parametrize(
    "options",
    [{}, {"contingencies": [10, 13, (1, 5)]}, {"max_iterations": 1, "lumping": wb.Lumping(alpha=0.01)}],
    ids=["optimal", "insecure", "stopped"],
)
def test_a_saved_result_comes_back_whole(options):
    result = wb.solve("case30", **options)
    result.save("deep/result")
    assert_same(wb.load_result("deep/result"), result)


def test_a_file_of_format_1_opens():
    result = wb.load_result(RELEASED)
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


def test_a_corrupted_file_is_refused_or_unharmed():
    whole, result, random = RELEASED.read_bytes(), wb.load_result(RELEASED), np.random.default_rng(0)
    directory, refused = whole.index(b"PK\1\2"), 0
    for trial in range(200):
        data = bytearray(whole)
        at = random.integers(directory if trial % 2 else 0, len(data))
        if trial % 10 == 0:
            del data[at : at + random.integers(1, 2000)]
        else:
            data[at] ^= random.integers(1, 256)
        Path("corrupted").write_bytes(data)
        try:
            assert_same(wb.load_result("corrupted"), result)  # a time stamp, say, means nothing
        except wb.CaseError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize(("offset", "value"), [(6, 99), (8, 1), (8, 64), (10, 12), (10, 99)])
def test_zip_features_that_results_never_use_are_refused(offset, value):
    data = bytearray(RELEASED.read_bytes())
    data[data.index(b"PK\1\2") + offset] = value  # the first member's version, flags or compression
    Path("corrupted").write_bytes(data)
    with pytest.raises(wb.CaseError, match="damaged"):
        wb.load_result("corrupted")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda fields: fields.pop("objective"), "lacks objective"),
        (lambda fields: fields.update(extra={"value": 1}), "unknown field 'extra'"),
        (lambda fields: fields.update(status={"value": "superb"}), "status 'superb'"),
        (lambda fields: fields.update(bus={"value": 3}), "bus .* wrong type"),
        (lambda fields: fields.update(timings={"value": {}}), "total"),
        (lambda fields: fields.update(history=[]), "damaged"),
        (lambda fields: fields["case"]["case"].pop("gencost"), "lacks gencost"),
        (lambda fields: fields["bus"]["table"].pop("vm"), "lacks vm"),
        (lambda fields: fields["bus"]["table"].update(vm="bus.va"), "twice"),
        (lambda fields: fields["bus"]["table"].update(vm="absent"), "absent"),
    ],
)
def test_a_manifest_must_describe_a_result(change, message):
    with np.load(RELEASED) as members:
        manifest = json.loads(members["manifest"].tobytes())
    change(manifest["fields"])
    with pytest.raises(wb.CaseError, match=message):
        wb.load_result(altered({"manifest": npy(json.dumps(manifest).encode())}))


@pytest.mark.parametrize(
    ("member", "make", "message"),
    [
        ("bus.vm", lambda: npy(b"", (10**12,), "<f8"), "declares 8,000,000,000,000 bytes"),
        ("bus.vm", lambda: npy(b"", (10**12,), "<U0"), "would unpack"),
        ("bus.vm", lambda: npy(bytes(8 * 10**7), (2 * 10**7,), "<U1"), "would unpack"),
        ("manifest", lambda: npy(b"", (10**12,)), "declares"),
        ("manifest", lambda: npy(b" " * 2**25), "manifest is larger"),
        ("manifest", lambda: npy(b"[" * 10**6), "damaged"),
    ],
)
def test_a_small_file_cannot_ask_for_much_memory(member, make, message):
    with pytest.raises(wb.CaseError, match=message):
        wb.load_result(altered({member: make()}))


def test_a_real_result_is_limited_by_free_memory_alone(monkeypatch):
    result = wb.load_result(RELEASED)
    result = replace(result, violations=wb.screen("case300").violations)
    result.save("large")
    monkeypatch.setattr(archive, "_ALWAYS_ALLOWED", 0)
    assert_same(wb.load_result("large"), result)
    monkeypatch.setattr(archive, "available_memory", lambda: 1000)
    with pytest.raises(wb.CaseError, match="memory are free"):
        wb.load_result("large")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("mine.m", b"% under way"),
        ("mine.MAT", b"MATLAB 5.0"),
        ("mine", PLAIN.encode("utf-16")),
        ("list.txt", b"label;Branch\r\na;3"),
        ("list", b"# ours\n3\n4+5\n"),
    ],
    ids=["m", "mat", "case text", "header", "rows"],
)
def test_a_result_never_replaces_a_case_or_a_list(name, content):
    Path(name).write_bytes(content)
    Path("link.npz").symlink_to(name)
    for path in (name, "link.npz"):
        with pytest.raises(wb.CaseError, match="a case or a list"):
            wb.load_result(RELEASED).save(path)
    assert Path(name).read_bytes() == content


def test_a_result_replaces_results_and_scraps_in_the_home_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    result = wb.load_result(RELEASED)
    for name, content in (("a.m", RELEASED.read_bytes()[:500]), ("b.csv", b""), ("c.npz", b"scrap")):
        Path(name).write_bytes(content)
        result.save(f"~/{name}")
        assert_same(wb.load_result(name), wb.load_result(f"~/{name}"))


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
