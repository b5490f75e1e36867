"""How much more memory this process can take."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

_PROCESS = Path("/proc/self")


class _Files(NamedTuple):
    """Where one version of cgroups states a group's limit and use, and its page cache's keys in `memory.stat`."""

    limit: str
    use: str
    page_cache: tuple[str, ...]


# The kernel drops file pages before it kills a process. Shared memory, which it cannot drop, is on neither list.
_FILES = {
    "cgroup2": _Files("memory.max", "memory.current", ("active_file", "inactive_file")),
    "cgroup": _Files("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
}


def available_memory() -> int:
    """Bytes: the least that the machine, this process's cgroups and its limit on address space leave."""
    return max(0, min([psutil.virtual_memory().available, *_left_by_cgroups(), *_left_by_address_space()]))


def _left_by_address_space() -> Iterator[int]:
    if hasattr(psutil, "RLIMIT_AS"):  # Windows has no such limit, and macOS does not enforce it
        process = psutil.Process()
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            yield limit - process.memory_info().vms


def _left_by_cgroups() -> Iterator[int]:
    for folder, files in _groups():
        limit = _number(folder / files.limit)
        if limit is not None:
            use = _number(folder / files.use) or 0
            yield limit - max(0, use - _page_cache(folder, files))


def _groups() -> Iterator[tuple[Path, _Files]]:
    """The folder of each group that this process is in, and of its parents, whose limits bind as well."""
    memberships = _memberships()
    for line in _lines(_PROCESS / "mountinfo"):
        with suppress(ValueError):
            mount, _, filesystem = line.partition(" - ")
            root, mount_point = mount.split()[3:5]
            version, *_, options = filesystem.split()
            if version not in memberships or (version == "cgroup" and "memory" not in options.split(",")):
                continue
            # A container may be told its group's path on the host, and see that group as the top of the mount.
            group = memberships[version]
            inside = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            for level in (inside, *inside.parents):
                yield Path(mount_point, level), _FILES[version]


def _memberships() -> dict[str, PurePosixPath]:
    """This process's group under each version of cgroups."""
    groups = {}
    for line in _lines(_PROCESS / "cgroup"):
        with suppress(ValueError):
            _, controllers, path = line.split(":", 2)
            if not controllers:
                groups["cgroup2"] = PurePosixPath(path)
            elif "memory" in controllers.split(","):
                groups["cgroup"] = PurePosixPath(path)
    return groups


def _page_cache(folder: Path, files: _Files) -> int:
    entries = (line.partition(" ") for line in _lines(folder / "memory.stat"))
    return sum(int(size) for name, _, size in entries if name in files.page_cache and size.isdecimal())


def _number(path: Path) -> int | None:
    """None for a missing file, and for the word `max`, which means no limit."""
    text = "".join(_lines(path))
    return int(text) if text.isdecimal() else None


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return []
