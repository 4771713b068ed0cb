"""The dual of the master problem, by an active-set method that numba can compile.

It maximises Σα_i o_i − (t/2)‖Σα_i g_i‖² over the simplex. The active cuts are kept affinely
independent, with an orthonormal basis of their differences from the first. A duplicate or dependent
cut is exchanged for one that it depends on. The step d = −tΣα_i g_i comes from that basis and not
from the weights, so the active cuts meet at it to rounding however large t is.
"""

import math
from typing import NamedTuple

import numpy as np

import extremal as ex
from extremal.kit import EPSILON
from extremal.kit.bundle import Indices

DEPENDENT = 64 * EPSILON
"""The share of a slope's length outside the span of the others that is put down to rounding."""

VIOLATION = 8 * EPSILON
"""The share of its terms by which a cut must exceed the model, to enter."""


class Workspace(NamedTuple):
    """Row r of `basis` and of `triangle` belongs to the cut active[r]; row 0 of each is spare."""

    active: Indices
    basis: ex.Array
    triangle: ex.Array
    change: ex.Array
    step: ex.Array


def workspace(cuts: int, n: int) -> Workspace:
    """Room for this many cuts in n dimensions."""
    rank = min(cuts, n + 2)
    matrices = np.zeros((rank, n)), np.zeros((rank, rank))
    return Workspace(np.zeros(cuts, np.intp), *matrices, np.zeros(rank), np.zeros(n))


def dot(a: ex.Array, b: ex.Array) -> float:
    """Four sums run side by side, since the compiler may not reorder one."""
    s0 = s1 = s2 = s3 = 0.0
    whole = len(a) & ~3
    for i in range(0, whole, 4):
        k = np.uint64(i)  # An unsigned index spares the test for a negative one.
        s0 += a[k] * b[k]
        s1 += a[k + np.uint64(1)] * b[k + np.uint64(1)]
        s2 += a[k + np.uint64(2)] * b[k + np.uint64(2)]
        s3 += a[k + np.uint64(3)] * b[k + np.uint64(3)]
    for i in range(whole, len(a)):
        s0 += a[i] * b[i]
    return (s0 + s1) + (s2 + s3)


def add(target: ex.Array, factor: float, source: ex.Array) -> None:
    """target += factor·source."""
    for i in range(len(target)):
        target[i] += factor * source[i]


def assign(target: ex.Array, factor: float, source: ex.Array) -> None:
    """target = factor·source."""
    for i in range(len(target)):
        target[i] = factor * source[i]


def maximise(slopes: ex.Array, offsets: ex.Array, t: float, weights: ex.Array, w: Workspace) -> int:
    """Improve `weights` in place, leave the step in `w.step`, and return the pivots taken."""
    size = _gather(weights, w.active)
    factored, entered, pivots = 1, -1, 0
    for pivots in range(1, 100 + 20 * len(offsets)):  # noqa: B007
        while factored < size and _extend(slopes, factored, w):
            factored += 1
        if factored < size:
            _exchange(offsets, factored, w)
            leaving = _move(weights, factored + 1, math.inf, w)
        else:
            _aim(slopes, offsets, t, weights, size, w)
            leaving = _move(weights, size, 1.0, w)
        if leaving < 0:
            entering = _most_violated(slopes, offsets, size, w)
            if entering < 0 or entering == entered:  # Rounding alone brings a cut in twice.
                break
            w.active[size] = entered = entering
            size += 1
        else:
            size -= 1
            for r in range(leaving, size):
                w.active[r] = w.active[r + 1]
            factored = max(1, min(factored, leaving))
    return pivots


def _gather(weights: ex.Array, active: Indices) -> int:
    """List the cuts with weight, heaviest first: light ones are the likeliest to leave."""
    size = 0
    for i in range(len(weights)):
        if weights[i] > 0:
            r = size
            while r > 0 and weights[active[r - 1]] < weights[i]:
                active[r] = active[r - 1]
                r -= 1
            active[r] = i
            size += 1
    return size


def _extend(slopes: ex.Array, r: int, w: Workspace) -> bool:
    """Orthogonalise the r-th difference against the basis, and say if anything is left."""
    row, first, own = w.basis[r], slopes[w.active[0]], slopes[w.active[r]]
    assign(row, 1.0, own)
    add(row, -1.0, first)
    for s in range(1, r):
        w.triangle[r, s] = 0.0
    square = dot(row, row)
    for _ in range(3):
        before = square
        for s in range(1, r):
            share = dot(row, w.basis[s])
            w.triangle[r, s] += share
            add(row, -share, w.basis[s])
        square = dot(row, row)
        if square > 0.01 * before:  # Without much cancellation, one pass is enough.
            break
    if r > len(row) or not square > DEPENDENT**2 * (dot(own, own) + dot(first, first)):
        return False
    w.triangle[r, r] = math.sqrt(square)
    assign(row, 1 / w.triangle[r, r], row)
    return True


def _back_substitute(size: int, w: Workspace) -> float:
    """Turn coordinates in the basis, held in `change`, into shares of the differences."""
    total = 0.0
    for r in range(size - 1, 0, -1):
        w.change[r] /= w.triangle[r, r]
        total += w.change[r]
        for s in range(1, r):
            w.change[s] -= w.triangle[r, s] * w.change[r]
    return total


def _exchange(offsets: ex.Array, r: int, w: Workspace) -> None:
    """The change of weights that leaves Σα_i g_i alone, in the sense that gains."""
    for s in range(1, r):
        w.change[s] = -w.triangle[r, s]
    w.change[0], w.change[r] = -1.0 - _back_substitute(r, w), 1.0
    gain = 0.0
    for s in range(1, r + 1):
        gain += w.change[s] * (offsets[w.active[s]] - offsets[w.active[0]])
    if gain < 0:
        assign(w.change, -1.0, w.change)


def _aim(
    slopes: ex.Array, offsets: ex.Array, t: float, weights: ex.Array, size: int, w: Workspace
) -> None:
    """The best step at which all active cuts meet, and the change of weights that gives it."""
    first, meet = w.active[0], w.triangle[0]
    for r in range(1, size):
        value = offsets[first] - offsets[w.active[r]]
        for s in range(1, r):
            value -= w.triangle[r, s] * meet[s]
        meet[r] = value / w.triangle[r, r]
        w.change[r] = -meet[r] / t
    assign(w.step, 1.0, slopes[first])
    for _ in range(2):
        for r in range(1, size):
            share = dot(w.step, w.basis[r])
            w.change[r] -= share
            add(w.step, -share, w.basis[r])
    assign(w.step, -t, w.step)
    for r in range(1, size):
        add(w.step, meet[r], w.basis[r])
    w.change[0] = 1.0 - _back_substitute(size, w)
    for r in range(size):
        w.change[r] -= weights[w.active[r]]


def _move(weights: ex.Array, size: int, length: float, w: Workspace) -> int:
    """Go along `change` by `length`, or until a weight vanishes; return its place, or −1."""
    leaving = -1
    for r in range(size):
        if w.change[r] < 0 and weights[w.active[r]] < -length * w.change[r]:
            leaving, length = r, -weights[w.active[r]] / w.change[r]
    for r in range(size):
        moved = weights[w.active[r]] + length * w.change[r]
        weights[w.active[r]] = 0.0 if r == leaving else max(moved, 0.0)
    return leaving


def _most_violated(slopes: ex.Array, offsets: ex.Array, size: int, w: Workspace) -> int:
    first = w.active[0]
    level = offsets[first] + dot(slopes[first], w.step)
    distance, steepness = math.sqrt(dot(w.step, w.step)), dot(slopes[first], slopes[first])
    entering, largest = -1, 0.0
    for i in range(len(offsets)):
        excess = offsets[i] + dot(slopes[i], w.step) - level
        if excess > largest:
            terms = distance * math.sqrt(steepness + dot(slopes[i], slopes[i]))
            fresh = excess > VIOLATION * (abs(offsets[i]) + abs(offsets[first]) + terms)
            for r in range(size):
                fresh = fresh and w.active[r] != i
            if fresh:
                entering, largest = i, excess
    return entering
