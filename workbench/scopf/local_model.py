"""The model of the outages' penalty about one dispatch, the *centre*.

A limit's cut is linear in the outages' inputs, in the moves of its outage's actions, and in the amounts by which its
outage passes the kinks of its clips. A folded limit or a lesser kink is a hinge on its row of the intact grid, and one
linear term makes the slopes of their sum exact at the centre.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from workbench.formulations.linearized import Cuts, Extras, Hinges, LocalModel
from workbench.formulations.reduced import ReducedProblem
from workbench.model.pairs import Multipliers, PairSet
from workbench.model.rows import Kind
from workbench.outages.kinks import NO_KINKS, Kinks
from workbench.outages.screen import SWEEPS, Screen, Screener
from workbench.outages.slopes import Differentiator
from workbench.outages.subproblem import INSIDE
from workbench.scopf.bundle import Bundle
from workbench.scopf.curvature import Curvature
from workbench.scopf.cuts import CLEARLY, Entries, known_multipliers, requests
from workbench.scopf.guards import Guards
from workbench.scopf.master import Pull
from workbench.support.matrices import scattered
from workbench.support.parallel import distributed

T = TypeVar("T")

_MOST_KINKS = 200  # exact ones; each is a dense cut and a variable
_MERGED = 4.0  # hinges on one row become one if their distances are within this factor


class _Rows(NamedTuple):
    """Cuts of one sort."""

    scenario: np.ndarray
    key: np.ndarray  # under which its multiplier is remembered
    value: np.ndarray
    by_inputs: np.ndarray
    price: np.ndarray
    multiplier: np.ndarray  # a guess


class OutageModel:
    """The cuts of `local` are the limits', then the guards', then the kinks'. `problem` is the intact grid's."""

    def __init__(
        self,
        at: Screen,
        entries: Entries,
        bundle: Bundle,
        guards: Guards,
        known: Multipliers,
        screener: Screener,
        differentiator: Differentiator,
        problem: ReducedProblem,
        curvature: Curvature,
        of_collapse: float,
    ) -> None:
        self._at, self._entries, self._problem, self._inputs = at, entries, problem, screener.inputs.rows
        self._cut, self._n_jobs = np.flatnonzero(entries.has_cut), screener.options.n_jobs
        self._extras: list[Extras] = []
        self._on_extras: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        controls = problem.x_of(at.point)
        self._derivatives = problem.derivatives(problem.point(controls, at.point.state[None], at.values))
        _, self._of_x, self._of_inputs = np.intersect1d(problem.x_rows, self._inputs, return_indices=True)
        self._states = np.flatnonzero(~problem.model.is_control[self._inputs])
        self._of_states = self._derivatives.pair_gradients(self._inputs[self._states])

        directions = curvature.directions()
        moved = np.zeros((len(directions), len(self._inputs)))
        moved[:, self._of_inputs], moved[:, self._states] = directions[:, self._of_x], directions @ self._of_states.T
        self._differentiator = differentiator._replace(directions=moved)
        self._requests = requests(at, entries, screener.scenarios)
        answers = self._for_each(Differentiator.slopes, [(each,) for each in self._requests.values()])
        self._slopes = dict(zip(self._requests, answers, strict=True))
        self._of_folded = sum((each.by_inputs[-1] for each in answers), np.zeros(len(self._inputs)))

        self.bundle = slice(len(self._cut), len(self._cut) + len(bundle.side))
        self.guards = slice(self.bundle.stop, self.bundle.stop + len(guards.each))
        self._entry = np.append(self._cut, at.find(bundle.scenario, bundle.side))  # of each limit's cut
        limits = self._limit_cuts(bundle)
        of_kinks, rough = self._kink_cuts(limits, known, of_collapse)
        rows = limits, self._guard_cuts(guards, of_collapse), of_kinks
        self._rows = _Rows(*map(np.concatenate, zip(*rows, strict=True)))
        self._hinges = hinges = self._merged_hinges(*rough)
        quadratic = curvature.approximation(directions, self._products(limits), 1e-6 * at.model.typical_price)
        self.local = LocalModel(at.values, *self._in_master(), hinges, controls, *quadratic)
        self.guess = np.append(hinges.price * (hinges.excess(at.values) > 0), self._rows.multiplier)

    def remembered(self, multipliers: np.ndarray) -> Multipliers:
        """These of the cuts, for `known_multipliers`."""
        scenario, key = self._rows.scenario, self._rows.key
        cuts = PairSet(scenario, key)
        return Multipliers(cuts, np.bincount(cuts.find(scenario, key), multipliers, len(cuts)).astype(float))

    def cut_values(self, rows: np.ndarray, controls: np.ndarray, extras: np.ndarray) -> np.ndarray:
        """Before the blocks of violation take them up."""
        return self.local.cut_values(rows, controls, extras * (np.arange(len(extras)) >= len(self._extras[0].price)))

    def errors(self, trial: Screen, values: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """By entry of the trial: what the cuts, with these values and multipliers there, have understated, in $/h."""
        limits = slice(self.bundle.stop)
        there = trial.find(self._rows.scenario[limits], self._rows.key[limits])
        expected = np.full(len(trial.row) + 1, -np.inf)
        np.maximum.at(expected, there, values[limits])
        multiplier = np.bincount(there[there >= 0], multipliers[limits][there >= 0], len(trial.row))
        error = np.where(multiplier > 0, trial.excess - expected[:-1], 0.0) * multiplier
        return error * ~np.isin(trial.scenario, list(trial.corrections))

    def pull(self, multipliers: np.ndarray, least: float) -> Pull:
        """With these multipliers of the hinges and cuts. A guard with under `least` holds nothing back."""
        at, entries, hinges, rows = self._at, self._entries, self._hinges, self._rows
        of_hinges, of_cuts = np.split(np.maximum(multipliers, 0.0), [len(hinges.row)])
        beyond_linear = hinges.sign * (of_hinges - self._hinge_slopes)
        by_rows = np.bincount(hinges.row, beyond_linear, len(at.values)).astype(float)
        by_rows[self._inputs] += of_cuts @ rows.by_inputs + self._of_folded

        of_limits, of_kinks, work = entries.folded.copy(), of_cuts[self.guards.stop :], []
        of_limits += np.bincount(self._entry, of_cuts[: self.bundle.stop], len(of_limits))
        for number, request in self._requests.items():
            own, kinks = at.entries_of(number), np.flatnonzero(rows.scenario[self.guards.stop :] == number)
            multiplier = np.append(of_limits[own[entries.has_cut[own]]], 1.0)
            work.append((request._replace(multiplier=multiplier), self._kinks.take(kinks), of_kinks[kinks]))
        by_load = sum(self._for_each(Differentiator.by_load, work), of_cuts[self.guards] @ self._guards_by_load)
        holds_back = np.concatenate([0 * self._entry, np.ones(len(self._guards_by_load)), self._collapses]) * of_cuts
        near_collapse = np.unique(rows.scenario[holds_back > least])
        by_excess = of_limits * entries.slope / at.slopes
        return Pull(by_rows, by_load.reshape(-1, 2), at.scenario, at.side, by_excess, near_collapse)

    def _for_each(self, function: Callable[..., T], work: Sequence[tuple[Any, ...]]) -> list[T]:
        seconds = len(work) * (SWEEPS * self._at.model.grid.sweep_seconds - 3e-4)  # that much needs the GIL
        return distributed(function, self._differentiator, work, self._n_jobs, seconds)

    def _add_extras(self, extras: Extras, cut: np.ndarray, column: np.ndarray, value: np.ndarray) -> None:
        self._on_extras.append((value, cut, column + sum(len(each.price) for each in self._extras)))
        self._extras.append(extras)

    def _first_cut(self, number: int) -> int:
        return int(np.searchsorted(self._at.scenario[self._cut], number))

    def _limit_cuts(self, bundle: Bundle) -> _Rows:
        """A limit with two cuts or with several prices pays through extras, one for each block of its violation."""
        at, entries, cut, n_blocks = self._at, self._entries, self._entry, self._entries.prices.shape[1]
        value = entries.excess[cut] + INSIDE
        value[self.bundle] = bundle.values(at.values[self._inputs], entries.excess[cut[self.bundle]]) + INSIDE
        _, first, limit, size = np.unique(entries.limit[cut], True, True, True)
        has_blocks = (size > 1) | (np.diff(entries.prices[cut[first]]) > 0).any(axis=1)
        worst = np.full(len(first), -np.inf)
        np.maximum.at(worst, limit, value)
        self.of_aiming_inside = float(entries.prices[cut[first], 0] @ np.clip(worst, 0.0, INSIDE))
        edges, prices = entries.edges[cut[first[has_blocks]]], entries.prices[cut[first[has_blocks]]]
        filled = np.clip(worst[has_blocks, None] - edges[:, :-1], 0, np.diff(edges))
        member = np.flatnonzero(has_blocks[limit])
        column = n_blocks * (np.cumsum(has_blocks) - 1)[limit[member], None] + np.arange(n_blocks)
        blocks = Extras(np.diff(edges).ravel(), prices.ravel(), filled.ravel())
        self._add_extras(blocks, np.repeat(member, n_blocks), column.ravel(), np.full(column.size, -1.0))

        for number, slopes in self._slopes.items():
            row, column = np.nonzero(np.abs(slopes.by_moves) > 1e-9)
            moves = Extras(slopes.moves.length, slopes.moves.price, 0 * slopes.moves.length)
            self._add_extras(moves, self._first_cut(number) + row, column, slopes.by_moves[row, column])
        by_inputs = self._stacked([*(each.by_inputs[:-1] for each in self._slopes.values()), bundle.by_inputs])
        price = entries.prices[cut, -1] * np.where(has_blocks[limit], 2, 1)
        guess = np.pad(entries.multiplier[self._cut], (0, len(bundle.side)))
        return _Rows(at.scenario[cut], at.side[cut], value, by_inputs, price, guess)

    def _guard_cuts(self, guards: Guards, of_collapse: float) -> _Rows:
        at, each = self._at, guards.each
        scenario, price = np.array([guard.number for guard in each], dtype=int), np.full(len(each), of_collapse)
        guess = np.array([of_collapse if guard.number in at.diverged else guard.multiplier for guard in each])
        self._guards_by_load = np.reshape([guard.shortfall.by_load for guard in each], (-1, at.point.state.size))
        by_inputs = self._stacked([guard.shortfall.by_inputs for guard in each])
        return _Rows(scenario, np.full(len(each), 2 * len(at.values)), guards.values(at), by_inputs, price, guess)

    def _kink_cuts(
        self, limits: _Rows, known: Multipliers, of_collapse: float
    ) -> tuple[_Rows, tuple[Kinks, np.ndarray]]:
        """The kink z gets an extra e ≥ max(0, z). Also returns the kinks that only get a hinge, with their prices.

        e must not relieve any limit, or it would exceed z. So the limits that it harms bear only the Lagrangian's
        net bend, and the others none.
        """
        slopes, at = self._slopes.values(), self._at
        kinks = _joined([each.exact.kinks for each in slopes])
        scenario = np.repeat(np.array(list(self._slopes), dtype=int), [len(each.exact.bends) for each in slopes])
        bends = [bend for each in slopes for bend in each.exact.bends]
        collapses = np.concatenate([np.zeros(0, bool), *(each.exact.collapses for each in slopes)])
        weights = [self._requests[number].multiplier for number in scenario.tolist()]
        net = np.minimum([bend @ weight for bend, weight in zip(bends, weights, strict=True)], of_collapse)
        net[collapses] = of_collapse
        order = np.argsort(-self._differentiator.worth(kinks, net))[: np.count_nonzero(net > 0)]
        kept, rest = order[:_MOST_KINKS], order[_MOST_KINKS:]
        rough = _joined([kinks.take(rest), *(each.rough for each in slopes)])
        rough_price = np.concatenate([net[rest], *(each.rough_price for each in slopes)])

        value, price = np.where(collapses, np.minimum(kinks.value + CLEARLY, 0.0), kinks.value), net.copy()
        for place, k in enumerate(kept.tolist()):
            if collapses[k]:
                continue
            harm = np.maximum(bends[k], 0.0)
            harm *= net[k] / (harm @ weights[k])
            row, passed = np.flatnonzero(harm[:-1]), max(value[k], 0.0)
            cut = self._first_cut(scenario[k]) + row
            limits.value[cut] -= harm[row] * passed
            price[k] = 2 * (harm[row] @ limits.price[cut] + harm[-1])
            extra = Extras(np.array([passed + 1.0]), harm[-1:], np.array([passed]))
            self._add_extras(
                extra, np.append(cut, self.guards.stop + place), np.zeros(len(cut) + 1, int), np.append(harm[row], -1.0)
            )

        self._kinks, self._collapses = kinks.take(kept), collapses[kept]
        key = 2 * len(at.values) + 1 + 2 * self._kinks.unit + (self._kinks.slope > 0)
        earlier = known_multipliers(known, scenario[kept], key)
        guess = np.where(np.isnan(earlier), net[kept] * (value[kept] > 0), np.minimum(earlier, net[kept]))
        by_inputs = self._stacked([each.exact.by_inputs for each in slopes])[kept]
        return _Rows(scenario[kept], key, value[kept], by_inputs, price[kept], guess), (rough, rough_price)

    def _merged_hinges(self, kinks: Kinks, kink_price: np.ndarray) -> Hinges:
        """A merged hinge lies at the mean position of its parts."""
        at, entries = self._at, self._entries
        row, slope = np.append(at.row, kinks.row), np.append(entries.slope, kinks.slope)
        value, price = np.append(entries.hinge_excess, kinks.value), np.append(entries.hinge_price, kink_price)
        kept = np.flatnonzero((row < at.model.rows.first_wide) & (price > 0))
        row, sign, size = row[kept], np.sign(slope[kept]), np.abs(slope[kept])
        distance, price = -value[kept] / size, price[kept] * size
        octave = np.log(np.maximum(np.abs(distance) / INSIDE, 1.0)) // np.log(_MERGED)
        key = ((row * 2 + (sign > 0)) * 2 + (distance < 0)) * 64 + octave.astype(int)
        _, first, group = np.unique(key, return_index=True, return_inverse=True)
        total, mean = (np.bincount(group, price * each).astype(float) for each in (1.0, distance))
        self._hinge_slopes = np.bincount(group, price * ((distance < 0) & (kept < len(at.row))))  # in `_of_folded`
        return Hinges(row[first], sign[first], at.values[row[first]] + sign[first] * mean / total, total)

    def _products(self, limits: _Rows) -> np.ndarray:
        """By the free controls. A flow's row is a square, and its excess the root, which is less curved."""
        at, rows, moved = self._at, self._at.model.rows, self._differentiator.directions
        products = sum((each.products for each in self._slopes.values()), np.zeros(moved.shape))
        curved = [number for number, request in self._requests.items() if request.is_curved]
        flows = np.flatnonzero((rows.kind[at.row[self._cut]] == Kind.FLOW) & np.isin(at.scenario[self._cut], curved))
        row, slopes = at.row[self._cut[flows]], limits.by_inputs[flows]
        flow = at.excess[self._cut[flows]] + rows.physical(row, rows.upper[1, row])
        products -= (moved @ slopes.T * limits.multiplier[flows] / flow) @ slopes
        by_controls = products[:, self._states] @ self._of_states
        by_controls[:, self._of_x] += products[:, self._of_inputs]
        return by_controls

    def _in_master(self) -> tuple[np.ndarray, Cuts, Extras]:
        """The linear term by row, the cuts and the extras. A kink has the curvature of its unit's intact row."""
        at, rows, hinges, count = self._at, self._rows, self._hinges, len(self._rows.value)
        cut = np.append(np.arange(self.guards.stop, count), np.full(len(hinges.row), count))
        slopes = np.append(self._kinks.slope, hinges.sign * self._hinge_slopes)
        own = scattered(slopes, cut, np.append(self._kinks.row, hinges.row), (count + 1, len(at.values)))
        by_inputs = np.vstack([rows.by_inputs, self._of_folded])
        on_controls = -self._derivatives.gradients(own, np.zeros(count + 1, dtype=int))
        on_controls[:, self._of_x] += by_inputs[:, self._of_inputs]
        states = self._states[by_inputs[:, self._states].any(axis=0)]
        placed = scattered(1.0, np.arange(len(states)), self._inputs[states], (len(states), len(at.values)))
        on_states = sparse.csr_array(by_inputs[:, states]) @ placed

        linear = on_states[[count]].toarray()[0]
        linear[self._problem.x_rows] += on_controls[count]
        on_rows, on_controls = (own + on_states)[:count], on_controls[:count]
        constant = rows.value - on_rows @ at.values - on_controls @ self._problem.x_of(at.point)
        extras = Extras(*map(np.concatenate, zip(*self._extras, strict=True)))
        value, cut, column = map(np.concatenate, zip(*self._on_extras, strict=True))
        on_extras = scattered(value, cut, column, (count, len(extras.price)))
        return linear, Cuts(on_rows, on_controls, on_extras, constant, rows.price), extras

    def _stacked(self, by_inputs: list[np.ndarray]) -> np.ndarray:
        return np.vstack([np.zeros((0, len(self._inputs))), *by_inputs])


def _joined(parts: list[Kinks]) -> Kinks:
    return Kinks(*map(np.concatenate, zip(NO_KINKS, *parts, strict=True)))
