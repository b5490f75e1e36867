"""The post-outage pairs that a round of SCOPF keeps."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from workbench.engines.options import Options
from workbench.model.model import Model, OperatingPoint
from workbench.model.pairs import Pairs, PairSet
from workbench.model.rows import Kind
from workbench.model.scenario import Scenario
from workbench.security.screening import Findings, run_job, screening_job

# Where an outage has no power flow, the mildest weakening of its branches that has one stands in for it.
_SEVERITIES = 1 - 0.5 ** np.arange(8.0, 0.0, -1)
_RECOVERY_ATTEMPTS = 2  # rounds that bring a diverged outage no closer, before it is given up
_FIRST_QUOTA = 2  # outages for each limit: the worst, and the one most likely to take its place
_NEAR = 0.02  # of a rating or range; about what one round moves a row
PUSHES_AWAY = 10.0  # a row further from its limit than this many of the outage's pushes is in no danger from it
BINDING_DISTANCE = 1e-4  # p.u.; an interior point keeps a binding limit closer than this
_LARGE_SET = 200  # outages; with fewer, their power flows are a small part of an iteration
SCREENING_TOL = 1e-9  # p.u.; a thousandth of the default feasibility tolerance


def near_margin(model: Model) -> np.ndarray:
    """How close to its limit, in per unit, a row must come to be worth a constraint before it is violated."""
    rows = model.rows
    rating = rows.physical(np.arange(len(rows)), np.min(rows.upper, axis=0))
    width = np.where(rows.kind == Kind.FLOW, rating, np.minimum(rows.upper[0] - rows.lower[0], 1.0))
    return _NEAR * width


def watched_margin(model: Model) -> np.ndarray:
    """The same for a search, whose steps are longer: a tenth of a rating or range."""
    return 5 * near_margin(model)


def worse_half(violation: np.ndarray) -> set[int]:
    """Of the scenarios that have a violation. The others may only be victims of the compromise."""
    violated = np.argsort(-violation, kind="stable")[: np.count_nonzero(violation)]
    return set(violated[: max(1, len(violated) // 2)].tolist())


class WorkingSet:
    """Scenarios are numbered from 1, in the order of `outages`. A `complete` set keeps all of their limits."""

    def __init__(self, model: Model, outages: Sequence[Scenario], options: Options) -> None:
        self.model, self.options, self.complete = model, options, not options.uses_working_set
        self.scenarios = [Scenario(), *outages]
        self.dropped: set[int] = set()
        self.diverged: set[int] = set()  # at the last screen
        self.added_violation: np.ndarray = np.zeros(len(model.rows))  # by row, in the pairs that the last screen added
        self.kept = PairSet.of_outages(model, self.scenarios, self._active if self.complete else [])
        self._violation: np.ndarray = np.zeros(len(self.scenarios))  # each scenario's total at the last screen
        self._stand_ins: dict[int, Scenario] = {}
        self._attempts = np.zeros(len(self.scenarios), dtype=int)
        self._quota = _FIRST_QUOTA
        self._retired: set[int] = set()

    @property
    def _active(self) -> np.ndarray:
        return np.setdiff1d(np.arange(1, len(self.scenarios)), list(self.dropped))

    def pairs(self, with_costs: bool = True) -> Pairs:
        scenarios = [self._stand_ins.get(number, scenario) for number, scenario in enumerate(self.scenarios)]
        averaged = self.options.slack_cost_all_scenarios and with_costs
        sharing = [number for number in self._active if number not in self.diverged] if averaged else []
        return Pairs(self.model, scenarios, self.kept, sharing, with_costs)

    def drop_worst(self) -> bool:
        """Drop the outages that diverge or, if none does, the worst violated. Returns whether to solve again."""
        violated = worse_half(self._violation)
        self.dropped |= self.diverged or violated
        self.diverged, self.kept = set(), self.kept.without_scenarios(list(self.dropped))
        return bool(violated)

    def _screen(self, at: OperatingPoint, scenarios: Sequence[Scenario]) -> Findings:
        job = screening_job(self.model, at, scenarios, -near_margin(self.model), SCREENING_TOL)
        return run_job(job, self.options.n_jobs)

    def update(self, at: OperatingPoint) -> bool:
        """Screen every outage at this point and take in what it violates. Returns whether the problem changed."""
        numbers, rows = self._active, self.model.rows
        had_pairs = bool(len(self.kept))
        found = self._screen(at, [self.scenarios[number] for number in numbers])
        changed = self._recover(at, numbers[~found.converged])
        number = numbers[found.scenario]
        excess = found.excess
        violated = excess > self.options.feasibility_tol / 2
        self._violation = np.bincount(number[violated], excess[violated], len(self.scenarios))
        known = self.kept.find(number, found.row) >= 0
        if self.complete:
            self.kept |= PairSet.of_outages(self.model, self.scenarios, numbers[found.converged])
            return changed or not known.all()

        # Rank the outages of each side of each limit, worst first.
        side = 2 * found.row + found.upper
        order = np.lexsort((-excess, side))
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order)) - np.searchsorted(side[order], side[order])
        kept_ahead = np.bincount(side[known & violated], minlength=2 * len(rows))[side]
        wanted = rank < kept_ahead + np.where(violated, self._quota, _FIRST_QUOTA)
        wanted &= violated | self._is_pushed_near(at, found)
        if had_pairs:  # a limit that many outages violate must not take as many rounds
            self._quota = min(4 * self._quota, len(self.scenarios))

        self._retire_outages(number[(rank < kept_ahead + 2 * _FIRST_QUOTA) | (excess > -BINDING_DISTANCE)])
        self.kept |= PairSet(number[wanted], found.row[wanted])
        added = violated & wanted & ~known
        self.added_violation = np.bincount(found.row[added], excess[added], len(rows))
        return changed or bool((violated & ~known).any())

    def _is_pushed_near(self, at: OperatingPoint, found: Findings) -> np.ndarray:
        """Whether it is the outage that takes a row near its limit. If not, the intact grid's own limit holds it."""
        model, excess = self.model, found.excess
        intact = model.row_values(model.controls(at), at.state)[found.row]
        push = excess - model.rows.excess(found.row, intact, np.ones(len(intact)))
        return (push > self.options.feasibility_tol / 2) & (-excess < PUSHES_AWAY * push)

    def _retire_outages(self, close: np.ndarray) -> None:
        """From a large set, remove the outages that are not among `close`. Each leaves once, so there is no cycle."""
        kept = np.unique(self.kept.scenario)
        if len(kept) > _LARGE_SET:
            idle = np.setdiff1d(kept, [*close, *self._retired, *self.diverged])
            self._retired.update(idle.tolist())
            self.kept = self.kept.without_scenarios(idle)

    def _recover(self, at: OperatingPoint, diverged: np.ndarray) -> bool:
        """Hold the limits of a weakened stand-in for each diverged outage, which steers towards a solvable dispatch."""
        before, self._stand_ins = self._stand_ins, {}
        lost = bool(np.isin(self.kept.scenario, diverged).any())
        self.diverged, self.kept = set(diverged.tolist()), self.kept.without_scenarios(diverged)
        for number in diverged[self._attempts[diverged] < _RECOVERY_ATTEMPTS].tolist():
            ladder = [self.scenarios[number].weakened(severity) for severity in _SEVERITIES]
            found = self._screen(at, ladder)
            rung = int(np.argmax(found.converged))
            closer = number in before and ladder[rung].severity > before[number].severity
            self._attempts[number] += not closer
            if found.converged[rung]:
                self._stand_ins[number] = ladder[rung]
                self.kept |= PairSet(number, found.row[found.scenario == rung])
        return bool(before or self._stand_ins or lost)

    def forget_attempts(self) -> None:
        self._attempts = np.zeros_like(self._attempts)

    def with_fresh_attempts(self, at: OperatingPoint, alone: bool) -> "WorkingSet":
        """A copy in which the outages that were given up as diverged have stand-ins again, `alone` or with the rest."""
        trial = copy(self)
        trial.kept = PairSet() if alone else self.kept
        trial.forget_attempts()
        trial._recover(at, np.array(sorted(self.diverged), dtype=int))
        return trial

    def steer_towards_diverged(self, at: OperatingPoint) -> bool:
        """Try the diverged outages alone at a new point. Returns whether all still diverge, and some came closer."""
        numbers, before = np.array(sorted(self.diverged), dtype=int), self._stand_ins
        if not len(numbers):
            return False
        solved = self._screen(at, [self.scenarios[number] for number in numbers]).converged
        self._recover(at, numbers[~solved])
        closer = (
            number in before and own.severity > before[number].severity for number, own in self._stand_ins.items()
        )
        return not solved.any() and any(closer)
