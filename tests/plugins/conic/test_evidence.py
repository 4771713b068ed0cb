"""Atoms count as the user wrote them, and verdicts carry proofs."""

import attrs
import cvxpy as cp
import numpy as np
import pytest

import extremal as ex
from extremal.testing import unchecked_fields

pytestmark = pytest.mark.filterwarnings("ignore:.*(no point satisfies|no finite optimum)")


def solved(objective, *constraints):
    problem = ex.Conic(cp.Problem(objective, list(constraints)))
    result = ex.solve(problem)
    assert ex.verify(problem, result).ok
    return problem, result


def test_an_exponent_is_not_rounded_to_a_fraction():
    x, p = cp.Variable(), np.pi / 3
    _, result = solved(cp.Minimize(cp.power(x, p, max_denom=8)), x >= 50)
    assert result.value == pytest.approx(50**p, rel=2e-6)


def test_the_order_of_a_norm_is_not_rounded():
    x, p = cp.Variable(30), np.e
    _, result = solved(cp.Maximize(cp.sum(x)), cp.pnorm(x, p, max_denom=4) <= 1)
    assert result.value == pytest.approx(30 ** (1 - 1 / p), rel=2e-6)


def test_the_weights_of_a_mean_are_not_rounded():
    x, w = cp.Variable(2), np.array([1 / np.e, 1 - 1 / np.e])
    _, result = solved(cp.Maximize(cp.geo_mean(x, w, max_denom=4)), [1, 30] @ x <= 1)
    assert result.value == pytest.approx(np.prod((w / [1, 30]) ** w), abs=2e-6)


def test_a_quantum_relative_entropy_is_exact_for_a_wide_spectrum():
    p, q = np.array([0.9, 0.1]), np.array([1e-3, 1 - 1e-3])
    rho = cp.Variable((2, 2), symmetric=True)
    _, result = solved(cp.Minimize(cp.quantum_rel_entr(rho, np.diag(q))), rho == np.diag(p))
    assert result.value == pytest.approx(p @ np.log(p / q), rel=2e-6)


def test_infeasibility_carries_a_certificate_that_fits_no_feasible_model():
    x = cp.Variable(2)
    problem, result = solved(cp.Minimize(x[0]), cp.sum(cp.exp(x)) <= 1.9, cp.sum(x) >= 0)
    assert result.status is ex.Status.INFEASIBLE
    assert not ex.verify(problem, attrs.evolve(result, multipliers=None)).ok
    feasible = cp.Problem(cp.Minimize(x[0]), [cp.sum(cp.exp(x)) <= 2.1, cp.sum(x) >= 0])
    assert not ex.verify(ex.Conic(feasible), result).ok


@pytest.mark.parametrize("rise", [lambda x: x - cp.exp(-x), cp.log], ids=["ray", "curve"])
def test_unboundedness_carries_its_way_out(rise):
    problem, result = solved(cp.Maximize(rise(cp.Variable())))
    assert (result.status, result.value) == (ex.Status.UNBOUNDED, np.inf)
    assert not ex.verify(problem, attrs.evolve(result, escape=-result.escape)).ok


def test_a_second_best_integer_point_is_refuted_by_a_search():
    n = cp.Variable(2, integer=True)
    limit = cp.Parameter(value=19.0)
    problem, best = solved(cp.Maximize(cp.sum(cp.log(n))), [2, 3] @ n <= limit)
    assert best.value == pytest.approx(np.log(15), abs=1e-5)
    assert unchecked_fields(problem, best) == []
    limit.value = 20.0  # The point stays feasible, but 4 × 4 is now better.
    assert not ex.verify(problem, best).ok


@pytest.mark.parametrize("form", [np.diag([1e7, 1e-5]), np.array([[1e7, 6], [6, 1e-5]])])
def test_a_quadratic_form_keeps_its_small_eigenvalue(form):
    z = cp.Variable(2)
    _, result = solved(cp.Maximize(z[1]), cp.quad_form(z, form) <= 1)
    assert result.value == pytest.approx(np.linalg.inv(form)[1, 1] ** 0.5, rel=2e-6)


@pytest.mark.parametrize("loss", [cp.loggamma, lambda x: x - cp.log_normcdf(x - 2)])
def test_an_atom_that_cvxpy_only_fits_is_not_taken_as_exact(loss):
    problem = ex.Conic(cp.Problem(cp.Minimize(loss(cp.Variable()))))
    with pytest.warns(ex.ConvergenceWarning, match="are approximations"):
        assert not ex.verify(problem, ex.solve(problem)).ok
    assert ex.solve(problem, tol=0.05).converged


@pytest.mark.filterwarnings("ignore::extremal.ConvergenceWarning")
@pytest.mark.parametrize("tilt", [1e-7, 1e-9])
def test_lines_that_meet_far_out_are_neither_infeasible_nor_unbounded(tilt):
    x, y = cp.Variable(2)
    result = ex.solve(ex.Conic(cp.Problem(cp.Minimize(x), [y >= x + 1, y <= (1 + tilt) * x])))
    assert result.status in (ex.Status.CONVERGED, ex.Status.STALLED)
    assert result.value == pytest.approx(1 / tilt, rel=1e-2)


def test_a_large_constant_does_not_hide_an_endless_logarithm():
    _, result = solved(cp.Maximize(cp.log(cp.Variable()) + 3e7))
    assert result.status is ex.Status.UNBOUNDED
