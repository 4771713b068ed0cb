"""The prox of a gauge, from the projection on its set."""

from functools import partial

import attrs
import numpy as np

import extremal as ex
from extremal import kit

MOST_STEPS = 200
NEAREST = 1e-12
"""The smallest multiple of the set that is tried, relative to the point. Below it the prox is 0."""


@attrs.frozen
class OfGauge:
    """The prox is the projection of z on t·C, for the t at which σ_C of the residual is the step.

    A ball or an ellipsoid around the origin gives a norm, whose own prox serves.
    """

    def bind(self, gauge: ex.Gauge, context: ex.Context) -> ex.Prox:
        match C := gauge.convex_set:
            case ex.Ball(center=None):
                return context.prox(ex.Scaled(ex.Norm(C.p), 1 / C.radius))
            case ex.Ellipsoid(center=None):
                inverse = C.spectrum.unrotate(np.diag(C.spectrum.values**-0.5))
                return context.prox(ex.QuadraticNorm(inverse.T @ inverse))
        return partial(_prox, C, context.projection(C))


def _prox(C: ex.ConvexSet, project: ex.Projection, z: ex.Array, step: ex.Array) -> ex.Array:
    """Regula falsi with the Illinois rule. It keeps the end at which the slope is allowed."""
    x, over = np.zeros_like(z), C.support(z) - step[:, 0]
    rows = np.flatnonzero(over > 0)
    z, s, over = z[rows], step[rows, 0], over[rows]
    # Since ⟨z − x, x⟩ = s·t and σ_C(z) ≥ s, the root lies below ‖z‖²/s.
    low, high, under, last = np.zeros(len(z)), np.vecdot(z, z) / s, -s, np.zeros(len(z))
    floor, x[rows] = NEAREST * np.vecdot(z, z) / (over + s), z
    for _ in range(MOST_STEPS):
        if not len(rows):
            break
        secant = low + (high - low) * over / (over - under)
        # Where t·C holds z the residual is 0 and tells nothing, so the logarithm is bisected.
        t = np.where(under > -s, secant, np.sqrt(np.maximum(low, floor) * high))
        t = np.maximum(t, floor)
        near = t[:, None] * project(z / t[:, None])
        left = kit.norm(z - near) > 4 * kit.EPSILON * kit.norm(z)
        excess = np.where(left, C.support(z - near), 0.0) - s
        allowed = excess <= 0
        x[rows[allowed]] = near[allowed]
        over = np.where(allowed, np.where((last < 0) & (under > -s), over / 2, over), excess)
        under = np.where(allowed, excess, np.where((last > 0) & (under > -s), under / 2, under))
        low, high, last = np.where(allowed, low, t), np.where(allowed, t, high), np.sign(excess)
        going = (high - np.maximum(low, floor) > 4 * kit.EPSILON * high) & (excess != 0)
        going &= ~(allowed & (excess > -1e-14 * s))
        state = rows, z, s, low, high, over, under, last, floor
        rows, z, s, low, high, over, under, last, floor = (each[going] for each in state)
    return x
