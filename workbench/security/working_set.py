"""The (outage, limit) pairs that a round of SCOPF keeps."""

from collections.abc import Sequence

import numpy as np

from workbench.engines.candidate import Candidate
from workbench.engines.options import Options
from workbench.model.model import Model
from workbench.model.pairs import Pairs, all_keys
from workbench.model.rows import Kind
from workbench.network.grid import Scenario
from workbench.security.screening import Findings, run_job, screening_job

# Where an outage has no power flow, the mildest weakening of its branches that has one stands in for it.
_SEVERITIES = 1 - 0.5 ** np.arange(8.0, 0.0, -1)
_RECOVERY_ATTEMPTS = 2
_FIRST_QUOTA = 2
_BINDING_DISTANCE = 1e-4
_LARGE_SET = 200  # outages


def near_margin(model: Model) -> np.ndarray:
    """How close to its limit, in per unit, a row must come to be worth a constraint before it is violated."""
    rows = model.rows
    rating = rows.physical(np.arange(len(rows)), np.min(rows.upper, axis=0))
    width = np.where(rows.kind == Kind.FLOW, rating, np.minimum(rows.upper[0] - rows.lower, 1.0))
    return 0.02 * width


class WorkingSet:
    """Scenarios are numbered from 1, in the order of `outages`. With `complete`, all of their limits are kept."""

    def __init__(self, model: Model, outages: Sequence[Scenario], options: Options, complete: bool) -> None:
        self.model, self.options, self.complete = model, options, complete
        self._outages = [Scenario(), *outages]
        self._stand_ins: dict[int, Scenario] = {}
        self._attempts = np.zeros(len(self._outages), dtype=int)
        self._quota = _FIRST_QUOTA
        self._retired: set[int] = set()
        self._n_rows = len(model.rows)
        self.surprise: np.ndarray = np.zeros(len(model.rows))  # by row, the violation that the last screen added
        self.dropped: set[int] = set()
        self.diverged: set[int] = set()  # at the last screen
        self._violation: np.ndarray = np.zeros(len(self._outages))  # each scenario's total at the last screen
        self.keys = all_keys(model, self._outages, self.active if complete else [])

    @property
    def active(self) -> np.ndarray:
        return np.setdiff1d(np.arange(1, len(self._outages)), list(self.dropped))

    def pairs(self) -> Pairs:
        scenarios = [self._stand_ins.get(number, outage) for number, outage in enumerate(self._outages)]
        sharing = [number for number in self.active if number not in self.diverged]
        return Pairs(self.model, scenarios, self.keys, sharing if self.options.slack_cost_all_scenarios else [])

    def _remove(self, numbers: Sequence[int] | np.ndarray) -> None:
        self.keys = self.keys[~np.isin(self.keys // self._n_rows, numbers)]

    def drop_worst(self) -> bool:
        """Drop the outages that diverge, and the worse half of those that are violated. Returns whether any is."""
        violated = np.argsort(-self._violation, kind="stable")[: np.count_nonzero(self._violation)]
        self.dropped |= self.diverged | set(violated[: max(1, len(violated) // 2)].tolist())
        self._remove(list(self.dropped))
        return bool(len(violated))

    def _screen(self, at: Candidate, scenarios: Sequence[Scenario]) -> Findings:
        job = screening_job(self.model, at.controls, at.state, scenarios, -near_margin(self.model), tol=1e-9)
        return run_job(job, self.options.n_jobs)

    def update(self, at: Candidate) -> bool:
        """Screen every outage at this point and take in what it violates. Returns whether the problem changed."""
        numbers, rows = self.active, self.model.rows
        found = self._screen(at, [self._outages[number] for number in numbers])
        changed = self._recover(at, numbers[~found.converged])
        keys = numbers[found.scenario] * self._n_rows + found.row
        excess = rows.excess(found.row, found.value, np.ones(len(keys)))
        violated = excess > self.options.feasibility_tol / 2
        self._violation = np.bincount(keys[violated] // self._n_rows, excess[violated], len(self._outages))
        known = np.isin(keys, self.keys)
        if self.complete:
            self.keys = np.union1d(self.keys, all_keys(self.model, self._outages, numbers[found.converged]))
            return changed or not known.all()

        # Rank the outages of each side of each limit, worst first.
        side = 2 * found.row + (found.value > rows.lower[found.row] + near_margin(self.model)[found.row])
        order = np.lexsort((-excess, side))
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order)) - np.searchsorted(side[order], side[order])
        kept_ahead = np.bincount(side[known & violated], minlength=2 * self._n_rows)[side]
        wanted = rank < kept_ahead + np.where(violated, self._quota, _FIRST_QUOTA)  # the quota grows every round
        if len(at.keys) > self._n_rows:
            self._quota = min(4 * self._quota, len(self._outages))

        self._retire_outages(keys[(rank < kept_ahead + 2 * _FIRST_QUOTA) | (excess > -_BINDING_DISTANCE)])
        self.keys = np.union1d(self.keys, keys[wanted])
        added = violated & wanted & ~known
        self.surprise = np.bincount(found.row[added], excess[added], self._n_rows)
        return changed or bool((violated & ~known).any())

    def _retire_outages(self, close: np.ndarray) -> None:
        """From a large set, remove the outages with no pair among `close`. Each leaves once, so there is no cycle."""
        kept = np.unique(self.keys // self._n_rows)
        if len(kept) > _LARGE_SET:
            idle = np.setdiff1d(kept, [*(close // self._n_rows), *self._retired, *self.diverged])
            self._retired.update(idle.tolist())
            self._remove(idle)

    def _recover(self, at: Candidate, diverged: np.ndarray) -> bool:
        """Hold the limits of a weakened stand-in for each diverged outage, which steers towards a solvable dispatch."""
        before, self._stand_ins = self._stand_ins, {}
        lost = bool(np.isin(self.keys // self._n_rows, diverged).any())
        self.diverged = set(diverged.tolist())
        self._remove(diverged)
        for number in diverged[self._attempts[diverged] < _RECOVERY_ATTEMPTS].tolist():
            ladder = [self._outages[number]._replace(severity=severity) for severity in _SEVERITIES]
            found = self._screen(at, ladder)
            rung = int(np.argmax(found.converged))
            closer = number in before and ladder[rung].severity > before[number].severity
            self._attempts[number] += not closer
            if found.converged[rung]:
                self._stand_ins[number] = ladder[rung]
                self.keys = np.union1d(self.keys, number * self._n_rows + found.row[found.scenario == rung])
        return bool(before or self._stand_ins or lost)
