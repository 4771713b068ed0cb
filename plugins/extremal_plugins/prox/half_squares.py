"""The prox of ½‖x‖_p².

For p = 1 it soft-thresholds z at the β with β = step·‖shrink(z, β)‖₁, and p = ∞ is the conjugate
of that. In between, x_i + μ·x_i^(p−1) = |z_i| with μ = step·‖x‖_p^(2−p).
"""

import math

import attrs
import numpy as np

import extremal as ex
from extremal.kit import Block, Kernel, Lanes, Map, dual_exponent, lanes, powers, shrinkage


def by_passes(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    top = shrinkage.magnitudes(z, work)
    shrinkage.shrink(z, top, shrinkage.level_by_passes(work, top / step, 1.0 / step))


def by_sorting(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    top = shrinkage.magnitudes(z, work)
    shrinkage.shrink(z, top, shrinkage.level_by_sorting(work, top / step, 1.0 / step))


def half_square_1(z: Block, work: Block, data: ex.Array) -> Lanes:
    length = shrinkage.norm_1(z, work, data)
    return 0.5 * length * length


def half_square_inf(z: Block, work: Block, data: ex.Array) -> Lanes:
    length = shrinkage.norm_inf(z, work, data)
    return 0.5 * length * length


@attrs.frozen
class _ByThreshold:
    def decline(self, function: ex.HalfSquaredNorm) -> str | None:
        return None if function.p in (1, math.inf) else "p must be 1 or infinity"


def _kernel(function: ex.HalfSquaredNorm, routine: Map) -> Kernel:
    return Kernel(routine, half_square_1, half_square_inf, dual=function.p == math.inf)


@attrs.frozen
class Michelot(_ByThreshold):
    """Finds the threshold by a few linear passes."""

    def bind(self, function: ex.HalfSquaredNorm, context: ex.Context) -> Kernel:
        return _kernel(function, by_passes)


@attrs.frozen
class Sort(_ByThreshold):
    """Finds the threshold from the sorted breakpoints, as Darbon and Osher do."""

    def bind(self, function: ex.HalfSquaredNorm, context: ex.Context) -> Kernel:
        return _kernel(function, by_sorting)


def by_newton(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    """The data are p and its dual exponent. The map is homogeneous, so z is scaled to length 1."""
    p, one = data[0], lanes.full(z, 1.0)
    length = np.maximum(shrinkage.norm_p(z, p), shrinkage.TINY)
    for i in lanes.rows(z):
        z[i] = z[i] / length
    # Then ‖x‖_p lies between 1/(1 + n·step) and 1.
    log_step, spread = np.log(step), (p - 2) * np.log(1.0 + len(z) * step)
    bracket = log_step + np.minimum(spread, 0.0) - 1.0, log_step + np.maximum(spread, 0.0) + 1.0
    powers.shrink_by_power(z, work, p, (one, (p - 2) * one, -log_step), bracket)
    for i in lanes.rows(z):
        z[i] = np.copysign(length * work[i], z[i])


def half_square_p(z: Block, work: Block, data: ex.Array) -> Lanes:
    length = shrinkage.norm_p(z, data[0])
    return 0.5 * length * length


def half_square_q(v: Block, work: Block, data: ex.Array) -> Lanes:
    return half_square_p(v, work, data[1:])


@attrs.frozen
class PowerNewton:
    """Newton's method on the multiplier, around Newton's method on each coordinate."""

    def decline(self, function: ex.HalfSquaredNorm) -> str | None:
        return None if 1 < function.p < math.inf else "p must lie strictly between 1 and infinity"

    def bind(self, function: ex.HalfSquaredNorm, context: ex.Context) -> Kernel:
        data = function.p, dual_exponent(function.p)
        return Kernel(by_newton, half_square_p, half_square_q, data=data)


Newton = PowerNewton  # Its name in the first release.
