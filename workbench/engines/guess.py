"""First guesses of the operating point. They need not solve the power flow."""

import numpy as np

from workbench.casefiles.loads import drawn_load
from workbench.engines.options import Options
from workbench.model.model import Model, OperatingPoint
from workbench.network.linear import dc_state, unstressed_magnitudes
from workbench.powerflow.intact import largest_mismatch
from workbench.powerflow.roots import DOUBTFUL_ANGLE, widest_angle

_PUSH = 0.01  # of a control's range: IPOPT's own distance from the bounds
_LOSSES = 0.02  # of the load; typical of a transmission grid
_LARGE_MISMATCH = 10.0  # p.u.; rounded voltages in a solved file leave far less
_WIDEST_RANGE = 10.0  # p.u.; stands in for the range of an unlimited control


def perturbed(model: Model, point: OperatingPoint, options: Options) -> OperatingPoint:
    """`point` with its controls moved at random as the options ask, and inside their bounds."""
    span = np.minimum(model.upper - model.lower, _WIDEST_RANGE)
    noise = options.perturbation * span * np.random.default_rng(options.seed).uniform(-1, 1, len(span))
    return model.with_controls(point, model.inside(model.controls(point) + noise, _PUSH))


def _file_point(model: Model) -> OperatingPoint:
    network = model.network
    dispatch = model.dispatch.variables(network.gen_power("pg", "qg"))
    return OperatingPoint(network.unwound(network.file_state()), dispatch, model.grid.settings.value)


def neutral_guess(model: Model, options: Options) -> OperatingPoint:
    """Balanced generation, its DC angles, and magnitudes that follow the taps."""
    given = _file_point(model)
    network = model.network.at(perturbed(model, given, Options()).settings)
    state = np.column_stack([np.zeros(network.n_bus), unstressed_magnitudes(network)])
    point = given._replace(state=state)
    drawn = drawn_load(network.case, "pd")[network.bus_rows] + network.bus("gs")
    load = np.bincount(network.island, drawn) / network.case.base_mva
    lossless = rebalanced(model, model.controls(point), load)
    state[:, 0] = dc_state(network, model.held, model.setpoints(lossless))[:, 0]
    point = model.with_controls(point, rebalanced(model, model.controls(point), (1 + _LOSSES) * load))
    return perturbed(model, point, options)


def first_guess(model: Model, options: Options) -> OperatingPoint:
    """The file's operating point or, if that is far from balance or ignores a phase shift, a neutral one."""
    given = perturbed(model, _file_point(model), Options())
    network = model.network.at(given.settings)
    mismatch, widest = largest_mismatch(model, given), widest_angle(network, given.state)
    if widest > DOUBTFUL_ANGLE or mismatch > _LARGE_MISMATCH:
        neutral = neutral_guess(model, Options())
        untwisted = widest > max(DOUBTFUL_ANGLE, 2 * widest_angle(network, neutral.state))
        if untwisted or largest_mismatch(model, neutral) < mismatch:
            return neutral_guess(model, options) if options.perturbation else neutral
    return perturbed(model, _file_point(model), options)


def rebalanced(model: Model, controls: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """Meet each island's `demand` by moving all units alike towards their limits."""
    network, dispatch = model.network, model.dispatch
    island, n_gen = network.island[network.gen_bus], network.n_gen
    reach = np.abs(demand).sum() + 1
    lower, upper = np.clip([dispatch.lower[:n_gen], dispatch.upper[:n_gen]], -reach, reach)
    variables = np.zeros(len(model.rows))
    variables[model.control_rows] = controls
    pg = variables[network.n_bus :][:n_gen]
    slack = network.slack_gens
    pg[slack] = np.clip(network.gen_power("pg", "qg")[slack, 0], lower[slack], upper[slack])
    shortfall = demand - np.bincount(island, pg)
    room = np.where(shortfall[island] > 0, upper - pg, pg - lower)
    pg += room * np.clip(shortfall / np.maximum(np.bincount(island, room), 1e-12), -1, 1)[island]
    return model.inside(variables[model.control_rows], _PUSH)
