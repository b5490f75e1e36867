"""Every derivative against central differences, on a grid with every quirk."""

import numpy as np
import pytest
from scipy import sparse
from support import edited, grid

import workbench as wb
from workbench.formulations.derivatives import Derivatives
from workbench.formulations.full import FullProblem
from workbench.formulations.reduced import FlowSettings, ReducedProblem
from workbench.model.model import Model
from workbench.model.pairs import Pairs, all_keys
from workbench.network.grid import Scenario
from workbench.network.network import Network
from workbench.solving.start import first_guess
from workbench.support.timings import Timings

STEP = 1e-6
EVERYTHING = ("flow", "voltage", "reactive")


def quirky():
    """Shifters, parallels, shared buses, angle limits, a capability curve, cubic and reactive costs, and ZIP loads."""
    shared = grid("shared_buses")
    cubic = np.insert(shared.gencost, 4, 1e-4, axis=1) + np.eye(1, 8, 3)
    reactive = np.array([[2, 0, 0, 3, price, 0.1, 0, 0] for price in (0.03, 0.01, 0.05, 0.02, 0.04)])
    case = shared.replace(branch=grid("shifters_and_parallels").branch, gencost=np.vstack([cubic, reactive]))
    case = edited(case, "branch", 2, angmin=-10, angmax=10)
    case = edited(case, "gen", 0, pc1=0, pc2=240, qc1min=-60, qc1max=110, qc2min=-20, qc2max=40)
    return case.with_zip_loads(0.5, 0.3, 0.2)


def assert_derivative(function, x, derivative):
    differences = [(function(x + step) - function(x - step)) / (2 * STEP) for step in STEP * np.eye(len(x))]
    np.testing.assert_allclose(derivative, np.transpose(differences), atol=2e-7 * np.abs(derivative).max())


def secured_pairs():
    model = Model(Network(quirky()))
    scenarios = [Scenario(), Scenario((1,)), Scenario((4, 7))]
    return Pairs(model, scenarios, all_keys(model, scenarios, [1, 2]), slack_cost_scenarios=[1, 2])


LUMPINGS = {
    "none": "none",
    "paper": "paper",
    "adaptive": "adaptive",
    "by line, unscaled": wb.Lumping(scaling="none", groups="line", rule="constant"),
    "by rating, initial": wb.Lumping(groups="rating", rule="initial", limits=EVERYTHING),
    "max": wb.Lumping(scaling="max", alpha=0.5),
    "switched": wb.Lumping(threshold=1e-3, alpha=0.5),
}


@pytest.mark.parametrize("contingencies", [None, [2, (5, 8)]], ids=["opf", "scopf"])
@pytest.mark.parametrize("lumping", LUMPINGS.values(), ids=LUMPINGS)
def test_reduced_space(lumping, contingencies):
    space = wb.ReducedSpace(quirky().with_rating(2, 30).with_rating(7, 45), contingencies, lumping)
    u, y = space.start, np.random.default_rng(0).normal(size=len(space.limits)) * 1e3
    assert_derivative(space.objective, u, space.gradient(u))
    assert_derivative(space.constraints, u, space.jacobian(u))
    assert_derivative(lambda u: space.gradient(u) + y @ space.jacobian(u), u, space.hessian(u, y))


def test_reduced_space_with_piecewise_costs_and_many_blocks_of_columns():
    for name in ("piecewise_costs", "case118"):
        space = wb.ReducedSpace(grid(name))
        assert_derivative(space.objective, space.start, space.gradient(space.start))
        assert_derivative(space.gradient, space.start, space.hessian(space.start))


def test_what_the_native_engine_uses():
    pairs, random = secured_pairs(), np.random.default_rng(1)
    problem, start = ReducedProblem(pairs, FlowSettings(1e-13), Timings()), first_guess(pairs.model, wb.Options())

    def at(x):
        return Derivatives(problem, problem.evaluate(x, start.state))

    x, here = start.controls, at(start.controls)
    jacobian = here.jacobian()
    y, stiffness, step = random.normal(size=len(jacobian)), random.random(len(jacobian)), random.normal(size=len(x))
    assert_derivative(lambda x: at(x).point.objective, x, here.gradient)
    np.testing.assert_allclose(here.times(step), jacobian @ step, atol=1e-10)
    np.testing.assert_allclose(here.transposed(y), y @ jacobian, atol=1e-10)
    lower = np.tril(here.hessian(1e-3, y, stiffness) - jacobian.T * stiffness @ jacobian)
    assert_derivative(lambda x: 1e-3 * at(x).gradient + at(x).transposed(y), x, lower + np.tril(lower, -1).T)

    shared = here.hessian(0.0, y, shares=np.ones(3, dtype=bool))
    error = np.tril(here.sharing_error(y, np.array([1, 2])))
    assert np.abs(error).max() > 1e-3
    np.testing.assert_allclose(np.tril(shared) + error, np.tril(here.hessian(0.0, y)), atol=1e-8)


@pytest.mark.parametrize("elastic", [False, True])
def test_full_space(elastic):
    pairs, random = secured_pairs(), np.random.default_rng(2)
    problem, start = FullProblem(pairs, Timings(), elastic), first_guess(pairs.model, wb.Options())
    x = problem.variables(start.state, start.dispatch)
    x += 0.02 * random.normal(size=len(x))
    y = random.normal(size=len(problem.limits.lower))

    def jacobian(x):
        return sparse.coo_array((problem.jacobian(x), problem.jacobian_structure), (len(y), len(x))).toarray()

    lower = sparse.coo_array((problem.hessian(x, y, 1e-3), problem.hessian_structure), (len(x), len(x))).toarray()
    assert_derivative(problem.objective, x, problem.gradient(x))
    assert_derivative(problem.constraints, x, jacobian(x))
    assert_derivative(lambda x: 1e-3 * problem.gradient(x) + y @ jacobian(x), x, lower + np.tril(lower, -1).T)


def test_controls_without_a_power_flow_raise():
    space = wb.ReducedSpace("case9")
    with pytest.raises(wb.Diverged):
        space.objective(np.where(space.controls["quantity"] == "pg", 100.0, space.start))
