"""MATLAB's binary .mat files."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from workbench.casefiles.matpower.budget import Budget, OverLimit
from workbench.casefiles.matpower.mat_layout import check_layout
from workbench.casefiles.text import read_bytes
from workbench.support.errors import CaseError


def _simplified(value: Any) -> Any:
    """A single struct as a dict, and a single row of text as a str. Matrices keep both their dimensions."""
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names and value.size == 1:
        return {name: _simplified(value.flat[0][name]) for name in value.dtype.names}
    if value.dtype.kind == "U" and value.size <= 1:
        return str(value.item()) if value.size else ""
    if value.dtype == object:
        return np.fromiter(map(_simplified, value.flat), object, value.size).reshape(value.shape)
    return value


def read_mat(path: Path, budget: Budget) -> dict[str, Any]:
    """The fields of the file's `mpc` struct or only struct, or else its variables."""
    from scipy.io import loadmat

    data = read_bytes(path)
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")) or data[124:128] == b"\x00\x02IM":
        raise CaseError(f"{path}: this is a v7.3 (HDF5) file. Save it again in MATLAB with save(..., '-v7').")
    try:
        check_layout(data, budget)
        variables = {name: _simplified(value) for name, value in loadmat(io.BytesIO(data)).items()}
    except OverLimit as error:
        raise CaseError(f"{path}: {error}.") from None
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise CaseError(f"{path}: not a readable .mat file; it may be truncated ({str(error)[:200]}).") from error
    structs = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    return structs.get("mpc") or (next(iter(structs.values())) if len(structs) == 1 else variables)
