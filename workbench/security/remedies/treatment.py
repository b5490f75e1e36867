"""The cheapest actions after one outage at one dispatch, by sequential linear programming.

Each pass solves the outage's power flow, takes the slopes of its violated limits by one adjoint solve each, and solves
a linear program over the levers that could help. Each lever moves within a reach of its own, which halves when it turns
back. The program's multipliers also say how the outage's least penalty changes with the dispatch.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from workbench.adjoint.outage import Inputs, OutageLinearization
from workbench.model.actions import KINDS, Actions
from workbench.model.rows import Kind
from workbench.model.scenario import Scenario, packed
from workbench.model.tariff import Tariff
from workbench.network.grid import Grid
from workbench.security.general_screen import GeneralJob
from workbench.security.remedies.levers import Levers
from workbench.security.remedies.program import Pieces, Step, cheapest_step

_FIRST_REACH, _LEAST_REACH = 0.5, 1e-3  # p.u.
_MOST_LIMITS, _MORE_LIMITS = 60, 12  # in a program, and new to it; the worst few usually cure their neighbours
_FOR_EACH_LIMIT, _MORE_LEVERS, _MOST_PRICINGS = 8, 60, 4  # levers that enter: the best for a limit, then for all
_INSIDE = 2e-7  # p.u.; steps aim this far inside each limit
_ROUGHLY_MET = 2e-4  # p.u.; over so short a way, a multiplier tells what meeting a limit costs
_MOST_MENDINGS = 8  # each about squares what is left of a violation


class Remedy(NamedTuple):
    """`penalty` is in $/h before the outage's weight. `side` is 2·row + 1 for an upper limit, and 2·row for a lower."""

    actions: Actions
    penalty: float = 0.0
    side: np.ndarray = np.zeros(0, dtype=int)  # the limits that bear on it
    multiplier: np.ndarray = np.zeros(0)


class Habits(NamedTuple):
    """What one treatment of an outage hands on to the next: the reach of some levers, and their last move."""

    lever: np.ndarray = np.zeros(0, dtype=int)
    reach: np.ndarray = np.zeros(0)
    heading: np.ndarray = np.zeros(0)
    side: np.ndarray = np.zeros(0, dtype=int)


class Clinic(NamedTuple):
    """What all treatments at one dispatch share. The job finds the limits that are violated or near."""

    job: GeneralJob
    inputs: Inputs
    tariff: Tariff
    levers: Levers
    precision: float  # relative, of a penalty
    leeway: float  # $/h by which any penalty may be off
    feasibility_tol: float  # to which hard limits are met in the end; infinite while only the penalty matters


class _State:
    """The outage, solved with some actions. Its limits are sorted by side."""

    def __init__(self, clinic: Clinic, scenario: Scenario, amount: np.ndarray) -> None:
        job, self._rows = clinic.job, clinic.tariff.model.rows
        self.amount, self.actions = amount, Actions.of(amount)
        outages = packed([scenario._replace(actions=self.actions)])
        self._linear = OutageLinearization(clinic.inputs, job.intact, outages, 0, job.tol, reach=None)
        self.converged = self._linear.converged
        if self.converged:
            found = job._replace(outages=outages).findings(self._linear.after)
            order = np.argsort(found.row)
            self.row, self.upper = found.row[order], found.upper[order]
            self.scale = self._voltage_of_currents(job.grid)
            self.excess = self.scale * found.excess[order]
            self.side = 2 * self.row + self.upper
            self.is_worse = self._rows.is_worse_end(0 * self.row, self.row, self.excess)
            self.charges = clinic.tariff.charge(self.row, np.maximum(self.excess, 0.0) * self.is_worse)
            self.cost = clinic.levers.cost(self.actions)

    def _voltage_of_currents(self, grid: Grid) -> np.ndarray:
        """It turns the excess of a current into the MVA that are priced. It is 1 for any other limit."""
        rows, scale = self._rows, np.ones(len(self.row))
        flows = np.flatnonzero(rows.kind[self.row] == Kind.FLOW)
        branch, end = rows.element[self.row[flows]], self.row[flows] - rows.first_end[self.row[flows]]
        scale[flows] = np.where(grid.limits_current[branch], self._linear.after.state[grid.ends[branch, end], 1], 1.0)
        return scale

    def slopes(self, entries: np.ndarray) -> np.ndarray:
        """Of these excesses, by lever."""
        row, scale = self.row[entries], self.scale[entries]
        self._linear.linearize(reach=0.0)
        by_row = scale * self._rows.excess_slopes(row, self.excess[entries] / scale, self.upper[entries])
        return by_row[:, None] * self._linear.by_levers(self._linear.seeds(row))


class _Proposal(NamedTuple):
    amount: np.ndarray
    side: np.ndarray
    multiplier: np.ndarray
    scale: np.ndarray  # of each excess
    penalty: float
    is_held_back: bool  # by a reach


class Treatment:
    def __init__(self, clinic: Clinic, scenario: Scenario, habits: Habits) -> None:
        self._clinic, self._scenario, self._levers = clinic, scenario, clinic.levers
        self._reach, self._heading = (
            np.full(len(clinic.levers.bounds), _FIRST_REACH),
            np.zeros(len(clinic.levers.bounds)),
        )
        self._reach[habits.lever], self._heading[habits.lever] = (
            np.minimum(2 * habits.reach, _FIRST_REACH),
            habits.heading,
        )
        self._sides = habits.side
        rows = clinic.tariff.model.rows
        self._is_hard = np.zeros(len(rows), dtype=bool) if clinic.tariff.is_hard is None else clinic.tariff.is_hard

    def habits(self, remedy: Remedy) -> Habits:
        lever = np.flatnonzero(self._heading)
        return Habits(lever, self._reach[lever], self._heading[lever], remedy.side)

    def _compensation(self) -> np.ndarray:
        """The mismatches that stand in for what failed, with which the intact state is a solution."""
        intact, scenario = self._clinic.job.intact, self._scenario
        added, branches, units = (
            np.zeros((len(intact.state), KINDS)),
            list(scenario.branches),
            list(scenario.generators),
        )
        np.add.at(added[:, :2], intact.grid.ends[branches].ravel(), -intact.flows[branches].view(float).reshape(-1, 2))
        np.add.at(added[:, :2], intact.units.bus[units], intact.units.power[units])
        added[list(scenario.cut_off)] = 0.0
        return added.ravel()

    def _first_state(self) -> _State:
        amount = self._scenario.actions.by_bus(len(self._reach) // KINDS).ravel()
        state = _State(self._clinic, self._scenario, amount)
        if not state.converged and self._clinic.tariff.mismatch:
            amount = self._compensation()
            self._reach = np.maximum(self._reach, np.abs(amount) / 2)
            state = _State(self._clinic, self._scenario, amount)
        return state

    def _entries(self, state: _State, among: np.ndarray) -> np.ndarray:
        """The limits of a program: those that bore on an earlier one, and the worst of the others."""
        first_end = self._clinic.tariff.model.rows.first_end
        known = among & state.is_worse & np.isin(first_end[state.row], first_end[self._sides // 2])
        new = np.flatnonzero(among & state.is_worse & ~known & (state.excess > 0))
        new = new[np.argsort(-state.charges[new])[:_MORE_LIMITS]]
        kept = np.flatnonzero(known)
        return np.sort(np.append(kept[np.argsort(-state.excess[kept])[: _MOST_LIMITS - len(new)]], new))

    def _admit(
        self, may: np.ndarray, among: np.ndarray, pulls: np.ndarray, now: np.ndarray, count: int, least: ArrayLike
    ) -> bool:
        """Against each pull, let those levers move that do most and still have room to. Returns whether any does."""
        has_room = np.abs(self._levers.bounds[among] - now[among, None]) > 1e-9
        worth = (np.abs(pulls) - least) * np.where(pulls < 0, has_room[:, 1], has_room[:, 0])
        is_chosen = worth > 0
        if len(among) > count:
            is_chosen &= worth >= np.partition(worth, -count)[:, [-count]]
        pull, lever = np.nonzero(is_chosen)
        may[among[lever], 1 * (pulls[pull, lever] < 0)] = True
        return bool(len(lever))

    def _program(
        self, state: _State, entries: np.ndarray, is_mending: bool
    ) -> tuple[np.ndarray, np.ndarray, Step] | None:
        """Levers enter until no other is worth its price. Returns them, the limits' slopes by them, and the step."""
        levers, now = self._levers, state.amount
        slopes = state.slopes(entries) if len(entries) else np.zeros((0, len(now)))
        may = np.column_stack([now != 0] * 2)  # fall, and rise
        for among in (levers.priced, levers.shunts):
            self._admit(may, among, slopes[:, among], now, _FOR_EACH_LIMIT, 1e-5)
        charges, excess = Pieces(*self._clinic.tariff.blocks(state.row[entries])), state.excess[entries] + _INSIDE
        pricings = 0
        while True:
            lever = np.flatnonzero(may.any(axis=1))
            reach = np.full(len(lever), _FIRST_REACH) if is_mending else self._reach[lever]
            bounds = np.clip(
                now[lever, None] + reach[:, None] * may[lever] * [-1, 1], *levers.bounds[lever].T[:, :, None]
            )
            prices = (levers.least_movement if is_mending else levers.pieces)(lever, now[lever])
            if not (len(lever) or len(entries)):
                return lever, slopes[:, lever], Step(now[lever], excess)
            step = cheapest_step(excess, slopes[:, lever], now[lever], bounds, prices, charges, levers.unit)
            if step is None:
                return None
            pull, every = step.multiplier @ slopes, np.arange(len(now))
            pull *= ~may[every, 1 * (pull < 0)]
            least = 1.1 * levers.first_price + 0.01 * levers.unit
            pricings += 1
            is_last = is_mending or pricings == _MOST_PRICINGS
            if is_last or not self._admit(may, every, pull[None], now, _MORE_LEVERS, least):
                return lever, slopes[:, lever], step

    def _propose(self, state: _State, is_mending: bool = False) -> _Proposal | None:
        entries = self._entries(state, self._is_hard[state.row] | (not is_mending))
        if (solved := self._program(state, entries, is_mending)) is None:
            return None
        lever, slopes, step = solved
        amount, change = state.amount.copy(), step.amount - state.amount[lever]
        amount[lever], excess = step.amount, state.excess[entries] + slopes @ change
        charges = self._clinic.tariff.charge(state.row[entries], np.maximum(excess, 0.0))
        self._sides = np.union1d(self._sides, state.side[entries])
        penalty = self._levers.cost(Actions.of(amount)) + float(charges.sum())
        is_held_back = bool((np.abs(change) > 0.999 * self._reach[lever]).any())
        return _Proposal(amount, state.side[entries], step.multiplier, state.scale[entries], penalty, is_held_back)

    def _estimate(self, state: _State, proposal: _Proposal) -> float:
        """The least penalty, if the state is near its optimum: a hard limit counts by what meeting it would cost."""
        rows, is_hard = self._clinic.tariff.model.rows, self._is_hard[state.row]
        multiplier = np.bincount(rows.first_end[proposal.side // 2], proposal.multiplier, len(rows))[
            rows.first_end[state.row]
        ]
        price = np.where(multiplier > 0, multiplier, self._clinic.tariff.by_row[state.row] * (state.excess > 0))
        return max(
            float(state.cost + state.charges[~is_hard].sum() + (price * state.excess * state.is_worse)[is_hard].sum()),
            0.0,
        )

    def _adapt_reach(self, change: np.ndarray, went_well: bool) -> None:
        moved = np.flatnonzero(change)
        size, heading = np.abs(change[moved]), np.sign(change[moved])
        turned, was_limited = heading * self._heading[moved] < 0, size > 0.999 * self._reach[moved]
        grown = self._reach[moved] * np.where(was_limited & went_well, 2.0, 1.0)
        self._reach[moved] = np.maximum(
            np.where(turned & (was_limited | (not went_well)), size / 2, grown), _LEAST_REACH
        )
        self._heading[moved] = heading

    def _hard_violation(self, state: _State) -> float:
        return float(state.excess[self._is_hard[state.row]].max(initial=0.0))

    def _mended(self, state: _State) -> _State:
        """With what the last step left of a hard limit's violation removed."""
        for _ in range(_MOST_MENDINGS):
            if self._hard_violation(state) <= self._clinic.feasibility_tol / 2:
                break
            proposal = self._propose(state, is_mending=True)
            trial = proposal and _State(self._clinic, self._scenario, proposal.amount)
            if not (trial and trial.converged):
                break
            state = trial
        return state

    def run(self, most_passes: int) -> Remedy | None:
        """None if no actions give the outage a power flow."""
        clinic, state = self._clinic, self._first_state()
        if not state.converged:
            return None
        best: tuple[float, _State, _Proposal] | None = None
        for _ in range(most_passes):
            if (proposal := self._propose(state)) is None:
                break
            change, before = proposal.amount - state.amount, self._estimate(state, proposal)
            trial = _State(clinic, self._scenario, proposal.amount) if change.any() else state
            if not trial.converged:
                self._reach[change != 0] = np.abs(change[change != 0]) / 3
                if best is None:
                    best = before, state, proposal
                continue
            penalty = self._estimate(trial, proposal)
            negligible = max(clinic.precision * max(proposal.penalty, 1e-2 * self._levers.unit), clinic.leeway)
            error, violation = abs(penalty - proposal.penalty), self._hard_violation(trial)
            self._adapt_reach(change, went_well=error < 0.3 * abs(before - proposal.penalty))
            doubt = penalty + 3 * error + violation * clinic.tariff.of_voltage
            if best is None or doubt < best[0]:
                best = doubt, trial, proposal
            state = trial
            is_settled = not proposal.is_held_back or before - proposal.penalty < negligible
            is_met = violation <= max(_ROUGHLY_MET, clinic.leeway / clinic.tariff.of_voltage)
            if is_settled and is_met and error <= negligible:
                best = doubt, trial, proposal
                break
        if best is None:
            return Remedy(state.actions, state.cost + float(state.charges.sum()))
        _, state, proposal = best
        penalty = self._estimate(state, proposal)
        if np.isfinite(clinic.feasibility_tol):
            state = self._mended(state)
            penalty = state.cost + float(state.charges[state.excess > clinic.feasibility_tol / 2].sum())
        bearing = proposal.multiplier > 1e-2 * self._levers.unit
        return Remedy(state.actions, penalty, proposal.side[bearing], (proposal.multiplier * proposal.scale)[bearing])
