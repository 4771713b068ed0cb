from types import SimpleNamespace

import numpy as np
import pytest
from scipy import linalg

import extremal as ex


def cost(problem, K):
    """tr(XΣ) by SciPy, or infinity."""
    F = np.reshape(K, problem.shape) @ problem.C
    A = problem.A - problem.B @ F
    W = problem.Q - problem.N @ F - F.T @ problem.N.T + F.T @ problem.R @ F
    poles = np.linalg.eigvals(A)
    if (abs(poles).max() - 1 if problem.dt else poles.real.max()) >= 0:
        return np.inf
    if problem.dt:
        return np.trace(linalg.solve_discrete_lyapunov(A.T, W) @ problem.Sigma)
    return np.trace(linalg.solve_continuous_lyapunov(A.T, -W) @ problem.Sigma)


def example(number, alpha, K0=None):
    """Example 3.4 or 3.5 of Fatkhullin and Polyak."""
    C = [5, 2, 1] if number == "3.4" else [[1, 1, 0], [1, -1, 1]]
    return ex.LQR([[0, 1, 0], [0, 0, 1], [-1, -1, -alpha]], [0, 0, 1], 1, 1, C=C, K0=K0)


def stable(rng, n, m, r=None, dt=None, **keywords):
    """A stable plant with full weights, a cross term, and r outputs."""
    A = rng.normal(size=(n, n))
    A = A / (1.3 * abs(np.linalg.eigvals(A)).max()) - (0 if dt else np.eye(n))
    joint, S = rng.normal(size=(n + m, 2 * (n + m))), rng.normal(size=(n, 2 * n))
    joint = joint @ joint.T
    C = None if r is None else rng.normal(size=(r, n))
    weights = {"Q": joint[:n, :n], "R": joint[n:, n:], "N": joint[:n, n:], "Sigma": S @ S.T}
    return ex.LQR(A, rng.normal(size=(n, m)), C=C, dt=dt, **{**weights, **keywords})


@pytest.fixture
def plants():
    return SimpleNamespace(cost=cost, example=example, stable=stable)
