"""The scalar equations behind the reference's projections and proxes, for each row at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

import extremal as ex


def length(x: ex.Array, p: float = 2) -> ex.Array:
    """‖x‖_p of each row, as a column."""
    size = np.abs(x).max(axis=1, keepdims=True) + 1e-300
    norm: ex.Array = size * np.linalg.norm(x / size, p, axis=1, keepdims=True)
    return norm


def least(holds: Callable[[ex.Array], NDArray[np.bool_]], rows: int) -> ex.Array:
    """The least μ ≥ 0 from which on `holds(μ)` is true, as a column.

    Positive doubles are ordered like their bit patterns, so this fixes one bit after another.
    It needs no bracket and no tolerance.
    """
    below = np.full((rows, 1), -1, np.int64)
    with np.errstate(all="ignore"):
        for bit in reversed(range(63)):
            trial = below + (1 << bit)
            below = np.where(holds(trial.view(float)), below, trial)
    return (below + 1).view(float)


def shrunk(a: ex.Array, mu: ex.Array, p: float) -> ex.Array:
    """The x ≥ 0 with x + μ·x^(p−1) = a, for a ≥ 0 and 1 < p < ∞."""
    # In y = x or y = x^(p−1), it reads c·y + d·y^k = a with k ≥ 1. Newton descends to that root.
    c, d, k = (1.0, mu, p - 1) if p >= 2 else (mu, 1.0, 1 / (p - 1))
    with np.errstate(all="ignore"):
        y = np.fmin(a / c, (a / d) ** (1 / k))
        while True:
            lower = np.fmin(y, y - (c * y + d * y**k - a) / (c + k * d * y ** (k - 1)))
            if not (lower < y * (1 - 1e-15)).any():
                return np.asarray(y if p >= 2 else y**k)
            y = np.maximum(lower, 0)
