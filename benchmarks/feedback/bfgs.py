"""The peer for output feedback: SciPy's BFGS on SciPy's Lyapunov solver."""

import numpy as np
from scipy import linalg, optimize


def minimise(A, B, Q, R, C, target: float, logarithm: bool) -> tuple[float, int]:
    """The cost and the evaluations, from K = 0. It is told the `target`, and stops there."""
    shape, costs = (B.shape[1], len(C)), []

    def cost_and_gradient(gain):
        F = gain.reshape(shape) @ C
        loop = A - B @ F
        X = linalg.solve_continuous_lyapunov(loop.T, -Q - F.T @ R @ F)
        # X is positive definite just if the loop is stable, which spares an eigenvalue problem.
        if linalg.lapack.dpotrf(X)[1]:
            costs.append(np.inf)
            return 1e3 if logarithm else 1e12, np.zeros(gain.shape)
        Y = linalg.solve_continuous_lyapunov(loop, -np.eye(len(A)))
        cost, gradient = np.trace(X), np.ravel(2 * (R @ F - B.T @ X) @ Y @ C.T)
        costs.append(cost)
        return (np.log(cost), gradient / cost) if logarithm else (cost, gradient)

    def stop_at_target(_):
        if min(costs) <= target:
            raise StopIteration

    options = {"gtol": 0, "maxiter": 5000}
    start = np.zeros(np.prod(shape))
    optimize.minimize(cost_and_gradient, start, jac=True, callback=stop_at_target, options=options)
    return min(costs), len(costs)
