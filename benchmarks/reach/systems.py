"""The systems of the benchmark, each as A, B and a problem."""

import numpy as np

import extremal as ex


def quadrotor(points: int) -> tuple[ex.Array, ex.Array, ex.Reach]:
    """Position, velocity, attitude and rates near hover, driven by thrust and three torques."""
    A, B = np.zeros((12, 12)), np.zeros((12, 4))
    A[0:3, 3:6] = A[6:9, 9:12] = np.eye(3)
    A[3, 7], A[4, 6] = 9.81, -9.81
    B[5, 0], B[9:, 1:] = 1, np.eye(3)
    limits = np.array([3, 2, 2, 1])
    x = np.random.default_rng(0).uniform(-1, 1, (points, 12)) * np.repeat([3, 2, 0.3, 0.5], 3)
    return A, B, ex.Reach(A, B, ex.Box(-limits, limits), ex.Ball(radius=0.5), x, 1.5)


def chain(n: int, points: int) -> tuple[ex.Array, ex.Array, ex.Reach]:
    """n/2 masses joined by springs, with forces on up to four of them."""
    masses = n // 2
    springs = np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * np.eye(masses)
    A = np.block([[0 * springs, np.eye(masses)], [springs, 0 * springs]])
    B = np.eye(n)[:, masses + np.unique(np.linspace(0, masses - 1, 4).astype(int))]
    x = np.random.default_rng(0).normal(size=(points, n)) * 6 / np.sqrt(n)
    return A, B, ex.Reach(A, B, ex.Box(-1, 1), ex.Ball(radius=0.5), x, 4)
