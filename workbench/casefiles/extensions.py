"""MATPOWER's extensions of a case, as constraints. `Case.extensions` holds their matrices under MATPOWER's names."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from workbench.casefiles.case import Case
from workbench.casefiles.matpower.dc_lines import LOSS0, LOSS1
from workbench.casefiles.validation import Topology
from workbench.support.errors import CaseError
from workbench.terms import Constraint, Form

_UNLIMITED = 1e10  # as MATPOWER reads l and u
Named = Iterator[tuple[str, Constraint]]


def _limited(case: Case, name: str, form: Form, lower: float, upper: float) -> tuple[str, Constraint]:
    if not lower <= upper or lower == np.inf or upper == -np.inf:
        raise CaseError(f"{case.source}: {name} has the limits {lower:g} and {upper:g}, which leave no room.")
    return name, Constraint(form, float(lower), float(upper))


def _linear_constraints(case: Case, topology: Topology) -> Named:
    """l ≤ A·(Va, Vm, Pg, Qg) ≤ u, in radians and per unit. What is not in service drops out."""
    matrix, buses, units = case.extensions["A"], len(case.bus), case.n_generators
    if matrix.shape[1] != 2 * (buses + units):
        raise CaseError(
            f"{case.source}: A has {matrix.shape[1]} columns, and needs two for each bus and each generator."
        )
    if not np.isfinite(matrix).all():
        raise CaseError(f"{case.source}: A has an entry that is NaN or infinite.")
    counts = [buses, buses, units, units]
    quantity = np.repeat(["va", "vm", "pg", "qg"], counts).tolist()
    element = np.concatenate([case.bus["bus"]] * 2 + [np.arange(1, units + 1)] * 2).tolist()
    scale = np.repeat([np.radians(1.0), 1.0, 1 / case.base_mva, 1 / case.base_mva], counts)
    scale *= np.concatenate([topology.island >= 0] * 2 + [topology.gen_live[:units]] * 2)
    lower, upper = case.extensions["lu"].T
    lower, upper = np.where(lower <= -_UNLIMITED, -np.inf, lower), np.where(upper >= _UNLIMITED, np.inf, upper)
    for row, factors in enumerate(matrix * scale):
        form = Form({(quantity[k], element[k]): float(factors[k]) for k in np.flatnonzero(factors)})
        yield _limited(case, f"A row {row + 1}", form, lower[row], upper[row])


def _interfaces(case: Case, topology: Topology) -> Named:
    """MATPOWER limits the flows of the DC model, (va_from − va_to − shift) / (x·tap), also in an AC OPF."""
    members, branch = case.extensions["if_map"], case.branch
    rows = np.abs(members[:, 1])
    if len(wrong := rows[~np.isin(rows, np.arange(1, len(branch) + 1))]):
        raise CaseError(f"{case.source}: if.map names the branch row {wrong[0]:g}, which the case does not have.")
    limits = case.extensions["if_lims"]
    if len(np.unique(limits[:, 0])) < len(limits):
        raise CaseError(f"{case.source}: if.lims has two rows for one interface.")
    for number, lower, upper in limits[:, :3]:
        factors: dict[tuple[str, int], float] = defaultdict(float)
        constant = 0.0
        for signed in members[(members[:, 0] == number) & topology.branch_live[rows.astype(int) - 1], 1]:
            line = branch.iloc[int(abs(signed)) - 1]
            if not line["x"]:
                raise CaseError(f"{case.source}: branch row {abs(signed):g} of interface {number:g} has no reactance.")
            per_degree = float(np.sign(signed) * np.radians(case.base_mva) / (line["x"] * (line["tap"] or 1.0)))
            factors["va", int(line["from_bus"])] += per_degree
            factors["va", int(line["to_bus"])] -= per_degree
            constant -= per_degree * float(line["shift"])
        if not factors:
            raise CaseError(f"{case.source}: interface {number:g} has no branch in service.")
        yield _limited(case, f"interface {number:g}", Form(dict(factors), constant), lower, upper)


def _dc_lines(case: Case, topology: Topology) -> Named:
    """What arrives is what is sent, less LOSS0 + LOSS1 times what is sent."""
    for k, (sending, receiving) in enumerate(case.dc_ends.tolist()):
        line = case.extensions["dcline"][k]
        if topology.gen_live[sending]:
            form = Form({("pg", sending + 1): float(1 - line[LOSS1]), ("pg", receiving + 1): 1.0})
            yield _limited(case, f"dcline {k + 1}", form, -line[LOSS0], -line[LOSS0])


def extension_constraints(case: Case) -> dict[str, Constraint]:
    readers = {"A": _linear_constraints, "if_map": _interfaces, "dcline": _dc_lines}
    present = [reader for key, reader in readers.items() if key in case.extensions]
    return dict(named for reader in present for named in reader(case, case.topology()))
