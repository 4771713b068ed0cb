"""Units of the states in which a Riccati equation is well scaled."""

import numpy as np

from extremal.basics import Array

SWEEPS = 200
SETTLED = 0.02
"""Balancing ends when no unit changes by more than this many binary orders in a sweep."""


def riccati_units(A: Array, reach: Array, weight: Array) -> Array:
    """Powers of two d near the minimum of 2‖D⁻¹AD‖² + Σ (reach/d²)² + Σ (weight·d²)².

    Each sweep moves every d towards equal norms of its row and its column. The diagonal of A
    counts in both, which stops a state that has only one of them from drifting off.
    """
    squares, diagonal = A**2, np.diag(A) ** 2
    np.fill_diagonal(squares, 0.0)

    def sides(s: Array) -> tuple[Array, Array]:
        return squares @ s / s + (reach / s) ** 2, (1 / s) @ squares * s + (weight * s) ** 2

    with np.errstate(all="ignore"):
        # Sweeps spread a change slowly along a chain, so the start takes out what the weights show.
        starts = [np.ones(len(A)), np.where(weight > 0, 1 / weight, 1.0)]
        starts = [s * _overall(np.sum(reach / s), np.sum(weight * s)) for s in starts]
        s = min(starts, key=lambda s: float(np.nan_to_num(np.sum(sides(s)), nan=np.inf)))
        for _ in range(SWEEPS):
            row, column = sides(s)
            change = np.nan_to_num(
                np.log2((row + diagonal) / (column + diagonal)) / 4, False, 0, 0, 0
            )
            s = s * 2**change
            if np.abs(change).max() < 2 * SETTLED:
                break
        exponents = np.nan_to_num(np.round(np.log2(s) / 2), False, 0, 0, 0)
    return np.asarray(2**exponents)


def _overall(reach: float, weight: float) -> float:
    return float(np.sqrt(reach / weight)) if reach > 0 and weight > 0 else 1.0
