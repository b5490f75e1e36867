"""The last diagnosis, for a grid so overloaded that no dispatch has a power flow.

Every limit is kept and the bus balances are elastic instead, so the solution shows which load cannot be served.
"""

import numpy as np

from workbench.engines.candidate import Candidate, Penalties
from workbench.engines.ipopt import run_ipopt
from workbench.engines.monitor import Monitor
from workbench.engines.options import Options
from workbench.formulations.full import FullProblem
from workbench.model.model import Model
from workbench.model.pairs import Pairs
from workbench.solving.start import first_guess

_CLEAR_SHORTFALL = 1e-3  # p.u.


def with_shortfall(model: Model, failed: Candidate, monitor: Monitor) -> Candidate:
    """The point of least unserved load if there is any; otherwise `failed` was the solver's own failure."""
    problem, start = FullProblem(Pairs(model), monitor.timings), first_guess(model, Options())
    balance = np.isinf(problem.limits.weight)
    prices = np.where(balance, Penalties().intact * model.typical_price, problem.limits.price)
    with monitor.off_the_record():
        solution = run_ipopt(problem, problem.variables(start.state, start.dispatch), prices, Options(), monitor)
    unserved = (problem.constraints(solution.x) - problem.limits.upper)[balance].reshape(-1, 2)
    if not solution.verdict.status.converged or np.abs(unserved).max() < _CLEAR_SHORTFALL:
        return failed
    total = float(np.abs(unserved).sum())
    return Candidate(
        *problem.controls_and_state(solution.x), *solution.verdict, intact_violation=total, unserved=unserved
    )
