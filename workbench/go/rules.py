"""What the competition's rules make of a state. This shares no equation with the solver, and so checks it."""

from typing import NamedTuple

import numpy as np

from workbench.go.problem import PENALTY_BLOCKS, Outage, Problem, State
from workbench.model.blocks import Blocks

_BLOCKS = Blocks.of(PENALTY_BLOCKS)
_SAME_VOLTAGE = 1e-6  # p.u.; a hundredth of the rules' tolerance


class Mark(NamedTuple):
    """Of one state: its penalties in $ before any weight, and its worst hard violation in p.u., with its name."""

    active_mismatch: float
    reactive_mismatch: float
    overload: float
    hard_violation: float
    worst: str

    @property
    def penalty(self) -> float:
        return self.active_mismatch + self.reactive_mismatch + self.overload


def _charge(amount: np.ndarray) -> float:
    return float(_BLOCKS.charge(amount[amount > 0]).sum())


def _beyond(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    return np.maximum(limits[0] - values, values - limits[1])


def _curve_at(points: np.ndarray, power: float) -> float:
    """The end segments go on without end."""
    if len(points) == 1:
        return float(points[0, 1])
    k = int(np.clip(np.searchsorted(points[:, 0], power), 1, len(points) - 1))
    (p0, c0), (p1, c1) = points[k - 1], points[k]
    return float(c0 + (c1 - c0) / (p1 - p0) * (power - p0))


class Rules:
    """Each method takes a base state alone, or the state after an `outage` together with that `base`."""

    def __init__(self, problem: Problem) -> None:
        self._problem, bus, gen, branch = problem, problem.bus, problem.gen, problem.branch
        self._at, self._area = problem.bus_rows(gen["bus"]), bus["area"].to_numpy()
        self._ends = np.array([problem.bus_rows(branch[end]) for end in ("from_bus", "to_bus")])
        self._is_on, self._alpha = gen["status"].to_numpy() == 1, gen["apf"].to_numpy()
        self._load = (bus["pd"] + 1j * bus["qd"]).to_numpy()
        self._shunt = (bus["gs"] - 1j * bus["bs"]).to_numpy()
        self._p, self._q = gen[["pmin", "pmax"]].to_numpy().T, gen[["qmin", "qmax"]].to_numpy().T
        self._b = bus[["b_min", "b_max"]].to_numpy().T
        self._v = [bus[[f"vmin{kind}", f"vmax{kind}"]].to_numpy().T for kind in ("", "_emergency")]
        self._ratings = branch[["rate_a", "rate_c"]].to_numpy().T
        self._is_line = branch["current_limit"].to_numpy() == 1

        on = branch["status"].to_numpy()
        series = on / np.where(on, branch["r"] + 1j * branch["x"], 1.0)
        tap = np.where(self._is_line, 1.0, branch["tap"] * np.exp(1j * np.radians(branch["shift"])))
        charging = 0.5j * on * branch["b"].to_numpy()
        magnetising = on * (branch["g_from"] + 1j * branch["b_from"]).to_numpy()
        self._own = np.array([series / np.abs(tap) ** 2 + charging + magnetising, series + charging])
        self._mutual = np.array([-series / tap.conj(), -series / tap])

    def cost(self, base: State) -> float:
        return sum(map(_curve_at, self._problem.curves, base.pg.tolist()))

    def _survives(self, outage: Outage | None) -> np.ndarray:
        survives = self._is_on.copy()
        survives[list(outage.generators if outage else ())] = False
        return survives

    def response(self, base: State, outage: Outage, delta: float) -> np.ndarray:
        """Each generator's MW."""
        buses = np.append(self._ends[:, list(outage.branches)], self._at[list(outage.generators)])
        responds = np.isin(self._area[self._at], self._area[buses])
        return self._survives(outage) * np.where(responds, np.clip(base.pg + self._alpha * delta, *self._p), base.pg)

    def admissible(self, state: State, base: State | None = None, outage: Outage | None = None) -> State:
        """A state close by that meets every hard constraint. What had to move becomes mismatch."""
        vm, b = np.clip(state.vm, *self._v[base is not None]), np.clip(state.b, *self._b)
        qg = np.clip(state.qg, *self._q)
        if base is None or outage is None:
            return State(vm, state.va, b, np.clip(state.pg, *self._p), qg)
        fall = (base.vm - vm)[self._at]
        qg = np.select([fall > _SAME_VOLTAGE, fall < -_SAME_VOLTAGE], [self._q[1], self._q[0]], qg)
        pg = self.response(base, outage, state.delta)
        return State(vm, state.va, b, pg, qg * self._survives(outage), state.delta)

    def _penalties(self, state: State, pg: np.ndarray, outage: Outage | None) -> tuple[float, float, float]:
        voltage = (state.vm * np.exp(1j * np.radians(state.va)))[self._ends]
        flows = self._problem.base_mva * voltage * np.conj(self._own * voltage + self._mutual * voltage[::-1])
        flows[:, list(outage.branches if outage else ())] = 0.0
        mismatch = -self._load - (self._shunt - 1j * state.b) * state.vm**2
        np.add.at(mismatch, self._at, self._is_on * (pg + 1j * state.qg))
        np.subtract.at(mismatch, self._ends.ravel(), flows.ravel())
        limits = self._ratings[int(outage is not None)] * np.where(self._is_line, state.vm[self._ends], 1.0)
        overload = (np.abs(flows) - limits).max(axis=0)
        return _charge(np.abs(mismatch.real)), _charge(np.abs(mismatch.imag)), _charge(overload)

    def _hard_violation(self, state: State, base: State | None, outage: Outage | None) -> tuple[float, str]:
        mva, q_limits = self._problem.base_mva, self._q * self._survives(outage)
        of_buses = {
            "voltage": _beyond(state.vm, self._v[base is not None]),
            "switched shunt": _beyond(state.b, self._b) / mva,
        }
        of_units = {"reactive power": _beyond(state.qg, q_limits) / mva}
        if base is None:
            of_units["active power"] = _beyond(state.pg, self._p) / mva
        else:
            fall, (below, above) = (base.vm - state.vm)[self._at], (q_limits - state.qg) / mva
            of_units["voltage control"] = np.maximum(np.minimum(fall, above), np.minimum(-fall, -below))
        name, amounts = max((of_buses | of_units).items(), key=lambda item: item[1].max(initial=0.0))
        if amounts.max() <= 0:
            return 0.0, ""
        k, gen = int(amounts.argmax()), self._problem.gen
        if name in of_buses:
            return float(amounts[k]), f"the {name} at bus {self._problem.bus['bus'][k]}"
        return float(amounts[k]), f"the {name} of generator {gen['id'][k]} at bus {gen['bus'][k]}"

    def mark(self, state: State, base: State | None = None, outage: Outage | None = None) -> Mark:
        """After an outage, the state's own `pg` is ignored."""
        pg = state.pg if base is None or outage is None else self.response(base, outage, state.delta)
        return Mark(*self._penalties(state, pg, outage), *self._hard_violation(state, base, outage))
