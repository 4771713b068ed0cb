import numpy as np
import pytest
from scipy.linalg import lapack

import extremal as ex


@pytest.mark.parametrize("dt", [None, 1])
@pytest.mark.parametrize("size", [(3, 2, 2), (12, 2, 5), (12, 5, 2), (75, 3, 4)])
def test_the_closed_form_agrees_with_scipy_and_the_reference(size, dt, plants, rng):
    problem = plants.stable(rng, *size, dt=dt)
    K, E = 1e-3 * rng.normal(size=problem.shape), rng.normal(size=problem.shape)
    ours, reference = ex.oracle(problem, "closed-form"), ex.oracle(problem, "reference")
    action = reference.hessian_action(K, E)
    assert ours.value(K) == pytest.approx(plants.cost(problem, K), rel=1e-11)
    assert ours.gradient(K) == pytest.approx(reference.gradient(K), rel=1e-8)
    assert ours.hessian_action(K, E) == pytest.approx(action, rel=1e-8)
    assert ours.part.hessian(K) @ E.ravel() == pytest.approx(action.ravel(), rel=1e-7)


def test_the_whole_hessian_is_right_for_a_loop_without_a_basis_of_eigenvectors(rng):
    problem = ex.LQR(np.eye(8, k=1) - np.eye(8), rng.normal(size=(8, 2)), 1, 1)
    K, E = np.zeros((2, 8)), rng.normal(size=(2, 8))
    expected = ex.oracle(problem, "reference").hessian_action(K, E).ravel()
    assert ex.oracle(problem).part.hessian(K) @ E.ravel() == pytest.approx(expected)


def test_one_schur_form_serves_value_gradient_and_hessian_action(plants, rng, monkeypatch):
    oracle, schur, calls = ex.oracle(plants.stable(rng, 4, 2, 2)), lapack.dgees, []
    monkeypatch.setattr(lapack, "dgees", lambda *a, **k: calls.append(1) or schur(*a, **k))
    K = np.full((2, 2), 0.01)
    oracle.value(K), oracle.gradient(K), oracle.hessian_action(K, K), oracle.hessian_action(K, -K)
    assert len(calls) == 1


@pytest.mark.parametrize("k", [1e-7, 1e-3, 3, 1e5])
@pytest.mark.parametrize("name", ["closed-form", "finite-difference", "reference"])
def test_example_3_1_has_its_derivatives_right_up_to_the_edge_of_stability(name, k):
    oracle = ex.oracle(ex.LQR(0, 0.5, 1, 1), name)
    assert oracle.value(-k) == oracle.value(0) == np.inf
    assert oracle.value(k) == pytest.approx(k + 1 / k)
    assert oracle.gradient(k).item() == pytest.approx(1 - k**-2, rel=1e-7)
    assert oracle.hessian_action(k, 1).item() == pytest.approx(2 / k**3, rel=1e-3, abs=1e-11)


def test_an_unstable_gain_has_no_gradient():
    with pytest.raises(ex.InputError, match=r"stability margin -0\.5"):
        ex.oracle(ex.LQR(0, 0.5, 1, 1)).gradient(-1)


def test_the_cost_of_a_barely_damped_oscillator_keeps_its_digits():
    # For ẍ + cẋ + w²x = 0 and Q = Σ = I, tr X = (1 + w²)²/(2cw²) + c/(2w²).
    c, w = 1e-9, 300.0
    value = ex.oracle(ex.LQR([[0, 1], [-w * w, -c]], [0, 1], 1, 1)).value([0, 0])
    assert value == pytest.approx((1 + w * w) ** 2 / (2 * c * w * w), rel=1e-13)


@pytest.mark.parametrize("dt", [None, 1])
def test_the_safe_step_keeps_the_loop_stable(dt, plants, rng):
    problem = plants.stable(rng, 4, 2, 3, dt=dt)
    for direction in rng.normal(size=(20, 2, 3)):
        step = min(problem.safe_step(np.zeros((2, 3)), direction), 1e3)
        assert plants.cost(problem, 0.999 * step * direction) < np.inf
    scalar = ex.LQR(0.5 if dt else -0.5, 1, 1, 1, dt=dt)
    assert scalar.safe_step(np.zeros((1, 1)), -np.ones((1, 1))) == pytest.approx(0.5)
