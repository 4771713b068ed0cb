"""The cost and its derivatives, against the reference, differences and dense linear algebra."""

import math

import numpy as np
import pytest

import extremal as ex
from extremal_plugins.pulses.loops import Loops
from extremal_plugins.pulses.model import Model
from extremal_plugins.pulses.system import System
from extremal_plugins.pulses.trajectory import Trajectory

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def distance(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


def dense_hessian(action, shape):
    return np.array([action(axis.reshape(shape)).ravel() for axis in np.eye(math.prod(shape))])


@pytest.mark.parametrize("stiffness", [1, 300])
@pytest.mark.parametrize("seed", range(16))
def test_the_derivatives_equal_those_of_block_exponentials(random_problem, rng, seed, stiffness):
    problem = random_problem(seed, stiffness=stiffness)
    x, direction = rng.normal(size=(2, *problem.shape)) * problem.scales
    ours, judge = ex.oracle(problem), ex.oracle(problem, "reference")
    assert ours.value(x) == pytest.approx(judge.value(x), rel=1e-10)
    assert problem.objective(x) == pytest.approx(judge.value(x), rel=1e-10)
    assert distance(ours.gradient(x), judge.gradient(x)) < 1e-8
    assert distance(ours.hessian_action(x, direction), judge.hessian_action(x, direction)) < 1e-8


@pytest.mark.parametrize("seed", range(16, 32))
def test_the_riccati_recursion_solves_newtons_equation(random_problem, rng, seed):
    problem = random_problem(seed, scaled=False)
    point = Trajectory(System(problem, Loops(ex.Context())), rng.normal(size=problem.shape))
    model, metric = Model(point), problem.metric.ravel()
    H = dense_hessian(point.hessian_action, problem.shape)
    lowest = np.linalg.eigvalsh(H / np.sqrt(np.outer(metric, metric)))[0]
    margin = 0.01 * abs(lowest)
    assert model.factors(-lowest - margin, exact=True) is None
    step = model.factors(-lowest + margin, exact=True).minimiser(point.gradient).pulse
    expected = np.linalg.solve(H + np.diag((margin - lowest) * metric), -point.gradient.ravel())
    assert distance(step.ravel(), expected) < 1e-6


@pytest.mark.parametrize("collapse", [None, [0.3 * Z]])
@pytest.mark.parametrize("forbidden", [None, [1]])
def test_the_fallback_solves_the_convex_model_and_predicts_the_final_state(
    rng, collapse, forbidden
):
    problem = ex.GatePulse(
        [Z, -Z / 2], [X, Y], X, [0, 0.4, 1, 1.3], weight=0.1, collapse=collapse, forbidden=forbidden
    )
    system = System(problem, Loops(ex.Context()))
    point = Trajectory(system, rng.normal(size=problem.shape))
    change = Model(point).direction(0.0, exact=False).change
    assert distance(point.hessian_action(change.pulse, exact=False), -point.gradient) < 1e-10
    ahead, behind = (Trajectory(system, point.pulse + h * change.pulse) for h in (1e-6, -1e-6))
    z = (ahead.states - behind.states) / 2e-6
    assert distance(change.final, z[-1]) < 1e-7
    assert change.reach == pytest.approx(np.sqrt(np.sum(z**2, axis=(1, 2, 3)).max() / 2))


@pytest.mark.parametrize(
    "response",
    [
        "sin",
        np.sin,
        math.sin,
        (np.sin, np.cos, lambda u: -np.sin(u)),
        [[math.sin, math.cos, lambda u: -math.sin(u)]],
    ],
)
def test_each_form_of_a_response_gives_its_derivatives(paper_qubit, rng, response):
    problem, x = paper_qubit(intervals=9, response=response), rng.normal(size=(9, 1))
    for order, expected in enumerate([np.sin(x), np.cos(x), -np.sin(x)]):
        assert problem.amplitudes(x, order) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("name", ["linear", "square", "sin", "cos", "tanh"])
def test_a_named_response_has_the_derivatives_of_its_values(paper_qubit, rng, name):
    problem, x = paper_qubit(intervals=9, response=name), rng.normal(size=(9, 1))
    for order in (0, 1):
        slope = (problem.amplitudes(x + 1e-5, order) - problem.amplitudes(x - 1e-5, order)) / 2e-5
        assert problem.amplitudes(x, order + 1) == pytest.approx(slope, abs=1e-8)


def test_the_cost_is_infinite_where_the_response_is_undefined(paper_qubit):
    problem = paper_qubit(intervals=3, response=math.log, guess=2)
    x = np.array([[1.0], [-1.0], [1.0]])
    assert ex.oracle(problem).value(x) == problem.objective(x) == math.inf


def test_an_interval_of_a_billion_radians_costs_no_billion_steps():
    problem = ex.StateTransfer(0 * Z, [X], [1, 0], [0, 1], [0, 1], weight=1e-30)
    assert ex.oracle(problem).value([[1e9]]) == pytest.approx(np.cos(1e9) ** 2 / 2, abs=1e-5)
