"""A solved case as a pandapower net: its set-points, and `res_` tables that hold the case's own state."""

import os
import warnings
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.linalg import spsolve

from workbench.casefiles.case import Case
from workbench.casefiles.catalog import find_case
from workbench.casefiles.pandapower.buses import inner_rows
from workbench.casefiles.pandapower.json_file import read_net
from workbench.casefiles.pandapower.library import NET_LABEL, Net, bus_rows, is_net, matrices, using_pandapower
from workbench.casefiles.pandapower.omissions import remove_unmodelled
from workbench.casefiles.pandapower.reading import read
from workbench.casefiles.pandapower.setpoints import Writer
from workbench.casefiles.pandapower.units import sends_forward
from workbench.casefiles.validation import REFERENCE_BUS
from workbench.support.errors import CaseError, CaseWarning

_BALANCED = 1e-6  # p.u.
_ROUND_OFF = 1e-13  # of the admittances at a bus


def _own_copy(given: Any) -> tuple[Net, str, list[str]]:
    """With what messages call it, and any warnings."""
    if is_net(given):
        return deepcopy(given), NET_LABEL, []
    if isinstance(given, str | os.PathLike) and (path := find_case(os.fspath(given))).suffix.lower() == ".json":
        net, notes = read_net(path, str(path))
        return net, str(path), notes
    raise CaseError(f"to_pandapower takes the net that was solved, or its .json file, not {given!r:.60}.")


def _check_same_grid(case: Case, original: Case) -> None:
    other = f"{original.source} is not the grid of {case.name}"
    compared = {"bus": ["bus"], "gen": ["element", "bus"], "branch": ["element", "from_bus", "to_bus"]}
    for name, columns in compared.items():
        if not np.array_equal(getattr(case, name)[columns], getattr(original, name)[columns]):
            raise CaseError(f"{other}: their {name} tables differ in their elements, or in how those are connected.")
    for column in ("r", "x", "b"):
        if (differs := ~np.isclose(case.branch[column], original.branch[column], 1e-6, 1e-12, equal_nan=True)).any():
            raise CaseError(f"{other}: {case.branch['element'][differs].iloc[0]} has another {column}.")


def _turned(case: Case) -> Case:
    """In an island whose slack is a gen, pandapower measures the angles from that."""
    topology, va = case.topology(), case.bus["va"].to_numpy(copy=True)
    rows = topology.gen_bus[topology.gen_live]
    is_external = case.gen["element"].str.startswith("ext_grid").to_numpy(dtype=bool)[topology.gen_live]
    for row in np.setdiff1d(rows[case.bus["type"].to_numpy()[rows] == REFERENCE_BUS], rows[is_external]):
        va[topology.island == topology.island[row]] -= va[row]
    return case.replace(bus=case.bus.assign(va=va))


def _unit_power(net: Net, case: Case) -> np.ndarray:
    """(P, Q) for each row of pandapower's generator matrix. It adds the ends of each DC line to the gens: to, from."""
    power, table = case.gen[["pg", "qg"]].to_numpy(), case.gen["element"].str.split().str[0].to_numpy()
    ends = np.where(sends_forward(net.dcline)[:, None], case.dc_ends[:, ::-1], case.dc_ends)
    rows = {name: np.flatnonzero(table == name) for name in net["_gen_order"]}
    rows["gen"] = np.append(np.flatnonzero(table == "gen"), ends)
    return np.vstack([power[rows[name][net["_is_elements"][name]]] for name in net["_gen_order"]])


def _voltages(net: Net, case: Case, bus_numbers: pd.Series, admittance: Any) -> np.ndarray:
    """For the live rows of pandapower's bus matrix. Those of star points and open ends follow from their neighbours."""
    bus = case.bus[case.topology().island >= 0].set_index("bus")
    phasors = bus["vm"] * np.exp(1j * np.radians(bus["va"]))
    sources = case.gen["bus"][case.gen["element"].str.startswith("xward")]
    rows = np.append(bus_rows(net, net.bus.index), inner_rows(net, "xward"))
    known = phasors.reindex([*bus_numbers, *sources]).to_numpy()
    is_live = rows < admittance.shape[0]
    if (is_live != np.isfinite(known)).any():
        number = [*bus_numbers, *sources][np.argmax(is_live != np.isfinite(known))]
        raise CaseError(f"{case.name}: a pandapower net cannot express how bus {number} is supplied, or cut off.")
    voltage = np.zeros(admittance.shape[0], dtype=complex)
    voltage[rows[is_live]] = known[is_live]
    if len(inner := np.setdiff1d(np.arange(len(voltage)), rows)):
        voltage[inner] = spsolve(admittance[inner][:, inner].tocsc(), -(admittance @ voltage)[inner])
    return voltage


def _fill_results(net: Net, case: Case, bus_numbers: pd.Series) -> list[str]:
    """pandapower makes the tables from the case's voltages. Returns a warning if its equations do not hold there."""
    from pandapower.auxiliary import _add_auxiliary_elements
    from pandapower.powerflow import _ppci_to_net
    from pandapower.pypower import idx_brch, idx_bus, idx_gen
    from pandapower.pypower.makeSbus import makeSbus
    from pandapower.pypower.makeYbus import makeYbus
    from pandapower.results import init_results

    _add_auxiliary_elements(net)
    init_results(net)
    net["_ppc"], live = matrices(net)
    base, bus, gen, branch = (live[name] for name in ("baseMVA", "bus", "gen", "branch"))
    admittance, *by_end = makeYbus(base, bus, branch)
    voltage = _voltages(net, case, bus_numbers, admittance)
    bus[:, idx_bus.VM], bus[:, idx_bus.VA] = np.abs(voltage), np.angle(voltage, deg=True)
    gen[:, [idx_gen.PG, idx_gen.QG]] = _unit_power(net, case)
    for end, columns in enumerate(([idx_brch.PF, idx_brch.QF], [idx_brch.PT, idx_brch.QT])):
        flow = base * voltage[branch[:, end].astype(int)] * (by_end[end] @ voltage).conj()
        branch[:, columns] = np.column_stack([flow.real, flow.imag])

    mismatch = np.abs(voltage * (admittance @ voltage).conj() - makeSbus(base, bus, gen, np.abs(voltage)))
    excess = mismatch - _BALANCED - _ROUND_OFF * np.ravel(abs(admittance).sum(axis=1))
    worst = net.bus.index[bus_rows(net, net.bus.index) == np.argmax(excess)]
    _ppci_to_net(live | {"success": 1, "et": 0.0}, net)
    if excess.max() <= 0:
        return []
    place = f"bus {worst[0]}" if len(worst) else "a bus within an element"
    return [
        f"runpp will not find quite the same state: by pandapower's equations, {place} is out of balance by "
        f"{base * mismatch[np.argmax(excess)]:.2g} MVA. That happens where a unit shares a bus with a "
        "voltage-dependent load, and where the case was changed in a way that a net cannot express"
    ]


def solved_net(case: Case, given: Any, prices: pd.DataFrame | None = None) -> Net:
    """A copy of the net, from a case that holds a solution. `prices` has the columns lmp and lmp_q, by bus row."""
    if "element" not in case.gen or "element" not in case.branch:
        raise CaseError(f"{case.name} was not read from a pandapower net, so its rows belong to no elements.")
    net, source, notes = _own_copy(given)
    reading = read(net, source)
    original, case = Case(case.name, source, **reading.fields), _turned(case)
    _check_same_grid(case, original)
    with using_pandapower(source):
        unmodelled, ignored = remove_unmodelled(net)
        Writer(net, reading, original, case).write()
        notes += ignored + _fill_results(net, case, reading.bus_numbers)
    net.update(unmodelled)
    net["OPF_converged"] = False
    if prices is not None:
        by_bus = prices.set_index(case.bus["bus"]).loc[reading.bus_numbers]
        net.res_bus[["lam_p", "lam_q"]] = by_bus[["lmp", "lmp_q"]].to_numpy()
    for note in notes:
        warnings.warn(f"{source}: {note}.", CaseWarning, stacklevel=3)
    return net
