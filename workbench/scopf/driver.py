"""The one driver: step, screen, select, reprice and drop, until nothing outside the master's problem objects.

A screen of every outage is the dearest step on a large grid. So it also picks out the *suspects*, the outages that use
up much of some limit's room, and the screens in between test only those.
"""

from typing import NamedTuple

import numpy as np

from workbench.engines.engine import FULL, NATIVE
from workbench.engines.native.barrier import FIRST_BARRIER
from workbench.engines.solution import Solution, Start, Status, Verdict
from workbench.model.model import OperatingPoint
from workbench.model.pairs import Pairs, PairSet
from workbench.outages.correction import Accuracy, Correction
from workbench.outages.screen import Screen
from workbench.powerflow.intact import VERIFICATION_TOL
from workbench.scopf.cuts import CLEARLY
from workbench.scopf.master import Context, Ended, Master, Pull, Step
from workbench.scopf.proximal import ProximalMaster
from workbench.scopf.restoring import restored
from workbench.scopf.schedule import Schedule, avoidable
from workbench.scopf.working_set import WorkingSet

_MOST_ROUNDS = 500  # dropping half of the outages at a time, the longest lists need under half of that
_MASTER_WORK, _SUBPROBLEM_WORK = 150, 20  # the power flows of outages that these solves are worth
_SUSPECT = 0.25  # of a limit's room in the intact grid; a redispatch seldom quadruples what an outage does
_STANDING = 0.01  # of the penalties; under this gap it is clear which limits stay violated at these prices
_NEGLIGIBLE = 1e-5  # of the merit; outages that add less are reported and count as gap, but get no further round
_MOST_REPRICINGS = 3  # each makes the prices ten times what the last solve without costs has shown to be enough

_ENDLESS = Verdict(Status.FAILED, f"The problem was still changing after {_MOST_ROUNDS} rounds.")
_UNCONFIRMED = Verdict(
    Status.FAILED, "Limits stay violated, but a solve without costs did not confirm that they cannot be met."
)


class Found(NamedTuple):
    """`screen` has every outage at the solution. It and `lagrangian` exist if the run converged."""

    solution: Solution
    master: str = ""
    gap: float = np.nan
    dropped: frozenset[int] = frozenset()
    screen: Screen | None = None
    lagrangian: Pairs | Pull | None = None
    corrections: dict[str, Correction] | None = None  # the latest, by label
    note: str = ""  # for the message, if this is not the run that was asked for


class Driver:
    """The `known` corrections are those to begin with, by label."""

    def __init__(self, context: Context, kind: type[Master], known: dict[str, Correction] | None = None) -> None:
        self._context, self._kind, self._options, self._monitor = context, kind, context.options, context.monitor
        screener, self._tolerance = context.screener, self._options.feasibility_tol / 2
        self._working = WorkingSet(screener, not self._options.uses_working_set, self._tolerance)
        self._working.corrections = screener.by_number(known or {})
        self._schedule, self._suspects = Schedule(context.screener), self._working.listed
        self._penalties = np.zeros(len(screener.scenarios))  # of each outage, when it was last solved
        self._of_redispatch = np.zeros(len(screener.scenarios))  # the part of those that is no violation
        self._merits: list[float] = []
        self._repricings, self._retried, self._restored = 0, set[int](), set[int]()

    def solve(self, start: Start) -> Found:
        working, scenarios = self._working, self._context.screener.scenarios
        self._start, self._master = start, self._kind(self._context, working, self._schedule, start)
        try:
            step, screen = self._minimize()
            solution = Solution(self._master.end, step.verdict or _ENDLESS, step.cost, step.violations)
            found = Found(solution, gap=step.gap, screen=screen, lagrangian=self._master.lagrangian())
        except Ended as ended:
            found = Found(Solution(self._master.end, ended.verdict))
        except KeyboardInterrupt:
            found = Found(Solution(self._master.end, self._monitor.interrupt()))
        corrections = {scenarios[number].label: each for number, each in working.corrections.items()}
        return found._replace(
            master=self._master.name, dropped=frozenset(working.dropped | working.hopeless), corrections=corrections
        )

    def _minimize(self) -> tuple[Step, Screen | None]:
        working, schedule, work = self._working, self._schedule, 0
        working.include(self._start.multipliers.pairs.scenario)
        needs_no_flows = self._context.route == FULL and working.complete and self._master.takes_single_limits
        if not needs_no_flows and (first := self._screen(working.listed, None, None)):
            self._select(first)
            self._note(Step(first.model.cost(first.values), np.zeros(1), np.nan, None))
        for _ in range(_MOST_ROUNDS):
            # 1. Let the master improve the dispatch for the working set.
            self._restore()
            step = self._unless_settled(self._master.step())
            self._note(step)
            if self._retry_lost():
                continue

            # 2. Screen, once the rounds have cost as much as that does. Go on if it finds more than the gap.
            work += len(working.numbers) + self._work(working.numbers) + _MASTER_WORK
            suspects = np.setdiff1d(self._suspects, list(working.hopeless)) if step.screen else working.listed
            is_due = step.taken and work >= self._work(np.setdiff1d(suspects, working.numbers))
            if step.screen and not (step.verdict or is_due):
                continue
            work, negligible = 0, _NEGLIGIBLE * step.merit * schedule.is_priced
            at = self._screen(suspects, step.screen, Accuracy.rough(schedule.prices))
            if self._select(at) > max(negligible, 0.0 if step.verdict else step.gap):
                continue

            # 3. Where hard limits stay violated, raise their price, ask whether costs are the cause, and drop outages.
            is_restoring = bool(working.diverged - working.hopeless)
            stands = bool(step.verdict) or (step.gap < _STANDING * step.violations.sum() and not is_restoring)
            may_rise = stands or self._master.takes_single_limits  # high on a central path, a rise costs few steps
            if (may_rise and schedule.raise_for(step.cost, step.violations)) or not stands:
                continue
            if (step.verdict or self._options.drop_insecure) and (self._costs_decided(step) or self._drop(step)):
                continue

            # 4. End if the master has, and a screen of every outage finds nothing new.
            if step.verdict:
                afresh = None if step.screen else at  # the master's own states are warm-started
                at = self._screen(
                    np.arange(1, len(step.penalties)), afresh, Accuracy.final(schedule.prices, self._tolerance)
                )
                if (missed := self._select(at)) <= negligible and not self._disagree(step.screen, at):
                    penalties = np.append(step.penalties[0], self._penalties[1:])
                    return step._replace(
                        penalties=penalties, gap=step.gap + missed, of_redispatch=self._of_redispatch
                    ), at
        raise Ended(_ENDLESS)

    def _unless_settled(self, step: Step) -> Step:
        """`stop_when_settled` for a master whose iterates are its rounds. Newton's engines apply it themselves."""
        if step.screen and step.taken and not step.screen.diverged:
            self._merits.append(step.cost + float(step.penalties.sum()))
            return step._replace(verdict=step.verdict or self._monitor.settled(self._merits))
        return step

    def _work(self, numbers: np.ndarray) -> int:
        """Of solving these outages, in power flows."""
        has_actions = (self._penalties[numbers] > 0) | np.isin(numbers, list(self._working.corrections))
        return len(numbers) + _SUBPROBLEM_WORK * self._options.needs_subproblems * int(has_actions.sum())

    def _note(self, step: Step) -> None:
        working, penalties = self._working, self._penalties
        if verdict := self._monitor.deadline():
            raise Ended(verdict)
        if len(penalties) == 1:  # a plain OPF has no rounds to show
            return
        if len(step.penalties) > 1:
            penalties[working.numbers] = step.penalties[working.numbers]
        if step.screen:
            self._of_redispatch[working.numbers] = step.screen.redispatch_costs(self._schedule.prices)[working.numbers]
            working.diverged = working.diverged - set(step.screen.numbers.tolist()) | step.screen.diverged
        penalties[list(working.dropped | working.hopeless)] = 0.0
        counts = int(np.count_nonzero(penalties > self._of_redispatch)), len(working.diverged), len(working.numbers)
        self._monitor.note_round(step.cost, float(step.penalties[0] + penalties.sum()), step.gap, counts, step.taken)

    def _screen(self, numbers: np.ndarray, done: Screen | None, accuracy: Accuracy | None) -> Screen | None:
        """`done` has outages that are solved at this dispatch. Without an `accuracy`, none gets new actions."""
        context, model, prices = self._context, self._context.model, self._schedule.prices
        point = context.solved(self._master.end.point) if len(context.screener.scenarios) > 1 else None
        if point is None:
            return None
        values, every_row = model.row_values(model.controls(point), point.state), np.arange(len(model.rows))
        room = np.nan_to_num(-model.rows.excess(every_row, values, np.ones(len(values))), posinf=0.0)
        margin, known = (1 - _SUSPECT) * np.maximum(room, 0.0), self._working.corrections
        others = np.setdiff1d(numbers, done.numbers) if done else numbers
        self._monitor.describe(f"Round {len(self._monitor.rounds)}, screening {len(others)} outages")
        with self._monitor.timings("screening"):
            at = context.screener.screen(point, others, VERIFICATION_TOL, margin, prices, accuracy, known)
        return at.joined(done.without_states()) if done else at

    def _select(self, at: Screen | None) -> float:
        """Returns the penalty that is new to the master. It is infinite if the master cannot know it."""
        if at is None:
            return 0.0
        working, before = self._working, self._working.numbers
        prices = self._schedule.prices
        self._penalties[at.numbers] = at.penalties(prices, self._tolerance)[at.numbers]
        self._of_redispatch[at.numbers] = at.redispatch_costs(prices)[at.numbers]
        self._penalties[list(working.dropped)] = self._of_redispatch[list(working.dropped)] = 0.0
        working.take_in(at, prices)
        if len(at.numbers) >= len(working.listed):
            self._suspects = np.union1d(at.scenario, [*at.diverged, *at.corrections]).astype(int)
        self._suspects = np.intersect1d(self._suspects, working.listed)
        if self._lost() or at.diverged & set(np.setdiff1d(working.numbers, before).tolist()):
            return np.inf
        if self._master.takes_single_limits:
            has_grown = working.complete and len(working.numbers) > len(before)
            return np.inf if has_grown else prices.of_power * float(working.added.sum())
        return float(self._penalties[np.setdiff1d(at.numbers, before)].sum())

    def _disagree(self, warm: Screen | None, cold: Screen | None) -> bool:
        """The state that counts is reached from the intact one. Where a master has another, it must start there too."""
        if warm is None or cold is None:
            return False
        extremes = cold.found.extremes[np.searchsorted(cold.numbers, warm.numbers), :2]
        differs = ~(np.abs(extremes - warm.found.extremes[:, :2]) < CLEARLY).all(axis=1) & warm.found.converged
        new = set(warm.numbers[differs].tolist()) - self._working.ambiguous - {*warm.corrections, *cold.corrections}
        self._working.ambiguous |= new
        return bool(new)

    def _begin_again(self, point: OperatingPoint) -> None:
        start = Start(point, barrier=FIRST_BARRIER * self._schedule.penalties.unit)
        self._master = self._kind(self._context, self._working, self._schedule, start)

    def _lost(self) -> set[int]:
        """The diverged outages that the master cannot go on with."""
        return set() if self._master.restores else self._working.diverged - self._working.hopeless

    def _restore(self) -> None:
        """Begin again where lost outages have a power flow, and hold their limits. Give up the others."""
        working, context = self._working, self._context
        while lost := self._lost():
            if again := lost & self._restored:  # its limits did not keep it from collapse, and would not next time
                self._retried |= again
                working.give_up(again)
                continue
            watched = lost | self._restored & set(working.numbers.tolist())
            at = restored(context, working, self._schedule, self._master.end.point, watched)
            found = lost & set(at.numbers.tolist()) if at else set()
            working.give_up(lost - found)
            if at and found:
                self._restored |= found
                without_near_limits = np.setdiff1d(at.numbers, at.scenario)
                working.pairs |= PairSet.of_outages(context.model, context.screener.scenarios, without_near_limits)
                working.pairs |= PairSet(at.scenario, at.row)
                self._start = Start(at.point)
                self._begin_again(at.point)
                self._select(self._screen(working.listed, None, None))

    def _retry_lost(self) -> bool:
        """An outage that lost its power flow unwatched, and could not be led back, is watched from the start."""
        working = self._working
        lost = working.hopeless - working.never_solved - self._retried
        if lost:
            self._retried |= lost
            working.hopeless -= lost
            working.include(np.array(list(lost)))
            self._begin_again(self._start.point)
        return bool(lost)

    def _drop(self, step: Step) -> bool:
        if not self._options.drop_insecure or step.penalties[0] or not step.violations.any():
            return False
        self._working.drop_worst(step.violations)
        self._schedule.reset()
        self._repricings = 0
        self._begin_again(self._master.end.point)
        return True

    def _costs_decided(self, step: Step) -> bool:
        """Whether hard limits stay violated that can be met without costs. If so, go on from there at higher prices."""
        options, context, schedule, end = self._options, self._context, self._schedule, self._master.end
        counted = slice(1) if step.penalties[0] or schedule.is_priced else slice(None)
        if not step.violations[counted].any():
            return False
        lumping = options.lumping if options.lumps and not options.lumps.adaptive else "none"
        kind = self._kind if self._master.takes_single_limits else ProximalMaster
        route = FULL if context.route == FULL and kind is not ProximalMaster else NATIVE
        free = context.without_costs(route, lumping=lumping, tol=1e-4)
        charge = max(step.penalties.sum(), schedule.penalties.unit)
        start = end._replace(barrier=1e-3 * charge / max(len(end.multipliers.pairs), 1))
        with self._monitor.off_the_record():
            master = kind(free, self._working, schedule, start)
            try:
                while not (least := master.step()).verdict and least.gap > 1e-3 * charge:
                    pass
            except Ended:
                raise Ended(self._monitor.deadline() or _UNCONFIRMED) from None
        if self._repricings == _MOST_REPRICINGS:
            if not least.violations[counted].any():
                raise Ended(_UNCONFIRMED)
            return False
        blur = max(step.gap, 1e-3 * schedule.prices.of_power)
        if saved := avoidable(step.violations[counted], least.violations[counted], blur):
            model, point = context.intact, master.end.point
            schedule.outweigh(model.cost(model.row_values(model.controls(point), point.state)) - step.cost, saved)
            self._repricings += 1
            self._begin_again(point)
        return bool(saved)
