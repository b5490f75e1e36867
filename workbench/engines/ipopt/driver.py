"""IPOPT on a program with elastic limits.

A limit with a finite price p becomes lower ≤ c(x) − t⁺ + t⁻ ≤ upper with t ≥ 0, and p·(t⁺ + t⁻) joins the objective.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple, Protocol

import numpy as np

from workbench.engines.monitor import Monitor
from workbench.engines.options import Options
from workbench.engines.solution import OPTIMAL, Status, Verdict
from workbench.model.limits import Limits, Sides
from workbench.model.model import Model, OperatingPoint
from workbench.support.errors import OptionError

_LONGEST_RESTORATION = 30  # iterations; after that, elastic limits find the least violation sooner
_STALL_WINDOW = 10  # iterates; L-BFGS can pause for several and then move on
_SMALL_GRADIENT = 1e-6  # below it, IPOPT's own tests are about to end the run
# A stalled run counts as acceptable only if it is this near an optimum, and its cost is settled to IPOPT's default tol.
_STALLED_CHANGE, _STALLED_GRADIENT, _STALLED_BARRIER = 1e-8, 1e-2, 1e-6

HOW_TO_INSTALL = (
    "It comes with `pip install cyipopt-wheels` where that has a build, and with `conda install -c conda-forge cyipopt`"
    " anywhere. The native engine, which is the default, works without it."
)


def ipopt_is_installed() -> bool:
    """Whether it can be imported. A build may be present whose libraries are not."""
    try:
        import_module("cyipopt")
    except ImportError:
        return False
    return True


class Diverged(Exception):
    """A program cannot be evaluated at this point, so the line search must backtrack."""


class Program(Protocol):
    model: Model
    lower: np.ndarray
    upper: np.ndarray
    limits: Limits

    @property
    def jacobian_structure(self) -> tuple[np.ndarray, ...]: ...
    @property
    def hessian_structure(self) -> tuple[np.ndarray, ...]: ...
    def operating_point(self, x: np.ndarray) -> OperatingPoint: ...
    def objective(self, x: np.ndarray) -> float: ...
    def gradient(self, x: np.ndarray) -> np.ndarray: ...
    def constraints(self, x: np.ndarray) -> np.ndarray: ...
    def jacobian(self, x: np.ndarray) -> np.ndarray: ...
    def hessian(self, x: np.ndarray, y: np.ndarray, objective_factor: float) -> np.ndarray: ...


class Ending(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    bound_multipliers: np.ndarray
    verdict: Verdict
    iterate: tuple[np.ndarray, ...] = ()  # IPOPT's own, primal and dual, from which a like program can resume
    gap: float = 0.0  # the duality gap


def _complementarity(values: np.ndarray, multipliers: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    """Each multiplier times the distance from its bound, the upper one if it is positive. IPOPT may step past it."""
    distance = np.where(multipliers > 0, upper, lower) - values
    return float(np.maximum(multipliers * np.where(np.isfinite(distance), distance, 0.0), 0.0).sum())


class _Callbacks:
    """The methods that cyipopt calls."""

    def __init__(self, program: Program, prices: np.ndarray, x: np.ndarray, monitor: Monitor, patient: bool) -> None:
        self.program, self.monitor, self.patient = program, monitor, patient
        limits = program.limits
        sides = Sides(limits.lower, limits.upper, np.isfinite(prices))
        self.n, self.relaxed, self.sign = len(x), sides.index, -sides.sign
        self.price = prices[self.relaxed]
        self.hinge_price = np.where(np.isfinite(limits.price[self.relaxed]), self.price, 0.0)
        self.iterate = np.append(x, np.maximum(sides.excess(program.constraints(x)), 0))
        self.verdict: Verdict | None = None
        self._restoring = 0
        self._objectives: list[float] = []

    def _backtrack_on_divergence(self, function: Callable[[np.ndarray], Any], x: np.ndarray) -> Any:
        from cyipopt import CyIpoptEvaluationError

        try:
            return function(x[: self.n])
        except Diverged:
            raise CyIpoptEvaluationError from None

    def objective(self, x: np.ndarray) -> float:
        return self._backtrack_on_divergence(self.program.objective, x) + self.price @ x[self.n :]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        if not len(self.program.limits.lower):
            self.iterate = x.copy()
        return np.append(self._backtrack_on_divergence(self.program.gradient, x), self.price)

    def constraints(self, x: np.ndarray) -> np.ndarray:
        values = self._backtrack_on_divergence(self.program.constraints, x)
        return values + np.bincount(self.relaxed, self.sign * x[self.n :], len(values))

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = self.program.jacobian_structure
        return np.append(rows, self.relaxed), np.append(columns, self.n + np.arange(len(self.relaxed)))

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        values = np.append(self._backtrack_on_divergence(self.program.jacobian, x), self.sign)
        self.iterate = x.copy()  # IPOPT differentiates at the points that it accepts
        return values

    def intermediate(
        self, restoring: int, _: int, __: float, primal: float, dual: float, mu: float, *rest: float
    ) -> bool:
        x = self.iterate
        cost = self.program.objective(x[: self.n]) + self.hinge_price @ x[self.n :]
        self.verdict = self.monitor.record(cost, primal, dual, mu, rest[3], self.point)
        self._restoring += restoring
        if not self.verdict and not self.patient and self._restoring > _LONGEST_RESTORATION:
            self.verdict = Verdict(Status.FAILED, "IPOPT found no way back to feasibility.")
        self._objectives.append(np.nan if restoring else cost + (self.price - self.hinge_price) @ x[self.n :])
        if (
            not self.verdict
            and _SMALL_GRADIENT < dual <= _STALLED_GRADIENT
            and mu <= _STALLED_BARRIER
            and self._has_stalled()
        ):
            self.verdict = Verdict(Status.ACCEPTABLE, "The objective has settled, short of the gradient tolerance.")
        return self.verdict is None

    def point(self) -> tuple[Model, OperatingPoint]:
        return self.program.model, self.program.operating_point(self.iterate[: self.n])

    def _has_stalled(self) -> bool:
        """In a flat valley, or with L-BFGS, the gradient can take hundreds of iterations more than the objective."""
        recent = self._objectives[-_STALL_WINDOW:]
        if len(recent) < _STALL_WINDOW or not np.ptp(recent) <= _STALLED_CHANGE * abs(recent[-1]):
            return False
        violation = self.program.limits.excess(self.constraints(self.iterate)).max(initial=0.0)
        return violation <= self.monitor.options.feasibility_tol / 10


class _ExactCallbacks(_Callbacks):
    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        return self.program.hessian_structure

    def hessian(self, x: np.ndarray, y: np.ndarray, objective_factor: float) -> np.ndarray:
        return self._backtrack_on_divergence(lambda x: self.program.hessian(x, y, objective_factor), x)


def _settings(options: Options) -> dict[str, Any]:
    exact = options.hessian == "exact"
    settings: dict[str, Any] = {
        "sb": "yes",
        "print_level": 0,
        "option_file_name": "",
        "max_iter": 2**30,  # the monitor counts
        "tol": options.tol or (1e-8 if exact else 1e-6),
        # Mismatches add up in the slack's power, and clipping a voltage would shift reactive powers.
        "constr_viol_tol": options.feasibility_tol / 100,
        "acceptable_constr_viol_tol": options.feasibility_tol / 10,
        "honor_original_bounds": "no",
        "mu_strategy": options.barrier,
        # Approximate minimum fill without a column permutation: three times as fast as MUMPS's choice on SCOPF.
        "mumps_pivot_order": 2,
        "mumps_permuting_scaling": 0,
    }
    if options.tol:
        settings["compl_inf_tol"] = max(options.tol, 1e-4)
    if options.barrier_init:
        settings["mu_init"] = options.barrier_init
    if not exact:
        settings |= {
            "hessian_approximation": "limited-memory",
            "limited_memory_max_history": options.bfgs_history,
            "acceptable_tol": 1e-3,
        }
    return settings


def _add_option(problem: Any, name: str, value: Any) -> None:
    """IPOPT is strict about types: it wants 1.0 for a real option and "yes" for True."""
    if isinstance(value, bool):
        value = "yes" if value else "no"
    for spelling in (value, float(value)) if isinstance(value, int) else (value,):
        try:
            return problem.add_option(name, spelling)
        except (TypeError, ValueError):
            continue
    raise OptionError(f"IPOPT does not accept the option {name}={value!r}.")


_VERDICTS = {
    0: OPTIMAL,
    1: Verdict(Status.ACCEPTABLE, "Converged to IPOPT's acceptable level, short of the tolerance."),
    -1: Verdict(Status.ITERATION_LIMIT, "Stopped by IPOPT's max_iter before convergence."),
    -4: Verdict(Status.TIME_LIMIT, "Stopped by IPOPT's max_cpu_time before convergence."),
    -5: Verdict(Status.TIME_LIMIT, "Stopped by IPOPT's max_wall_time before convergence."),
}


def run_ipopt(
    program: Program,
    x: np.ndarray,
    prices: np.ndarray,
    options: Options,
    monitor: Monitor,
    resumed: tuple[np.ndarray, ...] = (),
    patient: bool = False,
    **settings: Any,
) -> Ending:
    """Limits with an infinite price are hard. If there are any, only a `patient` run looks long for feasibility."""
    import cyipopt

    limits = program.limits
    patient = patient or not (np.isinf(prices) & np.isfinite(limits.weight)).any()
    callbacks = (_ExactCallbacks if options.hessian == "exact" else _Callbacks)(program, prices, x, monitor, patient)
    n, slacks = len(x), len(callbacks.relaxed)
    lower, upper = np.append(program.lower, np.zeros(slacks)), np.append(program.upper, np.full(slacks, np.inf))
    monitor.begin_round()
    if not n + slacks:  # a feeder with one source at a fixed voltage has nothing to choose
        violation = limits.violation(program.constraints(x)).max(initial=0.0)
        monitor.record(program.objective(x), violation, 0.0, 0.0, 0.0, callbacks.point)
        verdict = OPTIMAL if violation <= options.feasibility_tol else Verdict(Status.FAILED, "No control is free.")
        return Ending(x, np.zeros(len(limits.lower)), x, verdict)
    problem = cyipopt.Problem(n + slacks, len(limits.lower), callbacks, lower, upper, limits.lower, limits.upper)
    for name, value in (_settings(options) | settings | dict(options.ipopt_options or {})).items():
        _add_option(problem, name, value)

    try:
        with monitor.timings("kkt"):
            final, info = problem.solve(*resumed or [callbacks.iterate.copy()])
    except KeyboardInterrupt:
        return Ending(callbacks.iterate[:n], np.zeros(len(limits.lower)), np.zeros(n), monitor.interrupt())
    finally:
        problem.close()
    failure = Verdict(Status.FAILED, f"IPOPT stopped: {info['status_msg'].decode().strip()}")
    verdict = callbacks.verdict or _VERDICTS.get(info["status"], failure)
    final = final if verdict.status.converged else callbacks.iterate
    y, at_lower, at_upper = info["mult_g"], info["mult_x_L"], info["mult_x_U"]
    gap = _complementarity(info["g"], y, limits.lower, limits.upper)
    gap += _complementarity(final, at_upper, lower, upper) + _complementarity(final, -at_lower, lower, upper)
    return Ending(final[:n], y, (at_upper - at_lower)[:n], verdict, (final, y, at_lower, at_upper), gap)
