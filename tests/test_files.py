"""Writing over what is already there: links, modes, pipes and the home folder."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from workbench.support.files import replaced_atomically, user_path


def write(path, text):
    with replaced_atomically(Path(path)) as scratch:
        scratch.write_text(text)
        return mode(scratch)


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


def test_links_are_written_through():
    Path("store").mkdir()
    Path("inner").symlink_to("store/file")
    Path("outer").symlink_to("inner")
    for text in ("made", "replaced"):
        write("outer", text)
        assert Path("store/file").read_text() == text
    assert Path("outer").is_symlink()
    assert Path("inner").is_symlink()


def test_a_loop_of_links_and_a_folder_are_left_alone():
    Path("loop").symlink_to("loop")
    Path("folder").mkdir()
    for name in ("loop", "folder"):
        with pytest.raises(OSError, match=name):
            write(name, "new")
    assert sorted(path.name for path in Path().iterdir()) == ["folder", "loop"]


@pytest.mark.parametrize("kept", [0o600, 0o640, 0o666, 0o755])
def test_a_file_keeps_its_mode_and_is_private_meanwhile(kept):
    Path("file").write_text("old")
    Path("file").chmod(kept)
    os.utime("file", (0, 0))
    assert write("file", "new") == 0o600
    assert (mode("file"), Path("file").read_text()) == (kept, "new")
    assert Path("file").stat().st_mtime > 0


def test_a_new_file_gets_the_usual_mode():
    Path("usual").touch()
    write("file", "new")
    assert mode("file") == mode("usual")


def test_a_read_only_file_is_respected():
    Path("file").write_text("old")
    Path("file").chmod(0o444)
    with pytest.raises(PermissionError, match=r"read-only.*file"):
        write("file", "new")
    assert Path("file").read_text() == "old"


def test_a_named_pipe_gets_the_content():
    os.mkfifo("pipe")
    with os.fdopen(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write("pipe", "sent")
        assert reader.read() == "sent"
    assert Path("pipe").is_fifo()


def test_redirected_standard_output_keeps_what_else_was_printed():
    script = """
from workbench.support.files import replaced_atomically
print("before")
with replaced_atomically("/dev/stdout") as scratch:
    scratch.write_text("content ")
print("after")
"""
    with Path("log").open("w") as log:
        subprocess.run([sys.executable, "-c", script], stdout=log, check=True)
    assert Path("log").read_text() == "before\ncontent after\n"


def test_a_tilde_is_the_home_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    write("~/file", "new")
    assert Path("home/file").read_text() == "new"
    assert user_path("~draft.csv") == Path("~draft.csv")
