"""The equation x_i + μ·x_i^(p−1) = |z_i|, behind the p-ball's projection and the prox of ½‖·‖_p².

It is solved in logarithms, which keeps the powers in range for any 1 < p < ∞.
"""

import numpy as np

from extremal.kit import lanes
from extremal.kit.lanes import Block, Lanes
from extremal.kit.shrinkage import TINY, norm_p
from extremal.protocols import Array

MAX_STEPS = 200
SETTLED = 1e-15
"""A step in a logarithm, relative to its size, that is rounding."""


def shrink_by_power(
    z: Block,
    work: Block,
    p: float | Array,
    equation: tuple[Lanes, Lanes, Lanes],
    bracket: tuple[Lanes, Lanes],
) -> None:
    """Put in `work` the x ≥ 0 for the μ with a·log μ + b·log ‖x‖_p + c = 0.

    `equation` is (a, b, c). Its left side must rise with μ, and `bracket` must hold log μ. Newton's
    method bisects whenever a step would leave the bracket or fails to halve the one before.
    """
    (a, b, c), (low, high) = equation, bracket
    log_mu, last = 0.5 * (low + high), high - low
    for _ in range(MAX_STEPS):
        _solve_coordinates(z, work, p, log_mu)
        length, rate = np.maximum(norm_p(work, p), TINY), lanes.full(z, 0.0)
        for i in lanes.rows(z):
            share = np.exp(p * np.log(work[i] / length))
            pull = np.maximum(abs(z[i]) - work[i], 0.0)
            rate -= lanes.row_sum(share * pull / (work[i] + (p - 1) * pull + TINY))
        residual = a * log_mu + b * np.log(length) + c
        low, high = np.where(residual < 0.0, log_mu, low), np.where(residual < 0.0, high, log_mu)
        step = -residual / (a + b * rate)
        noise = SETTLED * (1.0 + abs(log_mu))
        moving = (
            (abs(step) > noise) & (high - low > noise) & (abs(residual) > SETTLED * (1.0 + abs(c)))
        )
        if not np.any(moving):
            return
        trusted = (log_mu + step > low) & (log_mu + step < high) & (abs(step) < 0.5 * last)
        step = np.where(trusted, step, 0.5 * (low + high) - log_mu)
        log_mu, last = np.where(moving, log_mu + step, log_mu), abs(step)


def _solve_coordinates(z: Block, x: Block, p: float | Array, log_mu: Lanes) -> None:
    """Newton's method on log x, from above: the logarithm of the left side is convex in it."""
    for i in lanes.rows(z):
        target = np.log(np.maximum(abs(z[i]), TINY))
        log_x = np.minimum(target, (target - log_mu) / (p - 1))
        for _ in range(MAX_STEPS):
            linear, power = np.exp(log_x - target), np.exp(log_mu + (p - 1) * log_x - target)
            step = np.log(linear + power) * (linear + power) / (linear + (p - 1) * power)
            moving = step > SETTLED * (1.0 + abs(log_x))
            if not np.any(moving):
                break
            log_x = np.where(moving, log_x - step, log_x)
        x[i] = np.minimum(np.exp(log_x), abs(z[i]))
