"""The rules let the base state overload a branch or leave a mismatch, and an OPF does not.

So a case that cannot meet its limits is eased: first by the overloads of its least violation, and then by the cheapest
mismatches. The score pays for both.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from workbench.casefiles import Case
from workbench.go.posing import piecewise_costs
from workbench.go.problem import BASE_WEIGHT, PENALTY_BLOCKS
from workbench.model.blocks import Blocks
from workbench.results.result import Result

_ROOM = 1.01  # an interior-point method needs a little more than the least easing
_NO_MISMATCH = 1e-4  # MW or MVAr


def _with_higher_ratings(case: Case, least: Result) -> Case:
    loading = least.branch["loading"].fillna(0.0)
    return case.replace(
        branch=case.branch.assign(rate_a=case.branch["rate_a"] * (_ROOM * loading).where(loading > 1, 1))
    )


def _with_mismatch_units(case: Case) -> Case:
    """A generator at each bus, whose cost is the penalty."""
    size = 2 * float(case.bus[["pd", "qd"]].abs().to_numpy().max() + case.gen["pmin"].abs().max() + case.base_mva)
    limits = {"pmin": -size, "pmax": size, "qmin": -size, "qmax": size}
    added = pd.DataFrame({"bus": case.bus["bus"], "id": "mismatch", "status": 1.0, "vg": 1.0} | limits)
    blocks = Blocks.of(PENALTY_BLOCKS)
    amounts = np.append(blocks.edges[:-1], blocks.edges[-2] + size)
    amounts = np.append(-amounts[:0:-1], amounts)
    penalty = np.column_stack([amounts, BASE_WEIGHT * blocks.charge(np.abs(amounts))])
    own = [cost.points for cost in case.costs(np.ones(len(case.gen), dtype=bool))[0] or ()]
    curves = [*own, *[penalty] * len(added), *[np.zeros((1, 2))] * len(own), *[penalty] * len(added)]
    gen = pd.concat([case.gen, added], ignore_index=True).fillna(0.0)
    return case.replace(gen=gen, gencost=piecewise_costs(curves))


def easings(case: Case, least: Result, opf: Callable[[Case], Result]) -> Iterator[Case]:
    """Ever easier cases. `least` is the infeasible result of this one."""
    if (least.branch["loading"] > 1).any():
        yield (case := _with_higher_ratings(case, least))
    shedding = opf(_with_mismatch_units(case))
    if shedding.converged:
        shed = shedding.gen[["pg", "qg"]].to_numpy()[len(case.gen) :]
        shed = _ROOM * shed * (np.abs(shed) > _NO_MISMATCH)
        yield case.replace(bus=case.bus.assign(pd=case.bus["pd"] - shed[:, 0], qd=case.bus["qd"] - shed[:, 1]))
