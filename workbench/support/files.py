"""Writing files so that nothing is lost or misread."""

import errno
import os
import shutil
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MOST_LINKS = 40  # in a chain; Linux follows no more
_ANY_WRITER = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def user_path(path: str | PathLike[str]) -> Path:
    """The path with a leading `~` or `~user` expanded. A name such as `~draft.csv` stays as it is."""
    expanded = Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on an unknown user)
    # Path shortens ./~ to ~, which the next call would take for the home folder.
    return expanded.absolute() if os.fspath(path).startswith("./~") else expanded


def _descriptor(path: Path) -> int | None:
    """The open file of this process that a path such as /dev/stdout stands for."""
    for _ in range(_MOST_LINKS):
        if path.name.isdecimal() and os.path.realpath(path.parent) == os.path.realpath("/dev/fd"):
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def is_stream(path: Path) -> bool:
    """Whether the path is a pipe, a device or an open descriptor, which is written to and never replaced."""
    return _descriptor(path) is not None or (path.exists() and not path.is_file() and not path.is_dir())


def check_writable(path: Path) -> None:
    """Raise the `OSError` that can be foreseen. A read-only file is respected even by a user who could override it."""
    if is_stream(path):
        return
    with suppress(FileNotFoundError):
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise IsADirectoryError(errno.EISDIR, "It is a folder", str(path))
        if not (mode & _ANY_WRITER and os.access(path, os.W_OK)):
            raise PermissionError(errno.EACCES, "The file is read-only", str(path))
    folder = path.resolve().parent
    if folder.exists() and not os.access(folder, os.W_OK):
        raise PermissionError(errno.EACCES, "Its folder is read-only", str(path))


def _inherit_access(old: Path, new: Path) -> None:
    before = old.stat()
    if hasattr(os, "chown"):
        with suppress(OSError):  # a user can keep the group at most, and only root the owner too
            os.chown(new, -1, before.st_gid)
            os.chown(new, before.st_uid, -1)
    with suppress(OSError):  # some file systems have no modes
        if new.stat().st_gid == before.st_gid:
            shutil.copystat(old, new)  # the mode, and any access control list
            os.utime(new)
        else:  # the old group's rights must not pass to another group
            new.chmod(stat.S_IMODE(before.st_mode) & ~stat.S_IRWXG)


def _send(source: Path, stream: Path) -> None:
    descriptor = _descriptor(stream)
    if descriptor is None:
        opened = stream.open("wb")
    else:  # opening /dev/stdout anew would truncate a file that it is redirected to
        sys.stdout.flush()
        opened = os.fdopen(descriptor, "wb", closefd=False)
    with opened, source.open("rb") as content:
        shutil.copyfileobj(content, opened)


@contextmanager
def replaced_atomically(path: Path) -> Iterator[Path]:
    """A scratch path to write to. It takes the place of `path` only once the block has succeeded.

    A symbolic link is written through, an existing file keeps its mode, and a stream is sent the finished content.
    """
    path = user_path(path)
    check_writable(path)
    if is_stream(path):
        with TemporaryDirectory() as private:
            scratch = Path(private) / "content"
            yield scratch
            _send(scratch, path)
        return
    target = path.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        # A replacement is private until it is whole. A new file gets what the umask allows.
        scratch.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        yield scratch
        if target.exists():
            _inherit_access(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replaced_atomically(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe, which `unguarded` takes off again."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip("'").startswith(_FORMULA_STARTS) else cell

    with replaced_atomically(path) as scratch:
        table.map(inert).rename(columns=inert).to_csv(scratch, index=False)


def unguarded(cell: str) -> str:
    """The text that `write_csv` wrote as this cell."""
    return cell.removeprefix("'") if cell.lstrip("'").startswith(_FORMULA_STARTS) else cell
