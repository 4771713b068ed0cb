"""The prox of a weighted norm ‖w∘x‖_p, and of a seminorm √(xᵀAx).

With a = |z|/(step·w), it is z·(1 − u/a). Here u is nearest to a on the unit ball of the dual norm
q, in the metric w²: unless a is inside, u_i + (μ/w_i²)·u_i^(q−1) = a_i for the μ with ‖u‖_q = 1.
"""

import math

import attrs
import numpy as np

import extremal as ex
from extremal.kit import EPSILON, Block, Lanes, dual_exponent, lanes, norm
from extremal.kit.shortcuts import Shortcut

MAX_STEPS = 200


def shrink(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    """For p = 1. The data are the weights."""
    for i in lanes.rows(z):
        z[i] = z[i] - np.minimum(np.maximum(z[i], -step * data[i]), step * data[i])


def length(z: Block, work: Block, data: ex.Array) -> Lanes:
    total = lanes.full(z, 0.0)
    for i in lanes.rows(z):
        total += lanes.row_sum(data[i] * abs(z[i]))
    return total


@attrs.frozen
class Weighted:
    """A soft threshold for p = 1, and else Newton's method on one multiplier."""

    understands = ("weights", "semidefinite")

    def decline(self, function: ex.Norm | ex.QuadraticNorm) -> str | None:
        return None if function.extension else "it is for weights, or for a singular matrix"

    def bind(self, function: ex.Norm | ex.QuadraticNorm, context: ex.Context) -> ex.Prox:
        if isinstance(function, ex.QuadraticNorm):
            spectrum, roots = function.spectrum, np.sqrt(function.spectrum.values)
            return lambda z, step: spectrum.unrotate(_prox(spectrum.rotate(z), step, roots, 2))
        weights, p = function.weights, function.p
        assert weights is not None
        if p == 1 and weights.ndim:
            return Shortcut(
                shrink,
                length,
                data=weights,
                rows=lambda z, step: z - np.minimum(np.maximum(z, -step * weights), step * weights),
                dual_rows=lambda z, step: np.minimum(np.maximum(z, -weights), weights),
            )
        return lambda z, step: _prox(z, step, np.full(z.shape[1], weights), dual_exponent(p))


def _prox(z: ex.Array, step: ex.Array, weights: ex.Array, q: float) -> ex.Array:
    x, held = z.copy(), weights > 0
    if held.any():
        w = weights[held]
        a = np.abs(z[:, held]) / (step * w)
        u, outside = np.minimum(a, 1.0), norm(a, q) > 1
        if q < math.inf and outside.any():
            with np.errstate(all="ignore"):
                u[outside] = _on_sphere(a[outside], (w.max() / w) ** 2, q)
        x[:, held] = np.copysign(step * w * (a - u), z[:, held])
    return x


def _on_sphere(a: ex.Array, ease: ex.Array, q: float) -> ex.Array:
    """The u with u + μ·ease·u^(q−1) = a and length 1. Newton's steps are kept in a bracket."""
    low, high = np.zeros((len(a), 1)), norm(a / ease, dual_exponent(q))[:, None]
    mu, moving = high / 2, np.ones((len(a), 1), bool)
    for _ in range(MAX_STEPS):
        u = _entries(a, mu * ease, q)
        size = norm(u, q)[:, None]
        low, high = np.where(size > 1, mu, low), np.where(size > 1, high, mu)
        falls = np.where(u > 0, (a - u) * u / (mu * (u + (q - 1) * (a - u))), 0.0)
        rate = np.sum((u / size) ** (q - 1) * falls, axis=1, keepdims=True)
        newton = mu + (size - 1) / rate * (size if q > 1 else 1.0)
        moving &= (np.abs(size - 1) > 4 * EPSILON) & ~(np.abs(newton - mu) <= 4 * EPSILON * mu)
        moving &= high - low > 4 * EPSILON * high
        if not moving.any():
            break
        middle = np.where(low > 0, np.sqrt(low * high), high / 16)
        mu = np.where(moving, np.where((newton > low) & (newton < high), newton, middle), mu)
    return np.asarray(u / np.maximum(size, 1.0))


def _entries(a: ex.Array, c: ex.Array, q: float) -> ex.Array:
    """The u ≥ 0 with u + c·u^(q−1) = a. In log u the equation is convex, so Newton descends."""
    if q in (1, 2):
        return np.maximum(a - c, 0.0) if q == 1 else a / (1 + c)
    u = np.minimum(a, (a / c) ** (1 / (q - 1)))
    for _ in range(MAX_STEPS):
        power = c * u ** (q - 1)
        step = np.nan_to_num(np.log((u + power) / a) * (u + power) / (u + (q - 1) * power))
        u = u * np.exp(-step)
        if not (step > math.sqrt(EPSILON)).any():
            break
    return u
