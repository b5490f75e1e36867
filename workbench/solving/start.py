"""Starting points."""

from dataclasses import replace

import numpy as np

from workbench.engines.candidate import Candidate
from workbench.engines.ipopt_engines import solve_full
from workbench.engines.monitor import Monitor
from workbench.engines.options import Options
from workbench.model.model import Model
from workbench.model.pairs import Pairs
from workbench.powerflow.decoupled import dc_state, unstressed_magnitudes
from workbench.powerflow.newton import solve_intact
from workbench.security.screening import intact_state, row_values

_PUSH = 0.01
_REBALANCING_PASSES = 3
_LOSSES = 0.02
_LARGE_MISMATCH = 10.0


def _span(model: Model) -> np.ndarray:
    return np.minimum(model.upper - model.lower, 10.0)


def inside(model: Model, controls: np.ndarray, share: float = _PUSH) -> np.ndarray:
    """The nearest controls that keep `share` of their range away from each bound."""
    margin = share * np.minimum(_span(model), 1.0)
    return np.clip(controls, model.lower + margin, model.upper - margin)


def _guess(model: Model, controls: np.ndarray, state: np.ndarray) -> Candidate:
    network = model.network
    variables = np.concatenate([state[:, 1], model.dispatch.variables(network.gen_power("pg", "qg"))])
    variables[model.control_rows] = controls
    vm, dispatch = np.split(variables, [network.n_bus])
    return Candidate(controls, np.column_stack([state[:, 0], vm]), dispatch=dispatch)


def _mismatch(model: Model, start: Candidate) -> float:
    return solve_intact(model.grid, model.held, model.setpoints(start.controls), start.state, np.inf, 0)[1].mismatch


def _neutral_guess(model: Model) -> Candidate:
    """Balanced generation, its DC angles, and magnitudes that follow the taps."""
    network = model.network
    state = np.column_stack([np.zeros(network.n_bus), unstressed_magnitudes(network)])
    load = np.bincount(network.island, network.bus("pd") + network.bus("gs")) / network.case.base_mva
    controls = model.controls(state, network.gen_power("pg", "qg"))
    state[:, 0] = dc_state(network, model.held, model.setpoints(_rebalanced(model, controls, load)))[:, 0]
    return _guess(model, _rebalanced(model, controls, (1 + _LOSSES) * load), state)


def first_guess(model: Model, options: Options) -> Candidate:
    """The file's operating point or, if that is far from balance, a neutral one; perturbed as the options ask."""
    state = model.network.file_state()
    guess = _guess(model, inside(model, model.controls(state, model.network.gen_power("pg", "qg"))), state)
    if _mismatch(model, guess) > _LARGE_MISMATCH:
        guess = min(guess, _neutral_guess(model), key=lambda start: _mismatch(model, start))
    noise = np.random.default_rng(options.seed).uniform(-1, 1, len(guess.controls))
    return _guess(model, inside(model, guess.controls + options.perturbation * noise * _span(model)), guess.state)


def _rebalanced(model: Model, controls: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """Meet each island's `demand` by moving all units alike towards their limits."""
    network, dispatch = model.network, model.dispatch
    island, n_gen = network.island[network.gen_bus], network.n_gen
    reach = np.abs(demand).sum() + 1
    lower, upper = np.clip([dispatch.lower[:n_gen], dispatch.upper[:n_gen]], -reach, reach)
    variables = np.zeros(network.n_bus + len(dispatch.gen))
    variables[model.control_rows] = controls
    pg = variables[network.n_bus :][:n_gen]
    slack = network.slack_gens
    pg[slack] = np.clip(network.gen_power("pg", "qg")[slack, 0], lower[slack], upper[slack])
    shortfall = demand - np.bincount(island, pg)
    room = np.where(shortfall[island] > 0, upper - pg, pg - lower)
    pg += room * np.clip(shortfall / np.maximum(np.bincount(island, room), 1e-12), -1, 1)[island]
    return inside(model, variables[model.control_rows])


def _balanced_flow(model: Model, start: Candidate) -> Candidate | None:
    """A power flow near `start` in which the slack need not make up for the whole grid."""
    network = model.network
    for guess in (start, None):
        guess = guess or _neutral_guess(model)
        controls, state = guess.controls, intact_state(model, guess.controls, guess.state)
        if state is not None:
            break
    if state is None:
        return None
    slack, dispatch = network.slack_gens, model.dispatch
    for _ in range(_REBALANCING_PASSES):
        pg = row_values(model, controls, state)[model.dispatch_rows[: network.n_gen]]
        if ((dispatch.lower[slack] <= pg[slack]) & (pg[slack] <= dispatch.upper[slack])).all():
            break
        moved = _rebalanced(model, controls, np.bincount(network.island[network.gen_bus], pg))
        solved = intact_state(model, moved, state)
        if solved is None:
            break
        controls, state = moved, solved
    return Candidate(controls, state)


def solved_start(model: Model, start: Candidate, monitor: Monitor) -> Candidate:
    """A start whose power flow converges, if one can be found; else `start`.

    The last resort is a loose full-space solve that stops at a large barrier parameter, well inside the limits.
    """
    if flow := _balanced_flow(model, start):
        return flow
    with monitor.off_the_record():
        loose = Options(tol=1.0, feasibility_tol=1e-1, barrier="monotone", barrier_init=1.0)
        point = solve_full(Pairs(model), start, None, loose, monitor, mu_target=1.0, max_iter=100, dual_inf_tol=1e3)
    controls = inside(model, point.controls, 1e-6)
    state = intact_state(model, controls, point.state)
    return replace(start, dispatch=None) if state is None else Candidate(controls, state)
