"""Starts that lose, from the projections of the game on planes.

The starts that may win lie in a polygon with fixed normals v and heights ρ(v). Going back over a
cell adds the control's support function and takes off the disturbance's. A height that the other
faces cut off is then lowered, which is where feedback differs from a disturbance known in advance.
"""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

import extremal as ex
from extremal.kit.reach import Planes
from extremal_plugins.reach.games.cells import Cells, box_of, sweep

COORDINATES = 6
"""The planes are those of pairs from so many coordinates, the most disturbed first."""
ROUNDING = 1e-6
"""A start must lie outside by this share of the sizes involved."""


def planes_of(problem: ex.Reach, cells: Cells, directions: int) -> Planes:
    """Each axis is scaled between the width of the target and that of the motion."""
    n, moved = problem.system.n, sweep(problem, cells)
    boxes = np.array([box_of(C, n) for C in problem.targets])
    half = (boxes[:, 1].max(axis=0) - boxes[:, 0].min(axis=0)) / 2
    half = np.where((half > 0) & ((half < moved) | (moved == 0)), half, moved)
    units = np.sqrt(half * (half + moved))
    axes = np.diag(1 / np.where((units > 0) & (units < np.inf), units, 1.0))
    gusts = np.abs(cells.means[..., problem.system.m :]).sum(axis=(0, 2))
    chosen = axes[np.sort(np.argsort(-np.nan_to_num(gusts / half))[:COORDINATES])]
    pairs = list(combinations(chosen, 2)) or [(axes[0], 0 * axes[0])]
    return Planes(np.array(pairs), cells.times, directions)


def losers(
    problem: ex.Reach, planes: Planes, cells: Cells, context: ex.Context
) -> NDArray[np.bool_]:
    """Which starts lie outside the polygon of some plane."""
    U, D, m, count = problem.controls, problem.disturbances, problem.system.m, planes.directions
    assert D is not None
    angles = 2 * np.pi * np.arange(count) / count
    circle = np.round(np.column_stack([np.cos(angles), np.sin(angles)]), 15)
    v = (circle @ planes.axes).reshape(-1, problem.system.n)
    heights = np.max([C.support(v) for C in problem.targets], axis=0).reshape(-1, count)
    slack = ROUNDING * np.abs(v) @ (sweep(problem, cells) + np.abs(cells.ends).max(axis=0))
    bent, magnitudes = cells.remainders[..., :m] @ np.abs(box_of(U, m)).max(axis=0), np.abs(v)
    for mean, tilt, remainder in zip(cells.means[::-1], cells.tilts[::-1], bent[::-1], strict=True):
        if context.halted:
            return np.zeros(len(cells.ends), bool)
        middle, side = -v @ mean[:, :m], 2 * v @ tilt[:, :m]
        helped = (U.support(middle + side) + U.support(middle - side)) / 2 + magnitudes @ remainder
        heights = _lowered(heights + (helped - D.support(v @ mean[:, m:])).reshape(-1, count))
        if ((heights + np.roll(heights, count // 2, axis=1)).ravel() < -2 * slack).any():
            return np.ones(len(cells.ends), bool)
    return np.array([(v @ z > heights.ravel() + slack).any() for z in cells.ends], bool)


def _lowered(heights: ex.Array) -> ex.Array:
    """No face stands above the corner of the two that are equally far to either side of it."""
    count = heights.shape[1]
    strides = [1 << k for k in range((count // 4).bit_length())]
    for stride in (*strides[::-1], *strides[1:]):
        around = np.concatenate([heights[:, -stride:], heights, heights[:, :stride]], axis=1)
        corners = (around[:, : -2 * stride] + around[:, 2 * stride :]) / 2
        if 4 * stride < count:
            heights = np.minimum(heights, corners / np.cos(2 * np.pi * stride / count))
    return heights
