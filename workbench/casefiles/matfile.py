"""MATLAB's binary .mat files."""

import io
import struct
import zlib
from pathlib import Path
from typing import Any

from workbench.casefiles.limits import MAX_FILE_BYTES
from workbench.casefiles.text import read_bytes
from workbench.support.errors import CaseError

_HEADER_BYTES, _COMPRESSED = 128, 15


def _unpacked_size(data: bytes) -> int:
    """Walk the top-level elements of a version 5 file, stopping once they pass the size limit."""
    order = "<" if data[126:128] == b"IM" else ">"
    position, total = _HEADER_BYTES, 0
    while position + 8 <= len(data) and total <= MAX_FILE_BYTES:
        kind, length = struct.unpack_from(f"{order}II", data, position)
        if kind == _COMPRESSED:
            total += len(
                zlib.decompressobj().decompress(data[position + 8 : position + 8 + length], MAX_FILE_BYTES + 1)
            )
        position += 8 + length
    return total


def read_mat(path: Path) -> dict[str, Any]:
    """The fields of the file's `mpc` struct or only struct, or else its variables."""
    from scipy.io import loadmat

    data = read_bytes(path)
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")) or data[124:128] == b"\x00\x02IM":
        raise CaseError(f"{path}: this is a v7.3 (HDF5) file. Save it again in MATLAB with save(..., '-v7').")
    try:
        too_large = data.startswith(b"MATLAB") and _unpacked_size(data) > MAX_FILE_BYTES
        variables = {} if too_large else loadmat(io.BytesIO(data), simplify_cells=True)
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise CaseError(f"{path}: not a readable .mat file; it may be truncated ({error}).") from error
    if too_large:
        raise CaseError(f"{path}: the file unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MiB.")
    structs = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    return structs.get("mpc") or (next(iter(structs.values())) if len(structs) == 1 else variables)
