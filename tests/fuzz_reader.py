"""Fuzz the case readers: `pip install atheris`, then `python tests/fuzz_reader.py -max_total_time=120 CORPUS`.

CORPUS is a scratch copy of tests/grids, tests/quirks and cases/go-sample. Any exception but CaseError is a finding.
"""

import sys
import warnings
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp

import atheris

with atheris.instrument_imports(include=["workbench"], exclude=["workbench.network.grid"]):  # numba compiles that
    from workbench import CaseError, load_case, select_contingencies
    from workbench.casefiles.matpower.matlab.syntax import Source
    from workbench.casefiles.matpower.mfile import read_m

SCRATCH, GRID = Path(mkdtemp()), load_case(Path(__file__).parents[1] / "cases" / "go-sample" / "case.raw")


def read(data):
    with suppress(CaseError):
        load_case(read_m(Source("fuzz", data.decode("latin-1")))).validate(opf=True)
    for name, reader in (("fuzz.raw", load_case), ("fuzz.con", lambda path: select_contingencies(GRID, path))):
        (SCRATCH / name).write_bytes(data)
        with suppress(CaseError):
            reader(SCRATCH / name)


warnings.simplefilter("ignore")
atheris.Setup(sys.argv, read)
atheris.Fuzz()
