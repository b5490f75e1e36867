"""Fuzz the case reader: `pip install atheris`, then `python tests/fuzz_reader.py -max_total_time=120 CORPUS`.

CORPUS is a scratch copy of tests/grids and tests/quirks. Any exception but CaseError is a finding.
"""

import sys
import warnings
from contextlib import suppress

import atheris

with atheris.instrument_imports(include=["workbench"]):
    from workbench import CaseError, load_case
    from workbench.casefiles.matpower.matlab.syntax import Source
    from workbench.casefiles.matpower.mfile import read_m


def read(data):
    with suppress(CaseError):
        load_case(read_m(Source("fuzz", data.decode("latin-1")))).validate(opf=True)


warnings.simplefilter("ignore")
atheris.Setup(sys.argv, read)
atheris.Fuzz()
