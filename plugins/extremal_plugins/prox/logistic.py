"""The prox of a logistic loss in few variables, for many points at once."""

import attrs
import numpy as np

import extremal as ex
from extremal.kit import EPSILON, norm

WIDEST = 30
"""The most variables for which a Hessian at each point is cheaper than products with it."""

MAX_STEPS, HALVINGS = 200, 60


@attrs.frozen
class DenseNewton:
    """Newton's method on x + step·∇f(x) = z. A step is halved until the residual falls."""

    def decline(self, function: ex.Logistic) -> str | None:
        fits = isinstance(function.A.entries, np.ndarray) and function.A.shape[1] <= WIDEST
        return None if fits else f"A must be dense, with at most {WIDEST} columns"

    def bind(self, function: ex.Logistic, context: ex.Context) -> ex.Prox:
        A = function.A.dense()
        products = (A[:, :, None] * A[:, None, :]).reshape(len(A), -1)
        return lambda z, step: _solve(function, products, z, step)


def _solve(f: ex.Logistic, products: ex.Array, z: ex.Array, step: ex.Array) -> ex.Array:
    """It starts from the origin, since far from there the loss has almost no curvature."""
    x, n, moving = np.zeros_like(z), z.shape[1], np.arange(len(z))
    residual = step * f.gradient(x) - z
    for _ in range(MAX_STEPS):
        curvatures = (step[moving] * f.variances(x[moving]) @ products).reshape(-1, n, n)
        way = np.asarray(np.linalg.solve(np.eye(n) + curvatures, -residual[moving, :, None]))[
            ..., 0
        ]
        trying = norm(way) > 4 * EPSILON * norm(x[moving])
        rows, way, gained = moving[trying], way[trying], [moving[:0]]
        for length in 0.5 ** np.arange(HALVINGS):
            if not len(rows):
                break
            trial = x[rows] + length * way
            lowered = trial - z[rows] + step[rows] * f.gradient(trial)
            falls = norm(lowered) < (1 - length / 1e4) * norm(residual[rows])
            x[rows[falls]], residual[rows[falls]] = trial[falls], lowered[falls]
            gained.append(rows[falls])
            hopeful = ~falls & (length * norm(way) > EPSILON * norm(trial))
            rows, way = rows[hopeful], way[hopeful]
        if not len(moving := np.concatenate(gained)):
            break
    return np.where(np.isfinite(z), x, z)
