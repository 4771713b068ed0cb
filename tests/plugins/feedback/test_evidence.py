"""A certified gain is a minimum of the model that the user gave."""

import attrs
import control
import numpy as np
import pytest
from scipy import linalg, signal

import extremal as ex

A, B = np.array([[0.0, 1], [-2, -0.5]]), np.array([[0.0], [1]])


@pytest.mark.parametrize("gain", [1e6, 1e9, 1e12])
def test_a_huge_gain_on_a_plateau_is_not_certified(gain):
    """Only the unmeasured state is disturbed. The cost levels off as K grows, from below."""
    problem = ex.LQR([[-1, 1], [0, -1]], [1, 0], 1, 1, C=[[1, 0]], Sigma=np.diag([0, 1]))
    best = ex.solve(problem)
    forged = problem.answer(np.array([[gain]]), tol=best.tolerance)
    assert forged.cost > 1.1 * best.cost
    assert not forged.converged
    claimed = attrs.evolve(forged, status=ex.Status.CONVERGED, certificate=0.0)
    assert not ex.verify(problem, claimed).ok


def test_a_plateau_in_one_entry_of_the_gain_is_seen_too():
    plant = linalg.block_diag([[-1, 1], [0, -1]], 0), np.eye(3)[:, [0, 2]]
    settings = {"C": np.eye(3)[[0, 2]], "Sigma": np.diag([0, 1, 1]), "pattern": np.eye(2)}
    problem = ex.LQR(*plant, 1, 1, K0=np.diag([1e10, 1]), **settings)
    with pytest.warns(ex.ConvergenceWarning, match="the gain is so high"):
        result = ex.solve(problem)
    assert not ex.verify(problem, attrs.evolve(result, status=ex.Status.CONVERGED)).ok


def test_a_descriptor_model_is_divided_by_its_mass_matrix():
    E = np.array([[1.0, 0], [0.3, 4]])
    model = control.ss(E @ A, E @ B, np.eye(2), 0)
    model.E = E
    expected = np.trace(linalg.solve_continuous_are(A, B, np.eye(2), np.eye(1)))
    assert ex.solve(ex.LQR(model, 1, 1)).cost == pytest.approx(expected)
    model.E = np.diag([1.0, 0])
    with pytest.raises(ex.InputError, match="E must be invertible"):
        ex.LQR(model, 1, 1)


def test_a_discrete_model_without_a_period_stays_discrete():
    model = signal.dlti([[1.0]], [[1.0]], [[1.0]], [[0.0]], dt=None)
    assert ex.solve(ex.LQR(model, 1, 1)).cost == pytest.approx((1 + 5**0.5) / 2)


@pytest.mark.parametrize("outputs", [None, [[1, 0], [0, 1.0001]], [[0, -3]]])
def test_feedthrough_in_a_measured_output_is_never_dropped(outputs):
    model = control.ss(A, B, [[1, 0], [0, 1.0001]], [[0], [0.5]])
    problem = ex.LQR(model, 1, 1, C=outputs)
    result, direct = ex.solve(problem, starts=2), ex.solve(ex.LQR(A, B, 1, 1, C=problem.C))
    measured = problem.C @ np.linalg.inv(model.C) * model
    poles = control.feedback(measured, result.K).poles()
    assert np.sort_complex(poles) == pytest.approx(np.sort_complex(direct.poles))
    assert result.cost == pytest.approx(direct.cost)
    assert ex.verify(problem, result).ok
