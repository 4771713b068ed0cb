"""Polynomial curves on panels, and bounds on the integral of a convex function along them.

A curve is a Chebyshev series on [−1, 1], with its coefficients along the last axis but one. It lies
in the hull of its Bézier points, so the mean of a convex function over those is at least its mean
along the curve. That is exact for a box wherever the input does not switch.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

import extremal as ex
from extremal.kit import Index

TERMS = 16
ORDERS = np.arange(TERMS)
NODES = (1 - np.cos(np.pi * ORDERS / (TERMS - 1))) / 2
"""The Chebyshev points of [0, 1]."""
FIT = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, TERMS - 1))
"""From values at the nodes to coefficients."""
INTEGRATE = chebyshev.chebvander(2 * NODES - 1, TERMS) @ chebyshev.chebint(FIT, lbnd=-1) / 2
"""From values at the nodes to the integrals from 0 to each."""
SLOPES, CURVATURES = 2.0 * ORDERS**2, 4 * ORDERS**2 * (ORDERS**2 - 1) / 3
"""The largest first and second derivatives of each polynomial, on a panel of width 1."""

_CHOOSE = np.array([[math.comb(i, j) for j in range(TERMS)] for i in range(TERMS)], float)
_BEZIER = np.linalg.inv(_CHOOSE[-1] * NODES[:, None] ** ORDERS * NODES[::-1, None] ** ORDERS[::-1])
_LEFT = _CHOOSE / 2.0 ** ORDERS[:, None]
_HALVES = np.vstack([_LEFT, _LEFT[::-1, ::-1]])
DEEPEST = 30
MOST_NUMBERS = 1 << 23


class Pieces(NamedTuple):
    """The parts into which some cells were divided, in no order."""

    cell: Index
    start: ex.Array
    """Where it begins in its cell, from 0 to 1."""
    push: ex.Array
    """The integral of the curve. A constant input gains the convex function of that."""
    most: ex.Array
    """No input gains more."""


def basis(places: ex.Array) -> ex.Array:
    """The polynomials at places from 0 to 1, along a new last axis."""
    return np.asarray(chebyshev.chebvander(np.clip(2 * places - 1, -1, 1), TERMS - 1))


def locate(edges: ex.Array, times: ex.Array, side: str = "right") -> tuple[Index, ex.Array]:
    """The panel of each time, and its place in that from 0 to 1."""
    found = np.searchsorted(edges, times, "right" if side == "right" else "left")
    panel = np.clip(found - 1, 0, len(edges) - 2)
    return panel, (times - edges[panel]) / (edges[panel + 1] - edges[panel])


def on_part(curves: ex.Array, start: ex.Array | float, end: ex.Array) -> ex.Array:
    """The values of each curve at the nodes of a part of its panel."""
    return basis(np.reshape(start, (-1, 1)) + (end - start)[:, None] * NODES) @ curves


def tail(curves: ex.Array) -> ex.Array:
    """The size of the last two coefficients, which exceeds the error of a resolved curve."""
    return np.asarray(np.abs(curves[..., -2:, :]).sum(axis=-2))


def divide(
    gain: Callable[[ex.Array], ex.Array],
    values: ex.Array,
    widths: ex.Array,
    group: Index,
    slack: float,
) -> Pieces:
    """Halve cells until, in each group, constant inputs lose at most `slack` in all.

    `values` holds a curve at the nodes of each cell, and `gain` is convex and homogeneous.
    """
    points = np.tensordot(_BEZIER, values * widths[:, None, None], (1, 1))
    cell, start, done = np.arange(len(widths)), np.zeros(len(widths)), []
    left = np.full(group.max(initial=0) + 1, slack)
    for depth in range(DEEPEST):
        push, most, own = points.mean(axis=0), gain(points).mean(axis=0), group[cell]
        loss = np.maximum(most - gain(push), 0.0)
        totals, counts = (np.bincount(own, each, len(left)) for each in (loss, None))
        split = (totals[own] > left[own]) & (loss > left[own] / counts[own] / 4)
        if depth == DEEPEST - 1 or 2 * split.sum() * points[:, :1].size > MOST_NUMBERS:
            split[:] = False
        done.append((cell[~split], start[~split], push[~split], most[~split]))
        if not split.any():
            break
        left -= np.bincount(own, np.where(split, 0.0, loss), len(left))
        points = np.hstack(np.split(np.tensordot(_HALVES / 2, points[:, split], 1), 2))
        cell, start = np.tile(cell[split], 2), start[split]
        start = np.append(start, start + 0.5 ** (depth + 1))
    return Pieces(*map(np.concatenate, zip(*done, strict=True)))


def in_order(pieces: Pieces, cuts: ex.Array) -> tuple[ex.Array, ex.Array]:
    """The times and pushes of the pieces of the cells between `cuts`."""
    order = np.lexsort((pieces.start, pieces.cell))
    times = (cuts[pieces.cell] + pieces.start * np.diff(cuts)[pieces.cell])[order]
    return np.minimum(np.append(times, cuts[-1]), cuts[-1]), pieces.push[order]
