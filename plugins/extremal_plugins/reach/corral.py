"""Wolfe's corral: the few points whose convex hull holds the nearest point to the origin so far.

The weights solve min ‖Mμ − e‖ over μ ≥ 0, where column j of M is point j with a 1 appended and e is
the last unit vector. M = QR is kept up to date by rotations. The residual comes from the columns of
Q that M does not span, so its direction stays accurate when the distance is tiny.
"""

import math
from typing import NamedTuple, Self

import numpy as np

import extremal as ex
from extremal.kit import Index

DEPENDENT = 1e-14
"""A point this near to the span of the others, relative to its length, adds only rounding."""


class Corral(NamedTuple):
    """Room for n + 1 points of n coordinates. Its size is passed beside it."""

    basis: ex.Array
    """Qᵀ, so that a rotation acts on two contiguous rows."""
    triangle: ex.Array
    """R, with a spare column."""
    weights: ex.Array
    trial: ex.Array
    slots: Index
    """Where the caller keeps what belongs to each point; those past the size are free."""

    @classmethod
    def of(cls, n: int) -> Self:
        """Allocate one."""
        square, wide = np.empty((n + 1, n + 1)), np.empty((n + 1, n + 2))
        return cls(square, wide, np.empty(n + 2), np.empty(n + 2), np.arange(n + 2, dtype=np.int64))


def clear(c: Corral) -> None:
    """Make it empty."""
    for i in range(len(c.basis)):
        for j in range(len(c.basis)):
            c.basis[i, j] = 1.0 if i == j else 0.0


def nearest(c: Corral, size: int, direction: ex.Array) -> float:
    """The distance of the nearest point, whose unit vector goes in `direction` unless it is 0."""
    n, squares = len(direction), 0.0
    for i in range(n):
        direction[i] = 0.0
    for j in range(size, n + 1):
        for i in range(n):
            direction[i] -= c.basis[j, n] * c.basis[j, i]
    for i in range(n):
        squares += direction[i] * direction[i]
    length = math.sqrt(squares)
    for i in range(n):
        direction[i] = direction[i] / length if length > 0.0 else 0.0
    return length / total(c, size)


def total(c: Corral, size: int) -> float:
    """The sum of the weights, by which they must be divided."""
    found = 0.0
    for j in range(size):
        found += c.weights[j]
    return found


def admit(c: Corral, size: int, point: ex.Array) -> int:
    """Add a point that improves the corral, drop those that lose their weight, return the size.

    Returns −1, and leaves the corral as it was, if the point is dependent.
    """
    n, squares = len(point), 0.0
    for j in range(n + 1):
        entry = c.basis[j, n]
        for i in range(n):
            entry += c.basis[j, i] * point[i]
        c.triangle[j, size] = entry
        squares += entry * entry
    for j in range(n - 1, size - 1, -1):
        _rotate(c, j, size, size + 1)
    if not abs(c.triangle[size, size]) > DEPENDENT * math.sqrt(squares):
        return -1
    c.weights[size] = 0.0
    size += 1
    blocking = _step(c, size)
    while blocking >= 0:
        _remove(c, size, blocking)
        size -= 1
        blocking = _step(c, size)
    return size


def _step(c: Corral, size: int) -> int:
    """Move the weights towards their unconstrained best. Returns the first to vanish, or −1."""
    share, blocking = 1.0, -1
    for j in range(size - 1, -1, -1):
        entry = c.basis[j, len(c.basis) - 1]
        for k in range(size - 1, j, -1):  # The newest comes last, so that rows overlap.
            entry -= c.triangle[j, k] * c.trial[k]
        c.trial[j] = entry / c.triangle[j, j]
        if c.trial[j] < 0.0 and c.weights[j] <= share * (c.weights[j] - c.trial[j]):
            share, blocking = c.weights[j] / (c.weights[j] - c.trial[j]), j
    for j in range(size):
        c.weights[j] = max(c.weights[j] + share * (c.trial[j] - c.weights[j]), 0.0)
    return blocking


def _remove(c: Corral, size: int, column: int) -> None:
    for j in range(column, size - 1):
        c.weights[j] = c.weights[j + 1]
        c.slots[j], c.slots[j + 1] = c.slots[j + 1], c.slots[j]
        for i in range(j + 2):
            c.triangle[i, j] = c.triangle[i, j + 1]
    for j in range(column, size - 1):
        _rotate(c, j, j, size - 1)


def _rotate(c: Corral, row: int, first: int, last: int) -> None:
    """Turn `row` and the next so that the latter has a zero in column `first`."""
    a, b = c.triangle[row, first], c.triangle[row + 1, first]
    length = math.sqrt(a * a + b * b)
    if length > 0.0:
        _mix(c.triangle[row, first:last], c.triangle[row + 1, first:last], a / length, b / length)
        _mix(c.basis[row], c.basis[row + 1], a / length, b / length)


def _mix(upper: ex.Array, lower: ex.Array, cosine: float, sine: float) -> None:
    for i in range(len(upper)):
        upper[i], lower[i] = (
            cosine * upper[i] + sine * lower[i],
            cosine * lower[i] - sine * upper[i],
        )
