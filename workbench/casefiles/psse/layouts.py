"""The records of PSS/E in every revision: their order in a RAW file, their fields, and their names in a RAWX file."""

from functools import cache
from typing import NamedTuple

FIRST_REVISION, LAST_REVISION = 29, 36
BLOCKS = range(1, 9)  # of a switched shunt


class Section(NamedTuple):
    name: str
    table: str  # in a RAWX file
    since: int = FIRST_REVISION
    until: int = LAST_REVISION


SECTIONS = (
    Section("bus", "bus"),
    Section("load", "load"),
    Section("fixed shunt", "fixshunt", since=31),
    Section("voltage droop control", "voltagedroop", since=36),
    Section("generator", "generator"),
    Section("rating set", "swdratset", since=36),
    Section("branch", "acline"),
    Section("switching device", "sysswd", since=34),
    Section("transformer", "transformer"),
    Section("area", "area"),
    Section("two-terminal DC line", "twotermdc"),
    Section("VSC DC line", "vscdc"),
    Section("switched shunt", "swshunt", until=30),
    Section("impedance correction", "impcor"),
    Section("multi-terminal DC line", "ntermdc"),
    Section("multi-section line", "msline"),
    Section("zone", "zone"),
    Section("inter-area transfer", "iatrans"),
    Section("owner", "owner"),
    Section("FACTS device", "facts"),
    Section("switched shunt", "swshunt", since=31),
    Section("GNE device", "gne"),
    Section("induction machine", "indmach", since=33),
    Section("load type", "loadtype", since=36),
    Section("interface", "interface", since=36),
    Section("interface element", "itfelmt", since=36),
    Section("substation", "sub", since=34),
)
# Records that a RAW file nests in those of a section, and their tables in a RAWX file.
PARTS = {"substation node": "subnode", "multi-terminal converter": "ntermdcconv"}


def _between(first: int, last: int, fields: str) -> tuple[range, str]:
    return range(first, last + 1), fields


def _since(first: int, fields: str) -> tuple[range, str]:
    return _between(first, LAST_REVISION, fields)


def _until(last: int, fields: str) -> tuple[range, str]:
    return _between(FIRST_REVISION, last, fields)


_RATINGS = "RATEA=rate1 RATEB=rate2 RATEC=rate3"
_MORE_RATINGS = " ".join(f"RATE{k}" for k in range(4, 13))
_OWNERS = " ".join(f"O{k} F{k}" for k in range(1, 5))
_ENDS = "I=ibus J=jbus"
_BRIDGES = "I=ip# NB=nb# ANMX=anmx# ANMN=anmn# RC=rc# XC=xc# EBAS=ebas# TR=tr# TAP=tap# TMX=tmx# TMN=tmn# STP IC"
_CONVERTER = (
    "I=ibus# TYPE=type# MODE=mode# DCSET=dcset# ACSET=acset# ALOSS=aloss# BLOSS=bloss# MINLOSS=minloss# SMAX=smax# "
    "IMAX=imax# PWF MAXQ=maxq# MINQ=minq# IREG=vsreg#"
)

# The fields of each line up to the last that is read. RAWX has the name after `=`, where `#` is a winding's number, or
# else the same name in lower case.
_FIELDS: dict[str, list[str | tuple[range, str]]] = {
    "header": ["IC SBASE REV"],
    "bus": [
        "I=ibus NAME BASKV IDE",
        _until(30, "GL BL"),
        "AREA ZONE",
        _since(31, "OWNER"),
        "VM VA",
        _since(33, "NVHI NVLO EVHI EVLO"),
    ],
    "load": [
        "I=ibus ID=loadid STATUS=stat AREA ZONE PL QL IP IQ YP YQ",
        _since(34, "OWNER SCALE INTRPT DGENP DGENQ DGENF=dgenm"),
    ],
    "fixed shunt": ["I=ibus ID=shntid STATUS=stat GL BL"],
    "generator": [
        "I=ibus ID=machid PG QG QT QB VS IREG",
        _since(35, "NREG"),
        "MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB",
        _since(35, "BASLOD"),
        f"{_OWNERS} WMOD WPF",
    ],
    "rating set": [f"NAME=rsetnam DESCRIPTION {_RATINGS}"],
    "branch": [
        f"{_ENDS} CKT R=rpu X=xpu B=bpu",
        _since(34, "NAME"),
        _RATINGS,
        _since(34, _MORE_RATINGS),
        "GI BI GJ BJ ST=stat",
    ],
    "switching device": [
        f"{_ENDS} CKT X=xpu",
        _between(34, 35, f"{_RATINGS} {_MORE_RATINGS}"),
        _since(36, "RSETNAM"),
        "ST=stat",
    ],
    "transformer": [f"{_ENDS} K=kbus CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT", _since(34, f"{_OWNERS} VECGRP ZCOD")],
    "transformer impedance": [
        *(f"R{i}-{j}=r{i}_{j} X{i}-{j}=x{i}_{j} SBASE{i}-{j}=sbase{i}_{j}" for i, j in ("12", "23", "31")),
        "VMSTAR ANSTAR",
    ],
    "transformer winding": [
        "WINDV=windv# NOMV=nomv# ANG=ang# RATEA=wdg#rate1 RATEB=wdg#rate2 RATEC=wdg#rate3",
        _since(34, _MORE_RATINGS),
        "COD=cod# CONT",
        _since(35, "NODE"),
        "RMA=rma# RMI=rmi# VMA VMI NTP TAB=tab#",
    ],
    "switched shunt": [
        "I=ibus",
        _since(35, "ID=shntid"),
        "MODSW",
        _since(32, "ADJM STAT"),
        "VSWHI VSWLO SWREG",
        _since(35, "NREG"),
        _since(30, "RMPCT"),
        "RMIDNT BINIT",
        _since(36, "NAME"),
        *(part for k in BLOCKS for part in (_since(35, f"S{k}"), f"N{k} B{k}")),
    ],
    "two-terminal DC line": ["NAME MDC RDC SETVL VSCHD VCMOD RCOMP DELTI"],
    **{
        kind: [_BRIDGES.replace("#", end), _since(35, "ND"), f"IF IT ID XCAP=xcap{end}"]
        for kind, end in (("rectifier", "r"), ("inverter", "i"))
    },
    "VSC DC line": ["NAME MDC RDC"],
    **{f"converter {end}": [_CONVERTER.replace("#", end)] for end in "12"},
    "impedance correction": ["I=itable T=tap RE=refact IM=imfact"],  # one point of a table
    "multi-terminal DC line": ["NAME NCONV NDCBS NDCLN MDC"],
    "multi-terminal converter": ["NAME I=ib"],  # after the name of its line
    "FACTS device": [
        f"NAME {_ENDS} MODE PDES QDES VSET SHMX TRMX VTMN VTMX VSMX IMX LINX",
        _since(30, "RMPCT"),
        "OWNER SET1 SET2 VSREF IREG=fcreg",
    ],
    "induction machine": ["I=ibus ID=imid STAT"],
    "substation": ["IS=isub NAME LATI LONG"],
    "substation node": ["IS=isub NI=inode NAME I=ibus"],  # after the number of its substation
}
_ONLY_NAMED = ["NAME"]  # any other record is only counted, and named in a warning


def sections(revision: int) -> list[str]:
    return [section.name for section in SECTIONS if section.since <= revision <= section.until]


def _fields(kind: str, revision: int | None) -> list[str]:
    """Those of all revisions, if none is given."""
    parts = [_since(FIRST_REVISION, part) if isinstance(part, str) else part for part in _FIELDS.get(kind, _ONLY_NAMED)]
    return [field for span, fields in parts if revision is None or revision in span for field in fields.split()]


@cache
def raw_layout(kind: str, revision: int) -> str:
    return " ".join(field.partition("=")[0] for field in _fields(kind, revision))


def rawx_names(kind: str, winding: int) -> dict[str, str]:
    """The field that each name in a RAWX table stands for. Other programs also write the names of a RAW file."""
    names = {}
    for field in _fields(kind, None):
        name, _, in_rawx = field.partition("=")
        names[name.lower()] = names[in_rawx.replace("#", str(winding)) or name.lower()] = name
    return names
