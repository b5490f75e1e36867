"""Reading files, however an editor saved them."""

import codecs
from os import PathLike
from pathlib import Path

from workbench.casefile.limits import MAX_FILE_BYTES
from workbench.errors import CaseError

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: str | PathLike[str]) -> bytes:
    file = Path(path)
    try:
        size = file.stat().st_size
        if not file.is_file():  # a pipe or a device may never end
            raise CaseError(f"{path}: this is not a regular file.")
        if size > MAX_FILE_BYTES:
            raise CaseError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES >> 20} MB.")
        return file.read_bytes()
    except OSError as error:
        raise CaseError(f"{path}: cannot be read: {error.strerror or error}.") from error


def read_text(path: str | PathLike[str]) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with every line ending in a plain newline."""
    try:
        text = _decoded(read_bytes(path))
    except UnicodeDecodeError as error:
        raise CaseError(f"{path}: the file is truncated or is not valid {error.encoding} text.") from error
    if "\0" in text:
        raise CaseError(f"{path}: this is a binary file, not text.")
    # DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows by the zero byte in each ASCII character.
    even, odd = data[:1000:2].count(0), data[1:1000:2].count(0)
    if max(even, odd) > len(data[:1000]) / 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Numbers and syntax are ASCII in every code page, so a wrong guess can only garble names and comments.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
