"""Telling a saved result from the files that one must never replace."""

import re
import zipfile
from pathlib import Path

from workbench.support.errors import CaseError
from workbench.support.files import is_stream

_ZIP_START = b"PK\x03\x04"
_HEAD = 2**16  # bytes: past the comments at the top of any real case
_INPUT_SUFFIXES = (".m", ".mat", ".csv", ".tsv", ".raw", ".rawx", ".con")
_CASE_TEXT = re.compile(r"\AMATLAB \d|^[ \t]*(function\b.*=|mpc\.\w+[ \t]*=|chgtab[ \t]*=)", re.MULTILINE)
_LIST_HEADER = re.compile(
    r'(^|[,;\t])"?(branch(es)?|rows?|outage|generators?|from[ _]?(bus)?|f_?bus)"?([,;\t]|$)', re.I | re.M
)
_ROWS = re.compile(r"G?[0-9][G0-9+,;\s]*")


def _head(path: Path) -> bytes:
    """Empty unless the path is a regular file that can be read."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(_HEAD)
    except OSError:
        pass
    return b""


def looks_like_result(path: Path) -> bool:
    """Also if it is cut short, so that `load_result` gets to say so."""
    head = _head(path)
    return bool(head) and (head.startswith(_ZIP_START) or zipfile.is_zipfile(path))


def check_replaceable(path: Path) -> None:
    """Raise `CaseError` if the file at `path` is plainly a case or a contingency list, by its name or its content."""
    if is_stream(path) or not (head := _head(path)) or looks_like_result(path):
        return
    # Without its other bytes, text in any encoding reads as ASCII.
    text = head.replace(b"\0", b"").replace(b"\r", b"\n").decode("ascii", errors="ignore")
    uncommented = re.sub(r"(?m)^#.*", "", text).strip()
    named_as_input = any(name.suffix.lower() in _INPUT_SUFFIXES for name in (path, path.resolve()))
    if named_as_input or _CASE_TEXT.search(text) or _LIST_HEADER.search(text) or _ROWS.fullmatch(uncommented):
        raise CaseError(
            f"{path}: this file is a case or a list, and saving a result would destroy it. "
            "Choose another name, such as one that ends in .npz."
        )
