"""What the manual promises of each state of a `Problem`, in the file's units, with no code of the solver."""

import math

import networkx
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from response_rules import TOL, branch_power, shared_out

import workbench as wb


def charge(price, amounts):
    """Each amount fills the blocks of the price on its own."""
    total, left = 0.0, np.clip(amounts, 0, None)
    for width, rate in price if isinstance(price, list) else [(math.inf, price)]:
        total, left = total + rate * np.minimum(left, width).sum(), np.clip(left - width, 0, None)
    return total


def load_at(case, vm):
    """In MVA, by row of the bus table."""
    bus, (power, current, impedance) = case.bus, case.zip_loads
    load = (bus["pd"] + 1j * bus["qd"]) * (power + current * vm + impedance * vm**2)
    for kind, exponent in (("current", 1), ("impedance", 2)):
        load += (bus.get(f"pd_{kind}", 0) + 1j * bus.get(f"qd_{kind}", 0)) * vm**exponent
    return load.to_numpy()


def parts_of(case, branch):
    graph = networkx.Graph(zip(branch["from_bus"], branch["to_bus"], strict=True))
    graph.add_nodes_from(case.bus["bus"])
    return list(networkx.connected_components(graph))


class State:
    """The grid of `problem` after some branches and generator rows fail, at the `intact` dispatch."""

    def __init__(self, problem, intact, branches=(), generators=()):
        self.problem, self.case, self.intact = problem, problem.case, intact
        case, response = problem.case, problem.options["response"]
        self.response = {"held": None, "automatic": wb.Response()}.get(response, response)
        self.mva = TOL * case.base_mva
        self.bus = case.bus.assign(v0=intact.bus["vm"], bs=intact.bus.get("bs", case.bus["bs"])).set_index("bus")
        self.references = self.bus.index[self.bus["type"] == 3]

        failed = case.branch["row"].isin(branches)
        parts = parts_of(case, case.branch[~failed])
        islands = sorted(parts_of(case, case.branch), key=lambda island: self.references.isin(island).argmax())
        self.islands = [max((part for part in parts if part <= island), key=self._merit) for island in islands]
        self.alive = self.bus.index.isin(set().union(*self.islands))
        branch = case.branch.assign(tap=intact.branch["tap"], shift=intact.branch["shift"])
        self.branch = branch[~failed & case.branch["from_bus"].isin(self.bus.index[self.alive])]

        gen = case.gen.assign(p0=intact.gen["pg"], is_unit=case.gen["row"] <= len(case.gen) - 2 * len(problem.lines))
        lost = gen["row"].isin(generators).to_numpy(copy=True)
        is_dead = ~gen["bus"].isin(self.bus.index[self.alive]).to_numpy()
        lost[~gen["is_unit"]] = np.tile((lost | is_dead)[~gen["is_unit"]].reshape(2, -1).any(axis=0), 2)
        self.gen = gen[~lost & ~is_dead]
        struck = [*gen["bus"][lost], *case.branch["from_bus"][failed], *case.branch["to_bus"][failed]]
        self.areas = set(self.bus["area"][struck])

    def _merit(self, part):
        return len(part), self.references.isin(part).any(), -self.bus["row"][list(part)].min()

    def units_in(self, island):
        return self.gen[self.gen["is_unit"] & self.gen["bus"].isin(island)]

    @property
    def lost_load(self):
        return load_at(self.case, self.intact.bus["vm"]).real[~self.alive].sum()

    def read(self, solved, actions):
        """Take the voltages and outputs of `solved`, and assert that they obey the network's equations."""
        assert solved.bus["vm"].notna().tolist() == self.alive.tolist()
        assert not solved.gen.drop(self.gen.index)[["pg", "qg"]].to_numpy().any()
        self.bus = bus = self.bus.assign(vm=solved.bus["vm"].to_numpy(), va=solved.bus["va"].to_numpy())
        self.gen = gen = self.gen.assign(pg=solved.gen["pg"], qg=solved.gen["qg"])
        at_from, at_to = branch_power(self.case, self.branch, bus["vm"] * np.exp(1j * np.radians(bus["va"])))
        flows = {"pf": at_from.real, "qf": at_from.imag, "pt": at_to.real, "qt": at_to.imag}
        self.flows = pd.DataFrame(flows, self.branch["row"]).reindex(self.case.branch["row"], fill_value=0.0)
        assert_allclose(solved.branch[list(flows)], self.flows, atol=self.mva)

        def taken(action):
            return actions[actions["action"] == action].set_index("bus")["amount"].reindex(bus.index, fill_value=0.0)

        bs = bus["bs"] + taken("shunt")
        assert (bs > bus["bs_min"] - self.mva).all() and (bs < bus["bs_max"] + self.mva).all()
        drawn = load_at(self.case, solved.bus["vm"]) + (bus["gs"] - 1j * bs) * bus["vm"] ** 2
        drawn -= taken("active_mismatch") + 1j * taken("reactive_mismatch")
        supplied = pd.Series((gen["pg"] + 1j * gen["qg"]).to_numpy(), gen["bus"])
        leaving = pd.Series(at_from, self.branch["from_bus"]), pd.Series(at_to, self.branch["to_bus"])
        assert pd.concat([*leaving, drawn[self.alive], -supplied]).groupby(level=0).sum().abs().max() < self.mva

        sent, received = solved.gen["pg"].to_numpy()[len(solved.gen) - 2 * len(self.problem.lines) :].reshape(2, -1)
        fixed_loss, loss_share = self.problem.lines[:, 15:].T
        assert_allclose(received, -sent * (1 - loss_share) - fixed_loss * (sent != 0), atol=self.mva)
        for island, reference in zip(self.islands, self.references, strict=True):
            anchor = reference if reference in island else self.gen["bus"][self._slack(island)]
            assert_allclose(bus["va"][anchor], self.case.bus.set_index("bus")["va"][reference], atol=1e-6)

    def _slack(self, island):
        """The first unit on the reference bus, or else the largest."""
        units, buses = self.units_in(island), self.case.gen["bus"]
        first = buses.index[buses.isin(self.references) & ~buses.duplicated()]
        return next((index for index in first if index in units.index), units["pmax"].idxmax())

    def _shares(self, units):
        given = self.response.participation
        if given == "slack":
            return np.zeros(len(units))
        share = units["pmax"].to_numpy() if given == "pmax" else np.array(given)[units.index]
        return share * (self.bus["area"][units["bus"]].isin(self.areas).to_numpy() | (not self.response.by_area))

    def active_excess(self):
        """Assert the rule by which power is made up. Returns, by island, the MW beyond the units' limits."""
        ends = self.gen[~self.gen["is_unit"]]
        assert_allclose(ends["pg"], ends["p0"], atol=self.mva)
        excess = []
        for island in self.islands:
            units = self.units_in(island)
            p0, lower, upper = (units[name].to_numpy() for name in ("p0", "pmin", "pmax"))
            share = self._shares(units) if self.response else np.zeros(len(units))
            if not share.any():
                share = 1.0 * (units.index == self._slack(island))
                lower, upper = (p0, p0) if self.response and self.response.by_area else (lower, upper)
            expected, beyond = shared_out(p0, np.minimum(lower, p0), np.maximum(upper, p0), share, units["pg"].sum())
            assert_allclose(units["pg"], expected, atol=self.mva)
            excess.append(beyond)
        return excess

    def reactive_excess(self):
        """Assert the rule by which voltages are held. Returns, by plant, the MVAr beyond its limits."""
        plants = self.gen.groupby("bus")[["qg", "qmin", "qmax"]].sum().join(self.bus[["vm", "v0"]])
        above, below = plants["qg"] - plants["qmax"], plants["qmin"] - plants["qg"]
        if self.response and self.response.reactive_limits:
            assert (above < self.mva).all() and (below < self.mva).all()
            assert ((plants["vm"] > plants["v0"] - TOL) | (above > -self.mva)).all()
            assert ((plants["vm"] < plants["v0"] + TOL) | (below > -self.mva)).all()
        else:
            assert_allclose(plants["vm"], plants["v0"], atol=TOL)
        return np.maximum(above, below).tolist()

    def excess(self, rating=1.0, margin=0.0):
        """Over each limit on flows and on voltages, with the constraints: in MVA, and in thousandths."""
        flows, bus = self.flows.loc[self.branch["row"]], self.bus[self.alive]
        apparent = np.maximum(np.hypot(flows["pf"], flows["qf"]), np.hypot(flows["pt"], flows["qt"])).to_numpy()
        power = (apparent - rating * self.branch["rate_a"].replace(0, np.inf)).tolist()
        voltage = (1000 * (np.maximum(bus["vm"] - bus["vmax"], bus["vmin"] - bus["vm"]) - margin)).tolist()
        for parts, upper in self.problem.limits.values():
            quantity, largest = parts[0][1], max(abs(factor) for factor, _, _ in parts)
            table = self.flows if quantity in self.flows else self.bus
            beyond = (sum(factor * table[name][element] for factor, name, element in parts) - upper) / largest
            if quantity in self.flows:
                power.append(beyond)
            elif not np.isnan(beyond):
                voltage.append(1000 * (np.radians(beyond) if quantity == "va" else beyond))
        return power, voltage


def check_intact(problem, result):
    state = State(problem, result)
    state.read(result, result.actions[:0])
    gen, (power, voltage) = state.gen, state.excess()
    outside = gen["pg"] - gen["pmax"], gen["pmin"] - gen["pg"], gen["qg"] - gen["qmax"], gen["qmin"] - gen["qg"]
    assert max(*power, np.max(outside)) < state.mva and max(voltage) < 1000 * TOL
    for name in ("tap", "shift"):
        given, found = problem.case.branch, result.branch[name]
        is_free = (given[f"{name}_min"] < given[f"{name}_max"]) & problem.options["transformers"]
        assert found[is_free].between(given[f"{name}_min"][is_free], given[f"{name}_max"][is_free]).all()
        assert found[~is_free].equals(given[name][~is_free])
    units = gen[gen["is_unit"]]
    assert_allclose(result.objective, sum(map(np.polyval, problem.case.gencost[:, 4:], units["pg"])), rtol=1e-9)


def check_outage(problem, intact, outage, row, after, actions):
    """`row` is the outage's in the table of a result or a report, and `after` its state."""
    options, state = problem.options, State(problem, intact, outage.branches, outage.generators)
    assert_allclose(row["lost_load"], state.lost_load, atol=state.mva)
    assert (row["status"] == "islanded") == (not state.alive.all() and not state.response)
    assert after.converged == (row["status"] in ("secure", "violated"))
    if not after.converged:
        return
    state.read(after, actions)
    rating = 1.0 if options["post_outage_rating"] == "A" else options["post_outage_rating"]
    power, voltage = state.excess(rating, options["post_outage_voltage"])
    power, reserve = power + state.reactive_excess(), state.active_excess()
    shed = actions["amount"][actions["action"] != "shunt"].abs().to_numpy()
    assert options.get("mismatch_price") or not len(shed)
    assert options.get("switched_shunts") or len(shed) == len(actions)

    worst = max(0.0, max(*power, *reserve, shed.sum()) / problem.case.base_mva, max(voltage) / 1000)
    assert_allclose(row["max_violation"], worst, atol=TOL / 10)
    assert row["secure"] == (row["max_violation"] <= TOL) == (row["status"] == "secure")
    assert_allclose(row[["min_vm", "max_vm"]].tolist(), [state.bus["vm"].min(), state.bus["vm"].max()], atol=TOL)

    price, penalty = options["violation_price"], 0.0
    if options.get("mismatch_price"):
        assert max(reserve + ([] if price else power)) < state.mva and max(voltage) < 1000 * TOL
        penalty = charge(options["mismatch_price"], shed) + (charge(price, power) if price else 0.0)
    elif price:
        penalty = charge(price, [*power, *reserve, *voltage])
    blur = charge(price, [1000 * TOL]) if price else 0.0  # a violation within the tolerance has no price
    assert_allclose(row["penalty"], outage.weight * penalty, rtol=1e-6, atol=outage.weight * blur + 1e-9)
