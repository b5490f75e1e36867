"""Other tools' grids that are not read. Each is refused with its name and a way to convert it."""

import zipfile
import zlib
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from workbench.support.errors import CaseError

_HEAD = 4096  # bytes; each format shows itself in its first lines
_MOST_MEMBERS = 20  # that are looked at, in an archive or a folder
_OWN_SUFFIXES = (".m", ".mat", ".raw", ".rawx")

_EXPORT = '.save("grid.mat", format="MATPOWER"), and open grid.mat here. It has no costs.'
_BY_POWSYBL = "Convert it with pypowsybl.network.load(path)" + _EXPORT
_FROM_PYPSA = (
    "PyPSA has no export for it, but one snapshot makes a PYPOWER dict with baseMVA = 1: after "
    "n.calculate_dependent_values(), the lines and transformers have r_pu, x_pu and b_pu. The manual's page "
    "docs/pandapower.md has the lines to copy."
)
_BY_PYPSA = f"If it is PyPSA's, open it with n = pypsa.Network(path). {_FROM_PYPSA}"
_ADVICE = {
    "an XIIDM file of PowSyBl": _BY_POWSYBL,
    "an IIDM file of PowSyBl": _BY_POWSYBL,
    "CGMES": f"Put all its profiles, with any boundary set, into one zip file or folder. {_BY_POWSYBL}",
    "a netCDF or HDF5 file": _BY_PYPSA,
    "a folder of CSV files": _BY_PYPSA,
    "a pickle, which could run code": (
        "If you trust it and it is pandapower's, pass the net that pandapower.from_pickle(path) returns."
    ),
    "a spreadsheet": "If it is pandapower's, pass the net that pandapower.from_excel(path) returns.",
}
_XIIDM, _IIDM, _CGMES, _NETCDF, _CSV_FOLDER, _PICKLE, _SPREADSHEET = _ADVICE
_BY_SUFFIX = {
    ".xiidm": _XIIDM,
    **dict.fromkeys((".iidm", ".jiidm", ".biidm"), _IIDM),
    **dict.fromkeys((".nc", ".nc4", ".h5", ".hdf5"), _NETCDF),
    **dict.fromkeys((".p", ".pkl", ".pickle"), _PICKLE),
    ".xlsx": _SPREADSHEET,
}


def _by_name(name: str) -> str:
    """Also under the ending of a compression."""
    path = Path(name.lower())
    inner = Path(path.stem) if path.suffix in (".gz", ".bz2", ".xz", ".zst") else path
    return _CSV_FOLDER if path.name == "buses.csv" else _BY_SUFFIX.get(inner.suffix, "")


def _by_content(head: bytes) -> str:
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return _NETCDF
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")  # in UTF-8 or UTF-16
    if text.startswith(b"<") and b"/schema/iidm/" in text:
        return _XIIDM
    if text.startswith(b"<") and b"iec.ch/TC57" in text:
        return _CGMES
    return _IIDM if text.startswith(b"{") and b'"caseDate"' in text and b'"forecastDistance"' in text else ""


def _format(path: Path | zipfile.Path, depth: int = 2) -> str:
    """CGMES often comes as a zip file of zip files, so folders and archives are entered to this `depth`."""
    if path.is_dir():
        members: list[Any] = list(islice(path.iterdir(), _MOST_MEMBERS)) if depth else []
        is_pypsa = (path / "buses.csv").exists()
        return _CSV_FOLDER if is_pypsa else next(filter(None, (_format(each, depth - 1) for each in members)), "")
    if not path.is_file():
        return ""
    if found := _by_name(path.name):
        return found
    with path.open("rb") as file:
        head = file.read(_HEAD)
        return _format(zipfile.Path(zipfile.ZipFile(file)), depth) if head.startswith(b"PK") else _by_content(head)


def refuse_foreign_file(path: Path) -> None:
    found = ""
    if path.suffix.lower() not in _OWN_SUFFIXES:
        # Reading a damaged file will say what is wrong.
        with suppress(OSError, ValueError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error):
            found = _format(path)
    if found:
        raise CaseError(f"{path}: this is {found}, and is not read here. {_ADVICE[found]}")


def refuse_foreign_object(source: object) -> None:
    packages = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "pypsa" in packages:
        raise CaseError(f"A PyPSA network is not read here. {_FROM_PYPSA}")
    if "pypowsybl" in packages:
        raise CaseError(f"A pypowsybl network is not read here. Convert it with network{_EXPORT}")
