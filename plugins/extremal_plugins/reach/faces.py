"""Wolfe's method for a box as the target, which it keeps whole and not by its vertices.

A box has too many vertices to find one by one. The corral here holds end states alone, and each
coordinate of the nearest point of the box is either pinned to a face or free. A free one matches
the end state, and drops out of the least squares. This is an active-set method for

    min ‖Σ w_j·p_j − s‖ over weights w in the simplex and s in the box.
"""

import math
from typing import NamedTuple, Self

import numpy as np

import extremal as ex
from extremal_plugins.reach.corral import DEPENDENT, Corral

PIVOTS = 10
"""The changes of the active set that one new point may cause, for each coordinate."""


class Faces(NamedTuple):
    """The box and the corral's points, in the job's unit and from the box's point `center`."""

    low: ex.Array
    high: ex.Array
    side: ex.Array
    """−1 or 1 where a coordinate is pinned to `low` or `high`, and 0 where it is free."""
    nearest: ex.Array
    aim: ex.Array
    """Where the trial weights put the end state."""
    points: ex.Array
    """A row for each slot."""
    columns: ex.Array
    """The pinned coordinates of each point, less their faces, and a 1; then the right-hand side."""
    pivots: ex.Array
    residual: ex.Array

    @classmethod
    def of(cls, n: int) -> Self:
        """Allocate one."""
        low, high, side, nearest, aim, residual = np.zeros((6, n))
        tables = np.empty((n + 2, n)), np.empty((n + 3, n + 1)), np.empty(n + 2)
        return cls(low, high, side, nearest, aim, *tables, residual)


def support(f: Faces, v: ex.Array) -> float:
    """The box's support function. Infinite faces count only where v is not zero."""
    total = 0.0
    for i in range(len(v)):
        if v[i] != 0.0:
            total += v[i] * (f.high[i] if v[i] > 0.0 else f.low[i])
    return total


def height(f: Faces, c: Corral, size: int, v: ex.Array) -> float:
    """⟨v, p − s⟩ for the new point p, which is in the first free slot."""
    total = 0.0
    for i in range(len(v)):
        total += v[i] * (f.points[c.slots[size], i] - f.nearest[i])
    return total


def admit(f: Faces, c: Corral, size: int) -> int:
    """Add the point in the first free slot, move to the best weights, and return the size.

    If rounding stops that early, the weights are still feasible, and no worse than they were.
    """
    if size == 0:
        for i in range(len(f.side)):
            entry = f.points[c.slots[0], i]
            f.nearest[i] = min(max(entry, f.low[i]), f.high[i])
            f.side[i] = 1.0 if entry >= f.high[i] else -1.0 if entry <= f.low[i] else 0.0
    c.weights[size] = 0.0 if size else 1.0
    size += 1
    for pivot in range(PIVOTS * len(f.points)):
        if not _solve(f, c, size):
            return size if pivot else -1
        blocking = _step(f, c, size)
        if 0 <= blocking < size:
            size -= 1
            for j in range(blocking, size):
                c.weights[j] = c.weights[j + 1]
                c.slots[j], c.slots[j + 1] = c.slots[j + 1], c.slots[j]
        elif blocking < 0 and not _release(f):
            break
    return size


def distance(f: Faces, direction: ex.Array) -> float:
    """That of the latest weights, whose unit vector goes in `direction` unless it is 0."""
    squares = 0.0
    for i in range(len(direction)):
        outward = f.residual[i] * f.side[i] > 0.0 or f.low[i] == f.high[i]
        direction[i] = f.residual[i] if outward else 0.0
        squares += direction[i] * direction[i]
    length = math.sqrt(squares)
    for i in range(len(direction)):
        direction[i] = direction[i] / length if length > 0.0 else 0.0
    return length


def _release(f: Faces) -> bool:
    """Free the pinned coordinate that pulls hardest towards the inside, if any does."""
    worst, pull = -1, 0.0
    for i in range(len(f.side)):
        if -f.side[i] * f.residual[i] > pull and f.low[i] < f.high[i]:
            worst, pull = i, -f.side[i] * f.residual[i]
    if worst >= 0:
        f.side[worst] = 0.0
    return worst >= 0


def _step(f: Faces, c: Corral, size: int) -> int:
    """Move towards the trial. Returns the weight that vanishes, size + the face met, or −1."""
    share, blocking = 1.0, -1
    for j in range(size):
        if c.trial[j] < 0.0 and c.weights[j] <= share * (c.weights[j] - c.trial[j]):
            share, blocking = c.weights[j] / (c.weights[j] - c.trial[j]), j
    for i in range(len(f.side)):
        face = min(max(f.aim[i], f.low[i]), f.high[i])
        if f.side[i] == 0.0 and face != f.aim[i]:
            own = (face - f.nearest[i]) / (f.aim[i] - f.nearest[i])
            if own < share:
                share, blocking = own, size + i
    for j in range(size):
        c.weights[j] = max(c.weights[j] + share * (c.trial[j] - c.weights[j]), 0.0)
    for i in range(len(f.side)):
        if f.side[i] == 0.0:
            moved = f.nearest[i] + share * (f.aim[i] - f.nearest[i])
            f.nearest[i] = min(max(moved, f.low[i]), f.high[i])
    if blocking >= size:
        i = blocking - size
        f.side[i] = 1.0 if f.aim[i] > f.high[i] else -1.0
        f.nearest[i] = f.high[i] if f.side[i] > 0.0 else f.low[i]
    return blocking


def _solve(f: Faces, c: Corral, size: int) -> bool:
    """The best weights of any sign for the pinned coordinates; false if they are not unique."""
    rows = _gather(f, c, size)
    if size > rows or not _factor(f, size, rows):
        return False
    right, total = f.columns[size, :rows], 0.0
    for j in range(size - 1, -1, -1):
        entry = right[j]
        for k in range(j + 1, size):
            entry -= f.columns[k, j] * c.trial[k]
        c.trial[j], right[j] = entry / f.pivots[j], 0.0
        total += c.trial[j]
    # The residual is reflected back, so its direction stays accurate when it is tiny.
    for j in range(size - 1, -1, -1):
        _reflect(f.columns[j, j:rows], right[j:])
    row = 0
    for i in range(len(f.side)):
        f.aim[i], f.residual[i] = 0.0, -right[row] / total if f.side[i] != 0.0 else 0.0
        row += f.side[i] != 0.0
    for j in range(size):
        c.trial[j] /= total
        point = f.points[c.slots[j]]
        for i in range(len(point)):
            f.aim[i] += c.trial[j] * point[i]
    return True


def _gather(f: Faces, c: Corral, size: int) -> int:
    rows = 0
    for i in range(len(f.side)):
        if f.side[i] != 0.0:
            for j in range(size):
                f.columns[j, rows] = f.points[c.slots[j], i] - f.nearest[i]
            f.columns[size, rows] = 0.0
            rows += 1
    for j in range(size + 1):
        f.columns[j, rows] = 1.0
    return rows + 1


def _factor(f: Faces, size: int, rows: int) -> bool:
    """Householder's QR in place. Each reflection I − hhᵀ stays in its column."""
    for j in range(size):
        h, squares = f.columns[j, j:rows], 0.0
        for i in range(len(h)):
            squares += h[i] * h[i]
        length = math.sqrt(squares)
        if not length > DEPENDENT:
            return False
        f.pivots[j] = -length if h[0] > 0.0 else length
        shrink = 1.0 / math.sqrt(length * (length + abs(h[0])))
        h[0] -= f.pivots[j]
        for i in range(len(h)):
            h[i] *= shrink
        for k in range(j + 1, size + 1):
            _reflect(h, f.columns[k, j:rows])
    return True


def _reflect(h: ex.Array, x: ex.Array) -> None:
    along = 0.0
    for i in range(len(h)):
        along += h[i] * x[i]
    for i in range(len(h)):
        x[i] -= along * h[i]
