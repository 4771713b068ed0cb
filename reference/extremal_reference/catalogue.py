"""The longer proxes and projections, which `prox` and `projection` choose among."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

import extremal as ex
from extremal_reference.roots import least, length, shrunk


def of_weighted_norm(w: ex.Array, q: float, z: ex.Array, s: ex.Array) -> ex.Array:
    """z minus its projection on the set of s·w∘u with ‖u‖_q ≤ 1."""
    w = w + np.zeros(z.shape[1])
    x, held, w = z.copy(), w > 0, w[w > 0]
    if not held.any():
        return x
    a = np.abs(z[:, held]) / (s * w)

    def u(mu: ex.Array) -> ex.Array:
        return np.maximum(a - mu / w**2, 0) if q == 1 else shrunk(a, mu / w**2, q)

    if q == np.inf:
        nearest = np.minimum(a, 1)
    else:
        nearest = np.where(length(a, q) <= 1, a, u(least(lambda m: ~(length(u(m), q) > 1), len(z))))
    x[:, held] = np.sign(z[:, held]) * s * w * (a - nearest)
    return x


def of_group_norm(f: ex.GroupNorm, z: ex.Array, s: ex.Array) -> ex.Array:
    """Each group is shortened by s."""
    x = z.copy()
    for group in (f.labels == label for label in range(f.count)):
        x[:, group] *= 1 - s / np.maximum(length(z[:, group]), s)
    return x


def of_total_variation(z: ex.Array, s: float) -> ex.Array:
    """As the step grows, the plateaus move steadily, and those that meet merge for good."""
    ends, totals = np.arange(len(z) + 1), np.append(0, np.cumsum(z - z.mean()))
    signs = np.concatenate([[0], np.where(np.diff(z) < 0, -1.0, 1.0), [0]])
    while True:
        counts, sums, sides = ends[1:] - ends[:-1], totals[ends], signs[ends]
        means, speeds = (sums[1:] - sums[:-1]) / counts, (sides[1:] - sides[:-1]) / counts
        gaps = sides[1:-1] * (means[1:] - means[:-1])
        closing = sides[1:-1] * (speeds[:-1] - speeds[1:])
        met = np.flatnonzero((closing > 0) & (gaps <= s * closing))
        if not len(met):
            return np.asarray(z.mean() + np.repeat(means + s * speeds, counts))
        ends = ends[ends != ends[1 + met[(gaps[met] / closing[met]).argmin()]]]


def of_least_squares(f: ex.LeastSquares, z: ex.Array, s: float) -> ex.Array:
    """The least-squares solution of √s·Ax = √s·b and x = z together."""
    system = np.vstack([np.sqrt(s) * f.A.dense(), np.eye(len(z))])
    return np.asarray(np.linalg.lstsq(system, np.concatenate([np.sqrt(s) * f.b, z]))[0])


def on_cone(z: ex.Array) -> ex.Array:
    """(t, u) has the eigenvalues t ± ‖u‖ along (1, ±u/‖u‖)/2. Keep the positive ones."""
    t, radius = z[:, :1], length(np.hstack([0 * z[:, :1], z[:, 1:]]))
    high, low = np.maximum(t + radius, 0), np.maximum(t - radius, 0)
    x = np.hstack([high + low, (high - low) * z[:, 1:] / np.where(radius > 0, radius, 1)]) / 2
    return np.where(low > 0, z, x)


def on_zonotope(G: ex.Array, z: ex.Array) -> ex.Array:
    """Try each coefficient at −1, at 1 and free, and keep the choice that is most stationary."""
    best, least_error = np.zeros_like(z), np.full((len(z), 1), np.inf)
    for choice in map(np.array, product((-1.0, 0.0, 1.0), repeat=G.shape[1])):
        if (free := choice == 0).sum() <= len(G):
            u = np.tile(choice, (len(z), 1))
            u[:, free] = np.clip((z - G @ choice) @ np.linalg.pinv(G[:, free]).T, -1, 1)
            slopes = (z - u @ G.T) @ G / (np.linalg.norm(G, axis=0) + 1e-300)
            error = length(np.where(np.abs(u) == 1, np.minimum(u * slopes, 0), slopes))
            best = np.where(error < least_error, u @ G.T, best)
            least_error = np.minimum(error, least_error)
    return best


def on_intersection(parts: Sequence[Callable[[ex.Array], ex.Array]], z: ex.Array) -> ex.Array:
    """Douglas and Rachford's iteration on a copy for each set, stiffer for distant points."""
    x = z
    for project in [*parts] * 20:
        x = project(x)
    size = length(x) + sum(length(project(0 * z)) for project in parts) + 1e-300
    rho, copies = 1 + length(z - x) / size, np.array([x] * len(parts))
    for _ in range(20_000):
        x = (z + rho * copies.sum(axis=0)) / (1 + rho * len(parts))
        moves = np.array([P(2 * x - copy) for P, copy in zip(parts, copies, strict=True)]) - x
        copies += 1.5 * moves
        if (np.abs(moves) <= 1e-13 * size).all():
            break
    return x
