"""Sample smooth problems."""

import numpy as np

import extremal as ex


def problems(rng: np.random.Generator) -> dict[str, ex.Smooth]:
    """Strictly convex functions, with and without a Hessian action."""
    A, b = rng.normal(size=(8, 4)), rng.normal(size=8)
    return {
        "least-squares": ex.Smooth(
            lambda x: float(np.sum((A @ x - b) ** 2) / 2),
            lambda x: A.T @ (A @ x - b),
            rng.normal(size=4),
            hessian_action=lambda x, d: A.T @ (A @ d),
        ),
        "hyperbolic": ex.Smooth(
            lambda x: float(np.sum(np.cosh(A @ x / 2 - b))),
            lambda x: A.T @ np.sinh(A @ x / 2 - b) / 2,
            rng.normal(size=4),
        ),
    }
