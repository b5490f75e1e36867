"""A check of the automatic response against its definition, in the file's units, with no code of the solver."""

import networkx
import numpy as np
import pandas as pd
from scipy.optimize import brentq

TOL = 1e-6  # p.u.


def living_buses(case, branch):
    """The bus numbers of each island's largest part, one set an island."""

    def graph(table):
        live = networkx.MultiGraph(zip(table["from_bus"], table["to_bus"], strict=True))
        live.add_nodes_from(case.bus["bus"][case.bus["type"] != 4])
        return live

    parts = list(networkx.connected_components(graph(branch)))
    islands = networkx.connected_components(graph(case.branch[case.branch["status"] > 0]))
    return [max((part for part in parts if part <= island), key=len) for island in islands]


def branch_power(case, branch, voltage):
    """The MVA that enters each branch at its from and to ends."""
    ratio = branch["tap"].replace(0, 1).to_numpy() * np.exp(1j * np.radians(branch["shift"].to_numpy()))
    start, end = voltage[branch["from_bus"]].to_numpy() / ratio, voltage[branch["to_bus"]].to_numpy()
    current, charging = (start - end) / (branch["r"] + 1j * branch["x"]).to_numpy(), 0.5j * branch["b"].to_numpy()
    return case.base_mva * start * np.conj(current + charging * start), case.base_mva * end * np.conj(
        charging * end - current
    )


def shared_out(p0, lower, upper, share, total):
    """The outputs that sum to `total`, and the part of it that is beyond their limits."""
    bound = np.where(share > 0, upper if total > p0.sum() else lower, p0)
    if (total - bound.sum()) * (total - p0.sum()) >= 0 and total != p0.sum():
        return bound + (total - bound.sum()) * share / share.sum(), abs(total - bound.sum())
    delta = brentq(lambda delta: np.clip(p0 + share * delta, lower, upper).sum() - total, -1e7, 1e7, xtol=1e-15)
    return np.clip(p0 + share * delta, lower, upper), 0.0


def checked_violation(case, v0, p0, after, rows=(), generators=(), share=None, rating=1.0, margin=0.0):
    """Assert that `after` obeys every rule, with `v0` and `p0` by table row. Returns what a price multiplies."""
    mva = TOL * case.base_mva
    branch = case.branch[(case.branch["status"] > 0) & ~np.isin(np.arange(1, len(case.branch) + 1), rows)]
    islands = living_buses(case, branch)
    bus = case.bus.assign(v0=np.asarray(v0), vm=after.bus["vm"].to_numpy(), va=after.bus["va"].to_numpy()).set_index(
        "bus"
    )
    alive = bus.index.isin(set().union(*islands))
    assert bus["vm"].notna().tolist() == alive.tolist()
    bus, branch = bus[alive], branch[branch["from_bus"].isin(bus.index[alive])]
    gen = case.gen.assign(p0=np.asarray(p0), pg=after.gen["pg"], qg=after.gen["qg"])
    gen["share"] = gen["pmax"].clip(lower=0) if share is None else share
    running = (gen["status"] > 0) & gen["bus"].isin(bus.index) & ~np.isin(np.arange(1, len(gen) + 1), generators)
    assert not gen.loc[~running, ["pg", "qg"]].to_numpy().any()
    gen = gen[running]

    at_from, at_to = branch_power(case, branch, bus["vm"] * np.exp(1j * np.radians(bus["va"])))
    flows = [pd.Series(at_from, branch["from_bus"]), pd.Series(at_to, branch["to_bus"])]
    drawn = bus["pd"] + 1j * bus["qd"] + (bus["gs"] - 1j * bus["bs"]) * bus["vm"] ** 2
    supplied = pd.Series((gen["pg"] + 1j * gen["qg"]).to_numpy(), gen["bus"])
    assert pd.concat([*flows, drawn, -supplied]).groupby(level=0).sum().abs().max() < mva

    plants = gen.groupby("bus")[["qg", "qmin", "qmax"]].sum().join(bus[["vm", "v0"]])
    assert ((plants["qg"] > plants["qmin"] - mva) & (plants["qg"] < plants["qmax"] + mva)).all()
    assert ((plants["vm"] > plants["v0"] - TOL) | (plants["qg"] > plants["qmax"] - mva)).all()
    assert ((plants["vm"] < plants["v0"] + TOL) | (plants["qg"] < plants["qmin"] + mva)).all()

    total = 0.0
    for island in islands:
        units = gen[gen["bus"].isin(island)]
        limits = np.minimum(units["pmin"], units["p0"]).to_numpy(), np.maximum(units["pmax"], units["p0"]).to_numpy()
        expected, beyond = shared_out(units["p0"].to_numpy(), *limits, units["share"].to_numpy(), units["pg"].sum())
        np.testing.assert_allclose(units["pg"], expected, atol=mva)
        total += beyond

    overload = np.maximum(abs(at_from), abs(at_to)) - rating * branch["rate_a"].replace(0, np.inf)
    off_voltage = np.maximum(bus["vm"] - bus["vmax"], bus["vmin"] - bus["vm"]) - margin
    across = bus["va"][branch["from_bus"]].to_numpy() - bus["va"][branch["to_bus"]].to_numpy()
    off_angle = np.radians(np.maximum(across - branch["angmax"], branch["angmin"] - across))
    off_angle = off_angle[(branch["angmin"] != 0) | (branch["angmax"] != 0)]
    return (
        total + overload.clip(lower=0).sum() + 1e3 * (off_voltage.clip(lower=0).sum() + off_angle.clip(lower=0).sum())
    )
