import cvxpy as cp
import numpy as np
import pytest
from scipy.special import lambertw

import extremal as ex

A, CENTER = np.eye(4) + 1, np.array([1, -2, 0.5, 0])
MODELS = [
    (ex.Norm(1), cp.norm1),
    (ex.Norm(3), lambda x: cp.norm(x, 3)),
    (ex.Norm(np.inf), cp.norm_inf),
    (ex.HalfSquaredNorm(1), lambda x: cp.norm1(x) ** 2 / 2),
    (ex.HalfSquaredNorm(1.5), lambda x: cp.norm(x, 1.5) ** 2 / 2),
    (ex.HalfSquaredNorm(np.inf), lambda x: cp.norm_inf(x) ** 2 / 2),
    (ex.QuadraticNorm(A), lambda x: cp.norm(np.linalg.cholesky(A).T @ x)),
    (ex.Support(ex.Simplex()), cp.max),
    (ex.Conjugate(ex.Quadratic(A)), lambda x: cp.quad_form(x, np.linalg.inv(A)) / 2),
    (ex.Shifted(ex.Scaled(ex.Norm(2), 3), CENTER), lambda x: 3 * cp.norm(x - CENTER)),
]


@pytest.mark.parametrize(("function", "model"), MODELS)
def test_every_prox_reaches_the_minimum_that_cvxpy_finds(function, model, rng):
    z, x = 4 * rng.normal(size=4), cp.Variable(4)
    objective = 0.7 * model(x) + cp.sum_squares(x - z) / 2
    least = cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
    for record in ex.implementations("prox", function):
        x.value = ex.prox(function, record.name)(z, 0.7)
        assert objective.value == pytest.approx(least, rel=1e-7)


def smooth(value, gradient):
    return ex.SmoothFunction(ex.oracle(ex.Smooth(value, gradient, np.zeros(3))))


def test_the_newton_prox_of_the_exponential_is_lamberts_function():
    z = np.array([-30.0, 1, 200])
    x = ex.prox(smooth(lambda x: np.exp(x).sum(), np.exp))(z, 2)
    assert x == pytest.approx(z - lambertw(2 * np.exp(z)).real)


def test_the_newton_prox_refuses_a_function_that_is_not_convex():
    with pytest.raises(ex.InputError, match="must be convex"):
        ex.prox(smooth(lambda x: -x @ x, lambda x: -2 * x))([1, 2, 3], 2)
