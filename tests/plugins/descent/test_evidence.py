"""Points that only look like minima."""

import attrs
import numpy as np
import pytest

import extremal as ex

pytestmark = pytest.mark.filterwarnings("ignore::extremal.ConvergenceWarning")
SOLVERS = ["newton", "quasi-newton", "conjugate-gradient", "gradient"]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_saddle_in_the_corner_of_a_box_is_no_minimum(solver):
    H = np.array([[2, -2.5], [-2.5, 2]])
    problem = ex.Smooth(lambda x: x @ H @ x / 2, lambda x: H @ x, [0, 0], domain=ex.Box(0, 1))
    result = ex.solve(problem, solver)
    assert not result.converged or result.value == pytest.approx(-0.5)
    corner = attrs.evolve(result, x=np.zeros(2), value=0.0, status=ex.Status.CONVERGED)
    assert not ex.verify(problem, corner).ok


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_variable_in_a_far_larger_unit_is_not_overlooked(solver):
    units, powers = np.array([1e-5, 1e9]), np.array([2, 4])
    problem = ex.Smooth(
        lambda x: np.sum((units * x - 1) ** powers),
        lambda x: powers * units * (units * x - 1) ** (powers - 1),
        [0, 0],
    )
    result = ex.solve(problem, solver, max_iter=300)
    assert result.value < 1e-6 or not (result.converged or ex.verify(problem, result).ok)


@pytest.mark.parametrize("solver", ["hybrid", "newton", "quasi-newton"])
@pytest.mark.parametrize("power", [4, 6])
def test_a_flat_minimum_converges_no_sooner_than_it_verifies(power, solver):
    problem = ex.Smooth(
        lambda x: np.sum((x - 2) ** power), lambda x: power * (x - 2) ** (power - 1), np.arange(5)
    )
    assert ex.verify(problem, ex.solve(problem, solver)).ok
