"""The memory that is left, read from mock /proc and cgroup files."""

import subprocess
import sys
from types import SimpleNamespace

import pytest

from workbench.support import memory

MACHINE = 10_000
V2 = "30 20 0:26 {root} {top}/v2 rw shared:4 - cgroup2 cgroup2 rw\n"
V1 = "31 20 0:27 {root} {top}/cpu rw - cgroup cgroup rw,cpu\n32 20 0:28 {root} {top}/v1 rw - cgroup cgroup rw,memory\n"


@pytest.fixture
def available(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: SimpleNamespace(available=MACHINE))

    def read(mounts, membership, files, root="/"):
        files = {"mountinfo": mounts.format(root=root, top=tmp_path), "cgroup": membership, **files}
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        return memory.available_memory()

    return read


@pytest.mark.parametrize(
    ("files", "left"),
    [
        ({}, MACHINE),
        ({"v2/a/b/memory.max": "max", "v2/a/b/memory.current": 100}, MACHINE),
        ({"v2/a/b/memory.max": 90_000, "v2/a/b/memory.current": 100}, MACHINE),
        ({"v2/a/b/memory.max": 900, "v2/a/b/memory.current": 100}, 800),
        ({"v2/a/b/memory.max": 900, "v2/a/b/memory.current": 950}, 0),
        ({"v2/a/b/memory.max": 900, "v2/a/memory.max": 2000, "v2/a/memory.current": 1700}, 300),
        ({"v2/memory.max": 700, "v2/other/memory.max": 5}, 700),
        (
            {
                "v2/a/b/memory.max": 900,
                "v2/a/b/memory.current": 850,
                "v2/a/b/memory.stat": "anon 100\nfile 750\nshmem 50\nactive_file 300\ninactive_file 400",
            },
            750,
        ),
    ],
)
def test_cgroup_v2(available, files, left):
    assert available(V2, "0::/a/b", files) == left


def test_cgroup_v1_beside_an_empty_v2(available):
    files = {
        "v1/job/step/memory.limit_in_bytes": 9223372036854771712,
        "v1/job/memory.limit_in_bytes": 900,
        "v1/job/memory.usage_in_bytes": 600,
        "v1/job/memory.stat": "inactive_file 1\ntotal_inactive_file 200\ntotal_active_file 50",
    }
    assert available(V2 + V1, "5:memory:/job/step\n4:cpu:/other\n0::/", files) == 550


@pytest.mark.parametrize("root", ["/docker/abc", "/elsewhere"])
def test_a_container_sees_its_group_at_the_top(available, root):
    files = {"v1/memory.limit_in_bytes": 900, "v1/memory.usage_in_bytes": 100}
    assert available(V1, "5:memory:/docker/abc", files, root) == 800


def test_unreadable_files_leave_the_machine_s_figure(available):
    assert memory.available_memory() == MACHINE
    assert available("nonsense\n" + V2, "nonsense\n0::/", {"v2/memory.max": "?"}) == MACHINE


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_address_space_limit():
    script = """
import psutil
from workbench.support.memory import available_memory
process = psutil.Process()
process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 50_000_000,) * 2)
print(available_memory())
"""
    assert 40e6 < int(subprocess.check_output([sys.executable, "-c", script])) <= 50e6
