"""The proximal master: the derivatives in its model, its measure of collapse, and what its gap claims."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import weak_second_line

import workbench as wb
from workbench.adjoint.outage import Inputs, OutageLinearization
from workbench.engines.guess import first_guess
from workbench.model.model import Model
from workbench.model.rows import Kind
from workbench.network.network import Network
from workbench.network.scenario import Scenario
from workbench.outages.restoration import shortfall
from workbench.outages.solver import OutageSolver
from workbench.powerflow.intact import solved_point

AUTOMATIC = {"response": "automatic"}


def total(result):
    return result.objective + result.penalty


def along(model, direction):
    """The outage solver and the inputs, as functions of a step of the controls."""
    inputs, guess = Inputs(model), first_guess(model, wb.Options())

    def at(step):
        controls = model.inside(model.controls(guess), 0.05) + step * direction
        point = solved_point(model, controls, guess.state)
        return OutageSolver.of(model, point, 1e-12, np.inf), model.row_values(controls, point.state)[inputs.rows]

    return inputs, at


@pytest.mark.parametrize("response", [None, wb.Response()], ids=["held", "automatic"])
@pytest.mark.parametrize(
    "scenario", [Scenario("branch", (5,)), Scenario("unit", (), (3,))], ids=lambda each: each.label
)
def test_slopes_and_curvature_of_an_outage(response, scenario):
    model, random, step = Model(Network(wb.load_case("case30")), response=response), np.random.default_rng(0), 1e-5
    inputs, at = along(model, 0.1 * random.normal(size=len(model.lower)))
    rows = np.flatnonzero(model.rows.kind == Kind.FLOW)[::7]
    weights = random.normal(size=len(rows))

    def expansion(step):
        solver, values = at(step)
        change = solver.solve([scenario], np.full(solver.width, np.nan)).change[0]
        linear = OutageLinearization(inputs, solver.intact, solver.recalled(scenario, change))
        forms = linear.forms(rows, weights, 0 * rows)
        return linear, forms, values

    (linear, forms, _), *sides = map(expansion, (0.0, step, -step))
    moved = sides[0][2] - sides[1][2]
    values = [each.values(own, there)[0] for each, own, there in sides]
    slopes = [each.slopes(own)[0] for each, own, _ in sides]
    assert linear.slopes(forms)[0] @ moved == pytest.approx(values[0] - values[1], rel=1e-5)
    products = linear.hessian_products(forms.seeds, linear.adjoints(forms.seeds)[0], moved[None])[0]
    np.testing.assert_allclose(products, slopes[0] - slopes[1], atol=1e-4 * np.abs(products).max())


def test_the_shortfall_is_the_load_beyond_what_the_weak_line_carries():
    result = wb.solve(weak_second_line(50), contingencies=[1], **AUTOMATIC)
    sending, highest = result.bus["vm"]

    def lacking(receiving):
        """Over a reactance of 1 p.u., within the sender's 100 MVAr and with the receiver's 60."""
        angle = np.linspace(0, np.pi / 2, 100_000)
        across = sending * receiving * np.cos(angle)
        reactive = np.maximum(sending**2 - across - 1.0, 0) + np.maximum(receiving**2 - across - 0.6, 0)
        return 100 * np.min(3 - sending * receiving * np.sin(angle) + reactive)

    least = minimize_scalar(lacking, bounds=(0.5, highest)).fun
    assert result.outages["shortfall"][0] == pytest.approx(least, rel=0.01)


@pytest.mark.parametrize("response", [None, wb.Response(participation=[10, 1])], ids=["held", "automatic"])
def test_slopes_of_a_shortfall(response):
    case = weak_second_line(250)
    case["gen"][1][1] = 100
    model = Model(Network(wb.load_case(case)), response=response)
    inputs, at = along(model, np.linspace(0.2, 1.0, len(model.lower)) * (model.upper - model.lower))

    def measured(step):
        solver, values = at(step)
        return shortfall(solver, inputs, 1e-6, Scenario("strong line", (0,)), 0.0, np.zeros(0)), values

    (centre, _), (above, there), (below, here) = map(measured, (0.0, 0.04, -0.04))
    assert centre.value > 0.3
    assert centre.by_inputs @ (there - here) == pytest.approx(above.value - below.value, rel=0.02)


def test_security_costs_no_more_than_it_must_on_case118():
    result = wb.solve("case118", contingencies="all", **AUTOMATIC)
    assert result.status == "optimal" and result.cost_of_security == pytest.approx(78.5, abs=0.1)


@pytest.mark.parametrize("case", ["case30", "pglib_opf_case73_ieee_rts"])
def test_a_restart_gains_no_more_than_the_gap(case):
    posed = {"contingencies": "all", "violation_price": 100} | AUTOMATIC
    result = wb.solve(case, **posed)
    again = wb.solve(case, warm_start=result, **posed)
    assert result.stop_reason == "converged" and result.gap < 1e-4 * total(result)
    assert abs(total(result) - total(again)) <= result.gap
    assert len(again.rounds) < len(result.rounds)


def test_a_state_with_an_absurd_voltage_is_no_operating_point():
    """A capacitor that is left on the weak line raises its bus to 1 / (1 − 0.4) times the source's voltage."""
    case = weak_second_line(0)
    case["bus"][1][1:6] = [1, 0, 0, 0, 40]
    case["gen"], case["gencost"] = case["gen"][:1], case["gencost"][:1]
    (outage,) = wb.screen(case, [1], violation_price=100, **AUTOMATIC).table.itertuples()
    assert outage.status == "diverged" and "p.u." in outage.worst
    assert outage.shortfall == pytest.approx(100 * (0.4 * 1.5**2 - 1.5 * 0.5), rel=0.01)
