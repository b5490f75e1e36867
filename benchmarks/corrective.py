"""Every outage of three PEGASE grids, with a redispatch of a tenth of Pmax after each, against one plain OPF."""

import sys

from measure import load_kernels
from security import SETTINGS, run

TARGETS = {"case1354pegase": 20, "case2869pegase": 20, "case9241pegase": 30}  # in plain OPFs of the full space

if __name__ == "__main__":
    load_kernels()
    for case in sys.argv[1:] or TARGETS:
        run(case, SETTINGS | {"redispatch": 0.1}, TARGETS[case])
