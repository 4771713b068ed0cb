"""Norms and thresholds on blocks, which both projections and proxes are made of."""

import numpy as np

from extremal.kit import lanes
from extremal.kit.lanes import Block, Lanes
from extremal.protocols import Array

TINY = 1e-300
SAFE_SQUARE = 1e280
"""A sum of squares between this and its inverse lost nothing to overflow or underflow."""


def norm_1(z: Block, work: Block, data: Array) -> Lanes:
    """‖z‖₁."""
    total = lanes.full(z, 0.0)
    for i in lanes.rows(z):
        total += lanes.row_sum(abs(z[i]))
    return total


def norm_inf(z: Block, work: Block, data: Array) -> Lanes:
    """‖z‖_∞."""
    largest = lanes.full(z, 0.0)
    for i in lanes.rows(z):
        largest = np.maximum(largest, lanes.row_max(abs(z[i])))
    return largest


def dot(a: Block, b: Block) -> Lanes:
    """⟨a, b⟩."""
    total = lanes.full(a, 0.0)
    for i in lanes.rows(a):
        total += lanes.row_sum(a[i] * b[i])
    return total


def norm_2(z: Block, work: Block, data: Array) -> Lanes:
    """‖z‖₂. Only points of extreme size pay for rescaling."""
    squares = dot(z, z)
    extreme = (squares > SAFE_SQUARE) | (squares < 1 / SAFE_SQUARE)
    if not np.any(extreme):
        return np.sqrt(squares)
    size = np.where(extreme, np.maximum(norm_inf(z, work, data), TINY), 1.0)
    shrink, rescaled = 1.0 / size, lanes.full(z, 0.0)
    for i in lanes.rows(z):
        rescaled += lanes.row_sum((shrink * z[i]) * (shrink * z[i]))
    return size * np.sqrt(np.where(extreme, rescaled, squares))


def norm_p(z: Block, p: float | Array) -> Lanes:
    """‖z‖_p, for a finite p."""
    size, total = np.maximum(norm_inf(z, z, z), TINY), lanes.full(z, 0.0)
    for i in lanes.rows(z):
        total += lanes.row_sum(np.exp(p * np.log(abs(z[i]) / size)))
    return size * np.exp(np.log(total) / p)


def below_top(z: Block) -> Lanes:
    """Subtract from each point its largest coordinate, and return those.

    A threshold near the top then keeps its digits, however far the point is from the origin.
    """
    top = lanes.full(z, -np.inf)
    for i in lanes.rows(z):
        top = np.maximum(top, lanes.row_max(z[i]))
    for i in lanes.rows(z):
        z[i] = z[i] - top
    return top


def level_by_passes(z: Block, mass: Lanes, give: Lanes) -> Lanes:
    """The β with Σ max(z_i − β, 0) = mass + give·β, where max z = 0: Michelot's method.

    It is Newton's method on a convex piecewise-linear function, so it climbs to the root and ends
    there exactly. Each pass divides the product of residual and slope by at least four.
    """
    level = -mass / (1.0 + give)
    while True:
        total = count = lanes.full(z, 0.0)
        for i in lanes.rows(z):
            above = z[i] >= level
            total = total + lanes.row_sum(np.where(above, z[i], 0.0))
            count = count + lanes.row_sum(np.where(above, 1.0, 0.0))
        raised = (total - mass) / (count + give)
        climbing = raised > level
        if not np.any(climbing):
            return level
        level = np.where(climbing, raised, level)


def level_by_sorting(z: Block, mass: Lanes, give: Lanes) -> Lanes:
    """The same β from the sorted breakpoints: the largest root of any linear piece. It spoils z."""
    lanes.sort_descending(z)
    lanes.accumulate(z)
    level = lanes.full(z, -np.inf)
    for i in lanes.rows(z):
        level = np.maximum(level, lanes.row_max((z[i] - mass) / (lanes.ordinal(z, i) + give)))
    return level


def magnitudes(z: Block, work: Block) -> Lanes:
    """Put |z| − ‖z‖_∞ in `work`, and return ‖z‖_∞."""
    top = norm_inf(z, z, z)
    for i in lanes.rows(z):
        work[i] = abs(z[i]) - top
    return top


def shrink(z: Block, top: Lanes, level: Lanes) -> None:
    """Soft-threshold z at top + level, where that is positive."""
    inside = top + level <= 0.0
    for i in lanes.rows(z):
        z[i] = np.where(inside, z[i], np.copysign(np.maximum(abs(z[i]) - top - level, 0.0), z[i]))
