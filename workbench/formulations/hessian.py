"""The reduced Hessian as a dense matrix, the sum over scenarios of Zᵀ·(W + BᵀDB)·Z.

Z is the state's derivative by the controls, W the Lagrangian's Hessian by the state, and B the rows' Jacobian by the
state. Only lower triangles are computed; the rest of each matrix is meaningless.
"""

import numpy as np
from scipy.linalg.blas import dsyrk

from workbench.adjoint.scenarios import add_own_reductions
from workbench.formulations.derivatives import Derivatives, SecondOrder
from workbench.support.compiled import LANES
from workbench.support.matrices import scale_rows
from workbench.support.parallel import in_threads, spans


def exact_hessian(at: Derivatives, objective_factor: float, y: np.ndarray) -> np.ndarray:
    """∇²(objective_factor·f + y·c)."""
    with at.problem.timings("hessian"):
        by_controls = dense_hessian(at, at.second_order(objective_factor, y), np.zeros(0, dtype=int))
        return np.pad(by_controls, (0, len(at.point.x) - len(by_controls)))


def dense_hessian(at: Derivatives, parts: SecondOrder, sharing: np.ndarray) -> np.ndarray:
    """The scenarios in `sharing` are reduced through the intact grid's Z, which is approximate."""
    scenario = at.problem.pairs.scenario
    out = np.zeros((len(at.problem.free),) * 2)
    for rows, gamma in parts.outer:
        _add_outer(out, rows, gamma)
    with_diagonal = np.union1d([0], scenario[parts.diagonal != 0])
    others = np.setdiff1d(scenario[parts.weights != 0], with_diagonal)
    _add_own_reductions(at, out, parts.weights, np.setdiff1d(others, sharing))
    shared = at.lagrangians(parts.weights, np.intersect1d(others, sharing))[1]
    for number in with_diagonal:
        _add_scenario(at, out, number, parts, shared if number == 0 else 0.0)
    return out


def sharing_error(at: Derivatives, weights: np.ndarray, scenarios: np.ndarray) -> np.ndarray:
    """What `dense_hessian` misses when these scenarios share the intact grid's Z."""
    out = np.zeros((len(at.problem.free),) * 2)
    _add_own_reductions(at, out, weights, scenarios)
    shared = at.problem.model.by_state(at.lagrangians(weights, scenarios)[1])
    at.intact.add_reduction(-shared, out, at.problem.flows.n_jobs)
    return out


def reduction_seconds(at: Derivatives) -> float:
    """Roughly what one outage's own reduction costs."""
    return (8 + len(at.problem.free) / 4) * at.problem.model.grid.sweep_seconds


def _add_own_reductions(at: Derivatives, out: np.ndarray, weights: np.ndarray, scenarios: np.ndarray) -> None:
    if len(scenarios):
        arguments = (at.batch, at.point.states, weights, scenarios, at.problem.places, out)
        in_threads(
            lambda first, last: add_own_reductions(*arguments, first, last),
            spans(len(out), LANES * max(8, -(-len(out) // (2 * LANES)))),
            at.problem.flows.n_jobs,
            len(scenarios) * reduction_seconds(at),
        )


def _add_scenario(
    at: Derivatives, out: np.ndarray, scenario: int, parts: SecondOrder, shared: np.ndarray | float
) -> None:
    """Add Zᵀ(W + BᵀDB)Z, and the terms of rows that hold controls."""
    problem = at.problem
    linear = at.intact if scenario == 0 else at.linearization(scenario)
    own = slice(*problem.pairs.start[scenario : scenario + 2])
    on_outputs, on_x, d = problem.on_outputs[own], problem.on_x[own], parts.diagonal[own]
    curvature = problem.model.by_state(linear.curvature(parts.weights[own] @ on_outputs) + shared)
    by_state = on_outputs @ linear.slopes
    linear.add_reduction(curvature + by_state.T.tocsr() @ scale_rows(by_state, d), out, problem.flows.n_jobs)

    scaled = scale_rows(on_x, d)
    direct = (on_x.T @ scaled).tocoo()
    out[direct.row, direct.col] += direct.data
    mixed = np.flatnonzero((np.diff(on_x.indptr) > 0) & (np.diff(on_outputs.indptr) > 0) & (d != 0))
    if len(mixed):
        scaled = scaled[mixed]
        touched = np.unique(scaled.indices)
        cross = scaled[:, touched].T @ linear.gradients(on_outputs[mixed])
        out[touched] += cross
        out[:, touched] += cross.T


def _add_outer(out: np.ndarray, rows: np.ndarray, gamma: np.ndarray) -> None:
    """Add rowsᵀ·diag(gamma)·rows in place."""
    for sign in (1.0, -1.0):
        chosen = sign * gamma > 0
        if chosen.any() and out.size:
            scaled = rows[chosen]
            scaled *= np.sqrt(sign * gamma[chosen])[:, None]
            dsyrk(sign, scaled.T, beta=1.0, c=out.T, lower=False, overwrite_c=True)
