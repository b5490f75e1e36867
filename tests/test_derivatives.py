"""Every derivative against central differences, on a grid with every quirk."""

import numpy as np
import pytest
from scipy import sparse
from support import edited, grid, quirky

import workbench as wb
from workbench.engines.guess import first_guess
from workbench.formulations.derivatives import Derivatives
from workbench.formulations.full import FullProblem
from workbench.formulations.hessian import dense_hessian, exact_hessian, sharing_error
from workbench.formulations.reduced import ReducedProblem
from workbench.formulations.reduction import FlowSettings
from workbench.formulations.relaxed import RelaxedProblem
from workbench.formulations.smoothed import SmoothedProblem
from workbench.model.model import Model
from workbench.model.pairs import Pairs, PairSet
from workbench.model.penalty_prices import PenaltyPrices
from workbench.network.network import Network
from workbench.network.scenario import Scenario
from workbench.powerflow.intact import solved_point
from workbench.support.timings import Timings

STEP = 1e-6
EVERYTHING = ("flow", "voltage", "reactive")


def assert_derivative(function, x, derivative, length=STEP):
    differences = [(function(x + step) - function(x - step)) / (2 * length) for step in length * np.eye(len(x))]
    np.testing.assert_allclose(derivative, np.transpose(differences), atol=2e-7 * np.abs(derivative).max())


def secured_pairs():
    model = Model(Network(quirky()))
    scenarios = [Scenario(), Scenario("one", (1,)), Scenario("two", (4, 7))]
    return Pairs(model, scenarios, PairSet.of_outages(model, scenarios, [1, 2]), slack_cost_scenarios=[1, 2])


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


def tight_units():
    """Some units reach their limits after an outage."""
    case = edited(edited(quirky(), "gen", 1, qmax=12), "gen", 3, pmax=45)
    return case.with_rating(2, 30).with_rating(7, 45)


RESPONSES = {
    "held": "held",
    "automatic": "automatic",
    "no reactive limits": wb.Response(reactive_limits=False),
    "slack alone": wb.Response(participation="slack"),
    "one small unit": wb.Response(participation=[0, 0, 0, 1, 0]),
}


@pytest.mark.parametrize("lumping", ["none", LUMPINGS["by rating, initial"]], ids=["plain", "lumped"])
@pytest.mark.parametrize("response", RESPONSES.values(), ids=RESPONSES)
def test_reduced_space_with_a_response(response, lumping):
    space = wb.ReducedSpace(tight_units(), [2, "G1", "G3", (5, "G2")], lumping, response=response)
    u, y = space.start, np.random.default_rng(0).normal(size=len(space.limits)) * 1e3
    assert set(space.limits["contingency"]) == {"intact", "2", "G1", "G3", "5+G2"}
    assert_derivative(space.constraints, u, space.jacobian(u))
    assert_derivative(lambda u: space.gradient(u) + y @ space.jacobian(u), u, space.hessian(u, y))


def test_reduced_space_with_outages_that_split_the_grid():
    space = wb.ReducedSpace("case9", [1, 4, 5], response="automatic")
    u, y = space.start, np.random.default_rng(0).normal(size=len(space.limits)) * 1e3
    assert_derivative(space.constraints, u, space.jacobian(u))
    assert_derivative(lambda u: space.gradient(u) + y @ space.jacobian(u), u, space.hessian(u, y))
    with pytest.raises(wb.CaseError, match="outage 1 splits the grid"):
        wb.ReducedSpace("case9", [1, 4, 5])


@pytest.mark.parametrize("rounding", [0.05, 0.0])
@pytest.mark.parametrize("response", [None, wb.Response()], ids=["held", "automatic"])
def test_the_smoothed_full_space(response, rounding):
    model, random = Model(Network(tight_units()), response=response), np.random.default_rng(3)
    guess = first_guess(model, wb.Options())
    start = solved_point(model, model.controls(guess), guess.state)
    outages = {1: Scenario("a", (1,)), 2: Scenario("b", (4,), (0,))}
    prices = PenaltyPrices.flat(model, 3.0, 3)._replace(of_voltage=7.0)
    problem = SmoothedProblem(Pairs(model), outages, start, prices, rounding, Timings())
    x = problem.start + 0.01 * random.normal(size=len(problem.start))
    y = random.normal(size=len(problem.limits.lower))

    def jacobian(x):
        return sparse.coo_array((problem.jacobian(x), problem.jacobian_structure), shape=(len(y), len(x))).toarray()

    lower = sparse.coo_array((problem.hessian(x, y, 1e-3), problem.hessian_structure), shape=(len(x),) * 2).toarray()
    assert_derivative(problem.objective, x, problem.gradient(x))
    assert_derivative(problem.constraints, x, jacobian(x))
    assert_derivative(lambda x: 1e-3 * problem.gradient(x) + y @ jacobian(x), x, lower + np.tril(lower, -1).T)


def test_reduced_space_with_piecewise_costs_and_many_blocks_of_columns():
    for name in ("piecewise_costs", "case118"):
        space = wb.ReducedSpace(grid(name))
        # Round-off in a cost of 1e5 $/h would drown the usual step.
        assert_derivative(space.objective, space.start, space.gradient(space.start), 10 * STEP)
        assert_derivative(space.gradient, space.start, space.hessian(space.start))


def test_what_the_native_engine_uses():
    pairs, random = secured_pairs(), np.random.default_rng(1)
    problem, start = ReducedProblem(pairs, FlowSettings(1e-13), Timings()), first_guess(pairs.model, wb.Options())

    def at(x):
        return Derivatives(problem, problem.evaluate(x, start.state))

    x, here = problem.x_of(start), at(problem.x_of(start))
    jacobian = here.jacobian()
    y, step = random.normal(size=len(jacobian)), random.normal(size=len(x))
    assert_derivative(lambda x: at(x).point.objective, x, here.gradient)
    np.testing.assert_allclose(here.times(step)[0], jacobian @ step, atol=1e-10)
    np.testing.assert_allclose(here.transposed(y), y @ jacobian, atol=1e-10)
    lower = np.tril(exact_hessian(here, 1e-3, y))
    assert_derivative(lambda x: 1e-3 * at(x).gradient + at(x).transposed(y), x, lower + np.tril(lower, -1).T)

    parts = here.second_order(0.0, y)
    shared = dense_hessian(here, parts, sharing=np.array([1, 2]))
    error = np.tril(sharing_error(here, parts.weights, np.array([1, 2])))
    assert np.abs(error).max() > 1e-3
    np.testing.assert_allclose(np.tril(shared) + error, np.tril(exact_hessian(here, 0.0, y)), atol=1e-8)


@pytest.mark.parametrize("elastic", [False, True])
def test_full_space(elastic):
    pairs, random = secured_pairs(), np.random.default_rng(2)
    problem, start = FullProblem(pairs, Timings(), elastic), first_guess(pairs.model, wb.Options())
    x = problem.variables(start)
    x += 0.02 * random.normal(size=len(x))
    y = random.normal(size=len(problem.limits.lower))

    def jacobian(x):
        return sparse.coo_array((problem.jacobian(x), problem.jacobian_structure), (len(y), len(x))).toarray()

    lower = sparse.coo_array((problem.hessian(x, y, 1e-3), problem.hessian_structure), (len(x), len(x))).toarray()
    assert_derivative(problem.objective, x, problem.gradient(x))
    assert_derivative(problem.constraints, x, jacobian(x))
    assert_derivative(lambda x: 1e-3 * problem.gradient(x) + y @ jacobian(x), x, lower + np.tril(lower, -1).T)


def test_the_relaxed_problem():
    model, random = Model(Network(quirky())), np.random.default_rng(3)
    problem = RelaxedProblem(Pairs(model), Timings())
    x = problem.x_of(first_guess(model, wb.Options())) + 0.02 * random.normal(size=len(problem.lower))
    y = random.normal(size=len(problem.limits.lower))

    def at(x):
        return problem.derivatives(problem.evaluate(x, None))

    assert_derivative(lambda x: at(x).point.objective, x, at(x).gradient)
    assert_derivative(lambda x: y @ at(x).point.constraints, x, at(x).transposed(y))
    hessian = np.zeros((problem.space.n_variables,) * 2)
    hessian[: model.held.size, : model.held.size] = model.by_state(at(x).curvature(y)).toarray()
    assert_derivative(lambda x: at(x).transposed(y), x, hessian[np.ix_(problem.x_variables, problem.x_variables)])


def test_controls_without_a_power_flow_raise():
    space = wb.ReducedSpace("case9")
    with pytest.raises(wb.Diverged):
        space.objective(np.where(space.controls["quantity"] == "pg", 100.0, space.start))
