"""The dense and the sparse step solve the same Newton system."""

import numpy as np
import pytest
from support import GRIDS, OPF, SCOPF, assert_optimum, edited, grid, quirky

import workbench as wb
from workbench.engines.guess import first_guess
from workbench.engines.native.steps import bus_system, sparse
from workbench.engines.native.steps.choice import cheaper_step, step_costs
from workbench.engines.native.steps.dense import DenseSteps
from workbench.engines.native.steps.relaxed import RelaxedSteps
from workbench.engines.native.steps.sparse import SparseSteps
from workbench.engines.native.steps.system import Quadratic
from workbench.formulations.hessian import exact_hessian
from workbench.formulations.reduced import ReducedProblem
from workbench.formulations.reduction import FlowSettings
from workbench.formulations.relaxed import RelaxedProblem
from workbench.model.model import Model
from workbench.model.pairs import Pairs, PairSet
from workbench.network.network import Network
from workbench.network.scenario import Scenario
from workbench.support.timings import Timings

CASES = {
    "quirky": quirky,
    "loads": lambda: grid("dispatchable_load"),
    "hinges": lambda: grid("piecewise_costs"),
    "fixed": lambda: edited(edited(grid("shared_buses"), "gen", 1, pmin=40, pmax=40), "bus", 2, vmin=1.03, vmax=1.03),
    "case30": lambda: grid("case30"),
}
LUMPINGS = {"none": None, "fixed": wb.Lumping(limits=("flow", "voltage")), "moving α": wb.Lumping(scaling="max")}


def random_quadratic(problem, random):
    start = first_guess(problem.model, wb.Options())
    at = problem.derivatives(problem.evaluate(problem.x_of(start), start.state))
    count = len(problem.limits.lower)
    return Quadratic(at, 1e-3, random.normal(size=count), 10 ** random.uniform(-4, 4, count), barrier=1.0)


@pytest.mark.parametrize("lumping", LUMPINGS.values(), ids=LUMPINGS)
@pytest.mark.parametrize("outages", [0, 2])
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_both_steps_solve_the_reduced_system_and_see_its_inertia(case, outages, lumping, monkeypatch):
    monkeypatch.setattr(sparse, "CG_TOLERANCE", 1e-12)
    monkeypatch.setattr(sparse, "MOST_CG_ITERATIONS", 50)
    model, random = Model(Network(case())), np.random.default_rng(0)
    scenarios, numbers = [Scenario(), Scenario("a", (1,)), Scenario("b", (3, 7))], range(1, 1 + outages)
    pairs = Pairs(model, scenarios, PairSet.of_outages(model, scenarios, numbers), numbers)
    problem = ReducedProblem(pairs, FlowSettings(1e-13), Timings(), lumping)
    quadratic = random_quadratic(problem, random)
    at = quadratic.derivatives
    lower, jacobian = np.tril(exact_hessian(at, 1e-3, quadratic.y)), at.jacobian()
    matrix = lower + np.tril(lower, -1).T + jacobian.T * quadratic.stiffness @ jacobian
    least = np.linalg.eigvalsh(matrix)[0]
    gradient, pull, ones = random.normal(size=len(matrix)), random.normal(size=len(jacobian)), np.ones(len(matrix))
    shift = 3 * abs(least) + 100
    expected = -np.linalg.solve(matrix + np.diag(shift * ones), gradient + pull @ jacobian)

    for system in (DenseSteps().build(quadratic), SparseSteps(problem).build(quadratic)):
        if not outages:  # with them, the sparse step factors only the shared curvature
            assert not system.factor((-least - 1e-3 * abs(least)) * ones)
            assert system.factor((-least + 1e-3 * abs(least)) * ones)
        assert system.factor(shift * ones)
        direction = system.solve(gradient, pull)
        scale = np.abs(expected).max()
        np.testing.assert_allclose(direction.x, expected, atol=1e-7 * scale)
        np.testing.assert_allclose(direction.constraints, jacobian @ expected, atol=1e-6 * scale)
        np.testing.assert_allclose(direction.state, at.intact.tangent(expected), atol=1e-7 * scale)


def test_the_relaxed_step_solves_its_system():
    model, random = Model(Network(quirky())), np.random.default_rng(1)
    problem = RelaxedProblem(Pairs(model), Timings())
    quadratic = random_quadratic(problem, random)
    at, space = quadratic.derivatives, problem.space
    jacobian = np.array([at.transposed(row) for row in np.eye(len(quadratic.y))])
    hessian = np.zeros((space.n_variables,) * 2)
    hessian[: space.n_state, : space.n_state] = model.by_state(at.curvature(quadratic.y)).toarray()
    hessian[space.n_state :, space.n_state :] = np.diag(
        1e-3 * problem.pairs.smooth_cost(at.point.values, 2)[model.dispatch_rows]
    )
    matrix = hessian[np.ix_(problem.x_variables, problem.x_variables)] + jacobian.T * quadratic.stiffness @ jacobian
    gradient, pull = random.normal(size=len(matrix)), random.normal(size=len(jacobian))

    system = RelaxedSteps(problem).build(quadratic)
    assert system.factor(np.full(len(matrix), 200.0))
    direction = system.solve(gradient, pull)
    expected = -np.linalg.solve(matrix + 200 * np.eye(len(matrix)), gradient + pull @ jacobian)
    np.testing.assert_allclose(direction.x, expected, atol=1e-9)
    np.testing.assert_allclose(direction.constraints, jacobian @ expected, atol=1e-7)


@pytest.mark.parametrize("name", [*GRIDS, "case118", "case300", "case1354pegase"])
def test_both_steps_take_the_same_path(name):
    dense, by_blocks = (wb.solve(grid(name), step=step) for step in ("dense", "sparse"))
    assert_optimum(by_blocks, OPF["opf_objective"][name])
    np.testing.assert_allclose(by_blocks.history["objective"], dense.history["objective"], rtol=1e-6)


@pytest.mark.parametrize("step", ["dense", "sparse"])
@pytest.mark.parametrize("lumping", ["none", "adaptive"])
@pytest.mark.parametrize(
    "entry",
    [pytest.param(each, marks=[pytest.mark.slow] * (len(each["branch_rows"]) > 100)) for each in SCOPF[:4]],
    ids=lambda entry: entry["case"],
)
def test_both_steps_carry_outages_and_lumps(entry, lumping, step):
    options = {"engine": "native", "step": step, "lumping": lumping, "contingencies": entry["branch_rows"]}
    assert_optimum(wb.solve(grid(entry["case"]), **options), entry["objective"], rel=1e-6)


def test_refinement_mends_inaccurate_factors(monkeypatch):
    def spoilt(pattern, blocks, inverses):
        blocks *= 1 + 1e-5 * np.random.default_rng(0).normal(size=blocks.shape)
        return factor(pattern, blocks, inverses)

    problem = ReducedProblem(Pairs(Model(Network(grid("case30")))), FlowSettings(), Timings())
    quadratic = random_quadratic(problem, np.random.default_rng(2))
    system, ones = SparseSteps(problem).build(quadratic), np.ones(len(problem.lower))
    system.factor(1e3 * ones)
    exact = system.solve(ones, quadratic.y).x
    factor = bus_system.block_ldl.factor
    monkeypatch.setattr(bus_system.block_ldl, "factor", spoilt)
    system.factor(1e3 * ones)
    np.testing.assert_allclose(system.solve(ones, quadratic.y).x, exact, atol=1e-7 * np.abs(exact).max())


def test_the_choice_follows_the_controls_the_rows_and_the_memory():
    model = Model(Network(wb.load_case("case2869pegase")))
    assert cheaper_step(step_costs(model, 0, 0), np.inf) == "sparse"
    many_rows = step_costs(model, 20_000, 1000)
    assert cheaper_step(many_rows, np.inf) == "dense"
    few_rows = step_costs(model, 500, 400)
    assert (cheaper_step(few_rows, np.inf), cheaper_step(few_rows, few_rows["sparse"].bytes)) == ("dense", "sparse")
