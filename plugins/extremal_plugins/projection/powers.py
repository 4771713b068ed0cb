"""The projection on a p-ball: x_i + μ·x_i^(p−1) = |z_i|, with the μ at which ‖x‖_p = 1."""

import math

import attrs
import numpy as np

import extremal as ex
from extremal.kit import EPSILON, Block, Kernel, Lanes, dual_exponent, lanes, powers, shrinkage
from extremal_plugins.projection.balls import frame_of


def project(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    """The data are p and its dual exponent q."""
    p, n = data[0], len(z)
    length = shrinkage.norm_p(z, p)
    # μ is ‖z − x‖_q, which lies within a factor n of ‖z − x‖_p.
    bracket = np.log(np.maximum(length - 1.0, EPSILON) / n), np.log(np.maximum(length, 1.0) * n)
    zero = lanes.full(z, 0.0)
    powers.shrink_by_power(z, work, p, (zero, np.where(length > 1.0, -1.0, zero), zero), bracket)
    factor = 1.0 / shrinkage.norm_p(work, p)
    for i in lanes.rows(z):
        z[i] = np.where(length > 1.0, np.copysign(factor * work[i], z[i]), z[i])


def support(v: Block, work: Block, data: ex.Array) -> Lanes:
    return shrinkage.norm_p(v, data[1])


@attrs.frozen
class BallNewton:
    """Newton's method on the multiplier, around Newton's method on each coordinate."""

    def decline(self, ball: ex.Ball) -> str | None:
        return None if 1 < ball.p < math.inf else "p must lie strictly between 1 and infinity"

    def bind(self, ball: ex.Ball, context: ex.Context) -> Kernel:
        data = ball.p, dual_exponent(ball.p)
        return Kernel(project, conjugate=support, data=data, frame=frame_of(ball))
