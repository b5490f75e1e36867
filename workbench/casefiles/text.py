"""The one place where files become text."""

import codecs
from os import PathLike
from pathlib import Path

from workbench.casefiles.limits import MAX_FILE_BYTES
from workbench.support.errors import CaseError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | PathLike[str]) -> bytes:
    try:
        if Path(path).stat().st_size > MAX_FILE_BYTES:
            raise CaseError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB.")
        if not Path(path).is_file():
            raise CaseError(f"{path}: not a regular file.")
        return Path(path).read_bytes()
    except OSError as error:
        raise CaseError(f"{path}: cannot be read: {error.strerror}.") from error


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:1000]
    if head.count(0) > len(head) / 4:  # UTF-16 without a mark: every other byte of ASCII text is zero
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _decoded(path: str | PathLike[str]) -> str:
    data = read_bytes(path)
    encoding = _encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise CaseError(f"{path}: not valid {encoding} text, or cut short ({error.reason}).") from error
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def read_text(path: str | PathLike[str]) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or else Windows-1252, with any line ends turned into newlines."""
    try:
        text = _decoded(path).lstrip("\ufeff")
        text = text.rstrip("\x1a")
        for line_end in ("\r\r\n", "\r\n", "\r") if "\r" in text else ():  # one at a time, to hold two copies at most
            text = text.replace(line_end, "\n")
    except MemoryError:
        raise CaseError(f"{path}: reading the file takes more memory than there is.") from None
    return text
