"""The cache of compiled kernels, on a toy package."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from workbench.support import compiled, kernel_cache, kernel_key

SOURCES = {
    "__init__": "",
    "constants": "import numpy as np\nSCALE = 2\nOFFSET = 300\nTABLE = np.full(2000, 4000)\n",
    "shapes": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    used: int\n    unused: int\n",
    "unrelated": "def describe():\n    return 'a'\n",
    "helper": """
from toy.constants import SCALE
from workbench.support.compiled import inlined
@inlined
def scaled(x):
    return SCALE * x
""",
    "middle": """
from toy.helper import scaled
from workbench.support.compiled import kernel
@kernel
def shifted(x, by=10):
    return scaled(x) + by
""",
    "top": """
from toy import constants, middle, unrelated
from toy.constants import TABLE
from workbench.support.compiled import kernel
@kernel
def total(pair):
    return middle.shifted(pair.used) + constants.OFFSET + TABLE[1000]
""",
}
ANSWER = 4312


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]


@pytest.fixture(autouse=True)
def toy(tmp_path, monkeypatch):
    Path("toy").mkdir()
    for name, source in SOURCES.items():
        Path(f"toy/{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(kernel_cache, "user_cache_dir", lambda *_, **__: str(tmp_path / "home"))
    yield
    forget()


def imported():
    forget()
    return importlib.import_module("toy.top").total, importlib.import_module("toy.shapes").Pair(used=1, unused=7)


def run():
    """The answer after a fresh import, and whether it came from the cache."""
    total, pair = imported()
    return total(pair), bool(total.stats.cache_hits)


def key():
    return kernel_key.source_key(imported()[0].py_func, compiled.kernel)


def edit(name, old, new):
    assert old in SOURCES[name]
    Path(f"toy/{name}.py").write_text(SOURCES[name].replace(old, new))


def entries(folder="."):
    return sorted(Path(folder).rglob("*.nbc"))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("constants", "SCALE = 2", "SCALE = 3"),
        ("constants", "300", "301"),
        ("constants", "4000)", "4000)\nTABLE[1000] = 1"),
        ("helper", "SCALE * x", "SCALE + x"),
        ("helper", "@inlined", "# a remark\n@inlined"),
        ("middle", "by=10", "by=11"),
    ],
)
def test_every_source_of_a_kernel_is_in_its_key(name, old, new):
    before = key()
    assert key() == before
    edit(name, old, new)
    assert key() != before


def test_the_compiler_and_its_options_are_in_the_key(monkeypatch):
    keys = {key()}
    for library in ("numba", "llvmlite"):
        monkeypatch.setitem(kernel_key._LIBRARIES, library, "99")
        keys.add(key())
    monkeypatch.setitem(kernel_key._source_digests, compiled.__file__, "edited")
    assert len(keys | {key()}) == 4


def test_only_an_edit_that_matters_recompiles_and_stale_entries_go():
    assert run() == (ANSWER, False)
    edit("unrelated", "'a'", "'b'")
    assert run() == (ANSWER, True)
    edit("helper", "SCALE * x", "SCALE + x")
    assert run() == (ANSWER + 1, False)
    assert len(entries()) == 2
    edit("shapes", "    used: int\n    unused: int", "    unused: int\n    used: int")
    assert run() == (ANSWER + 1, False)


def test_a_process_from_before_an_upgrade_does_not_save_old_code_as_new():
    total, pair = imported()
    edit("helper", "SCALE * x", "SCALE + x")
    assert total(pair) == ANSWER
    assert run() == (ANSWER + 1, False)


def test_entries_of_renamed_kernels_are_bounded(monkeypatch):
    monkeypatch.setattr(kernel_cache, "_MOST_ENTRIES", 3)
    Path("toy/__pycache__").mkdir()
    for age in range(5):
        Path(f"toy/__pycache__/old{age}.kernel.nbc").touch()
        os.utime(f"toy/__pycache__/old{age}.kernel.nbc", (age, age))
    run()
    assert [path.name.partition(".")[0] for path in entries()] == ["middle", "old4", "top"]


def test_damaged_entries_are_replaced():
    run()
    callee, entry = entries()
    sound = entry.read_bytes()
    machine_code = sound.index(b"ELF") + 16 if b"ELF" in sound else len(sound) // 2
    scrambled = sound[:machine_code] + b"\xff" * 64 + sound[machine_code + 64 :]
    for damaged in (b"", sound[:-9], scrambled, callee.read_bytes()):
        entry.write_bytes(damaged)
        assert run() == (ANSWER, False)
    assert run() == (ANSWER, True)


def test_where_entries_go(monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "chosen")
    run()
    assert entries() == entries("chosen") != []

    # A file in a folder's place stops even root from writing.
    Path("blocked").touch()
    Path("toy/__pycache__").touch()
    monkeypatch.setattr(numba.config, "CACHE_DIR", "blocked")
    assert [run(), run()] == [(ANSWER, False), (ANSWER, True)]
    assert entries("home")

    monkeypatch.setattr(kernel_cache, "user_cache_dir", lambda *_, **__: "~/.cache")
    assert run() == (ANSWER, False)
    assert not Path("~").exists()


def test_a_read_only_cache_is_read(monkeypatch):
    run()
    monkeypatch.setattr(kernel_cache, "_is_writable", lambda _: False)
    assert run() == (ANSWER, True)


def test_processes_that_start_at_once_share_the_cache_and_leave_numba_s_own_alone():
    Path("script.py").write_text(
        "import numba\nfrom toy import shapes, top\n"
        "@numba.njit(cache=True)\ndef own():\n    return 0\n"
        "print(top.total(shapes.Pair(1, 7)) + own())\n"
    )
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    processes = [subprocess.Popen([sys.executable, "script.py"], stdout=subprocess.PIPE, env=environment) for _ in "ab"]
    assert [int(process.communicate()[0]) for process in processes] == [ANSWER] * 2
    assert run() == (ANSWER, True)
    assert list(Path("__pycache__").glob("script.own-*.nbi"))
