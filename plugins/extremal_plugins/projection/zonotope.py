"""The projection on a zonotope: least squares in the generators' coefficients, within ±1."""

import attrs
import numpy as np

import extremal as ex
from extremal.kit import EPSILON, norm

ROUNDING = 64 * EPSILON
"""A point that would move by less, relative to the set's size, is inside and stays exactly."""


@attrs.frozen
class BoundedLeastSquares:
    """Stark and Parker's active-set method, from the vertex that faces the point. It is exact."""

    def bind(self, zonotope: ex.Zonotope, context: ex.Context) -> ex.Projection:
        lengths = norm(zonotope.generators.T)
        bounds, center = lengths[lengths > 0], zonotope.center
        G = zonotope.generators[:, lengths > 0] / bounds

        def project(z: ex.Array) -> ex.Array:
            x = center + np.array([G @ _fit(G, bounds, point) for point in z - center])
            inside = norm(x - z) <= ROUNDING * (bounds.sum() + norm(center))
            return np.where(inside[:, None], z, x)

        return project


def _fit(G: ex.Array, bounds: ex.Array, z: ex.Array) -> ex.Array:
    """The u within ±bounds that brings Gu nearest to z, for columns of length 1."""
    u, free = np.copysign(bounds, z @ G), np.zeros(len(bounds), bool)
    noise = EPSILON * (norm(z) + bounds.sum())
    for _ in range(20 * len(u)):
        pull = np.where(free, 0.0, -np.sign(u) * ((z - G @ u) @ G))
        if not pull.max() > noise:
            break
        free[pull.argmax()] = True
        while free.any():
            step = np.linalg.lstsq(G[:, free], z - G @ u)[0]
            ends = np.copysign(bounds[free], step)
            room = np.divide(ends - u[free], step, out=np.full(len(step), np.inf), where=step != 0)
            u[free] += min(room.min(), 1.0) * step
            if not room.min() < 1:
                break
            blocked = np.flatnonzero(free)[room.argmin()]
            u[blocked], free[blocked] = ends[room.argmin()], False
    return u
