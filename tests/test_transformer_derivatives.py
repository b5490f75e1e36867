"""Every derivative by taps and phase shifts against central differences, and both Newton steps against the matrix."""

import numpy as np
import pytest
from scipy import sparse
from support import edited, quirky
from test_derivatives import EVERYTHING, RESPONSES, assert_derivative, tight_units
from test_steps import random_quadratic

import workbench as wb
from workbench import terms as t
from workbench.engines.guess import first_guess
from workbench.engines.native.steps import sparse as sparse_step
from workbench.engines.native.steps.dense import DenseSteps
from workbench.engines.native.steps.relaxed import RelaxedSteps
from workbench.engines.native.steps.sparse import SparseSteps
from workbench.formulations.full import FullProblem
from workbench.formulations.hessian import exact_hessian
from workbench.formulations.reduced import ReducedProblem
from workbench.formulations.reduction import FlowSettings
from workbench.formulations.relaxed import RelaxedProblem
from workbench.formulations.smoothed import SmoothedProblem
from workbench.model.goal import Goal
from workbench.model.model import Model
from workbench.model.pairs import Pairs, PairSet
from workbench.model.penalty_prices import PenaltyPrices
from workbench.network.network import Network
from workbench.network.scenario import Scenario
from workbench.powerflow.intact import solved_point
from workbench.support.timings import Timings

OWN = {"objective": t.cost() + 30 * t.losses() + t.qf(7) ** 2, "constraints": {"tie": t.pf(2) - t.qt(10) <= 90}}


def ranged(case):
    """At the slack and between other buses, alone and both on one branch, with a current limit and end shunts.

    The range of row 7 leaves out the file's tap.
    """
    shunts = {name: np.linspace(0.01, 0.03, len(case.branch)) for name in ("g_from", "b_from", "b_to")}
    case = case.replace(branch=case.branch.assign(**shunts)).with_current_limits([2, 8])
    return case.with_tap_range([2, 7, 8, 10], [0.9, 0.98, 0.9, 0.9], 1.1).with_shift_range([2, 3, 10], -20, 20)


def model_of(case, **settings):
    return Model(Network(ranged(case)).with_free_settings(), **settings)


def symmetric(lower):
    return np.tril(lower) + np.tril(lower, -1).T


def assert_reduced_derivatives(space):
    random = np.random.default_rng(0)
    is_setting = space.controls["quantity"].isin(["tap", "shift"]).to_numpy()
    assert space.controls["element"][is_setting].tolist() == [2, 2, 3, 7, 8, 10, 10]
    u = space.start + 0.01 * is_setting * random.normal(size=len(is_setting))
    y = 1e3 * random.normal(size=len(space.limits))
    assert_derivative(space.objective, u, space.gradient(u))
    assert_derivative(space.constraints, u, space.jacobian(u))
    assert_derivative(lambda u: space.gradient(u) + y @ space.jacobian(u), u, space.hessian(u, y))


@pytest.mark.parametrize("own", [{}, OWN, {"lumping": wb.Lumping(limits=EVERYTHING)}], ids=["cost", "own", "lumped"])
def test_reduced_space(own):
    assert_reduced_derivatives(wb.ReducedSpace(ranged(quirky()), [2, (5, 8)], transformers=True, **own))


@pytest.mark.parametrize(
    "response", ["automatic", *(pytest.param(each, marks=pytest.mark.slow) for each in ("held", "one small unit"))]
)
def test_reduced_space_with_a_response(response):
    outages, case = [2, "G1", (5, "G2")], ranged(tight_units())
    assert_reduced_derivatives(wb.ReducedSpace(case, outages, response=RESPONSES[response], transformers=True))


@pytest.mark.slow
def test_reduced_space_with_a_transformer_that_is_cut_off():
    case = wb.load_case("case9").with_tap_range([1, 4, 7], 0.9, 1.1).with_shift_range([4, 5], -20, 20)
    space = wb.ReducedSpace(case, [1, 4, 5], response="automatic", transformers=True)
    u, y = space.start, np.random.default_rng(0).normal(size=len(space.limits)) * 1e3
    assert_derivative(space.constraints, u, space.jacobian(u))
    assert_derivative(lambda u: space.gradient(u) + y @ space.jacobian(u), u, space.hessian(u, y))


def secured_pairs(model, outages=2):
    scenarios = [Scenario(), Scenario("a", (1,)), Scenario("b", (3, 7))]
    return Pairs(model, scenarios, PairSet.of_outages(model, scenarios, range(1, 1 + outages)))


@pytest.mark.parametrize("smoothed", [False, True])
def test_full_space(smoothed):
    case, random = tight_units(), np.random.default_rng(2)
    model = model_of(case, response=wb.Response() if smoothed else None, goal=Goal.of(case, OWN))
    guess = first_guess(model, wb.Options())
    start = solved_point(model, model.controls(guess), guess.state)
    if smoothed:
        outages, prices = {1: Scenario("a", (1,)), 2: Scenario("b", (4,), (0,))}, PenaltyPrices.flat(model, 3.0, 3)
        problem = SmoothedProblem(Pairs(model), outages, start, prices, 0.05, Timings())
    else:
        problem = FullProblem(secured_pairs(model), Timings())
    x = problem.start if smoothed else problem.variables(start)
    x, y = x + 0.01 * random.normal(size=len(x)), random.normal(size=len(problem.limits.lower))

    def jacobian(x):
        return sparse.coo_array((problem.jacobian(x), problem.jacobian_structure), (len(y), len(x))).toarray()

    lower = sparse.coo_array((problem.hessian(x, y, 0.0), problem.hessian_structure), (len(x), len(x))).toarray()
    assert_derivative(problem.constraints, x, jacobian(x))
    assert_derivative(lambda x: y @ jacobian(x), x, symmetric(lower))


@pytest.mark.parametrize("own", [{}, OWN, {"constraints": OWN["constraints"]}], ids=["cost", "own", "constraint"])
@pytest.mark.parametrize("outages", [0, 2])
def test_both_steps_solve_the_reduced_system_and_see_its_inertia(outages, own, monkeypatch):
    monkeypatch.setattr(sparse_step, "CG_TOLERANCE", 1e-12)
    monkeypatch.setattr(sparse_step, "MOST_CG_ITERATIONS", 50)
    case, random = quirky().with_switched_shunt(4, -10, 20), np.random.default_rng(0)
    model = model_of(edited(case, "bus", 2, vmin=1.03, vmax=1.03), goal=Goal.of(case, own), switched_shunts=True)
    problem = ReducedProblem(secured_pairs(model, outages), FlowSettings(1e-13), Timings())
    quadratic = random_quadratic(problem, random)
    jacobian = quadratic.derivatives.jacobian()
    matrix = symmetric(exact_hessian(quadratic.derivatives, 1e-3, quadratic.y))
    matrix += jacobian.T * quadratic.stiffness @ jacobian
    least, ones = np.linalg.eigvalsh(matrix)[0], np.ones(len(matrix))
    gradient, pull, shift = random.normal(size=len(matrix)), random.normal(size=len(jacobian)), 3 * abs(least) + 100
    expected = -np.linalg.solve(matrix + np.diag(shift * ones), gradient + pull @ jacobian)

    systems = DenseSteps().build(quadratic), SparseSteps(problem).build(quadratic)
    np.testing.assert_allclose(*(system.setting_diagonal() for system in systems), rtol=1e-9)
    for system in systems:
        if not outages:
            assert not system.factor((-least - 1e-3 * abs(least)) * ones)
            assert system.factor((-least + 1e-3 * abs(least)) * ones)
        assert system.factor(shift * ones)
        direction, scale = system.solve(gradient, pull), np.abs(expected).max()
        np.testing.assert_allclose(direction.x, expected, atol=1e-7 * scale)
        np.testing.assert_allclose(direction.constraints, jacobian @ expected, atol=1e-6 * scale)


def test_the_relaxed_problem_and_its_step():
    problem, random = RelaxedProblem(Pairs(model_of(quirky())), Timings()), np.random.default_rng(1)
    quadratic = random_quadratic(problem, random)._replace(cost_factor=0.0)
    at, model, y = quadratic.derivatives, problem.model, quadratic.y
    jacobian = np.array([at.transposed(row) for row in np.eye(len(y))])
    hessian = np.pad(model.by_state(at.curvature(y)).toarray(), (0, len(model.dispatch_rows)))
    hessian = hessian[np.ix_(problem.x_variables, problem.x_variables)]
    assert_derivative(lambda x: problem.evaluate(x, None).constraints, at.point.x, jacobian)
    assert_derivative(lambda x: problem.derivatives(problem.evaluate(x, None)).transposed(y), at.point.x, hessian)

    matrix = hessian + jacobian.T * quadratic.stiffness @ jacobian + 500 * np.eye(len(hessian))
    gradient, pull = random.normal(size=len(matrix)), random.normal(size=len(jacobian))
    system = RelaxedSteps(problem).build(quadratic)
    assert system.factor(np.full(len(matrix), 500.0))
    expected = -np.linalg.solve(matrix, gradient + pull @ jacobian)
    np.testing.assert_allclose(system.solve(gradient, pull).x, expected, atol=1e-8)


@pytest.mark.parametrize("response", [pytest.param("held", marks=pytest.mark.slow), "automatic"])
def test_the_gradient_of_a_term(response):
    case, term = ranged(tight_units()).without_branch(4), 20 * t.pg(1) + 40 * t.qf(7) + t.pt(2) ** 2 + 100 * t.vm(6)
    slopes = wb.gradient(wb.power_flow(case, response=response, tol=1e-12), term).branch
    assert slopes.loc[3, ["tap", "shift"]].tolist() == [0, 0]
    for name, step in (("tap", 1e-6), ("shift", 1e-4)):
        for row in (0, 9):  # the first has no range
            now = case.branch[name][row] or 1.0 * (name == "tap")
            moved = (edited(case, "branch", row, **{name: now + change}) for change in (step, -step))
            above, below = (wb.gradient(wb.power_flow(each, response=response, tol=1e-12), term) for each in moved)
            assert slopes[name][row] == pytest.approx((above.value - below.value) / (2 * step), rel=1e-5)
