"""A tighter relaxation for squares that a binary variable switches off.

If r is 0 whenever z is, then r² ≤ 2cq for a constant c may be written r² ≤ 2(cz)q. No whole point
changes, but a fractional z pays r²/z for the square, which is the convex hull of the two cases.
"""

import attrs
import numpy as np
from scipy import sparse

import extremal as ex
from extremal.lifts import ConeProgram
from extremal_plugins.conic.matrices import Sparse, csr, linear_part, stacked, times

PASSES = 4
"""Through how many rows in turn a bound is passed on."""
ROUNDING, NARROW = 1e-14, 1e-11
"""The share of a row's terms that a bound gives away; and the width of a range that is a point."""
WORK = 2e7
"""The most binaries times entries of the linear rows that are probed."""


def strengthened(program: ConeProgram, context: ex.Context) -> ConeProgram:
    """With the perspective of each such square, in rotated cones of three entries."""
    if not len(first := program.starts("rotated")):
        return program
    G, h = _inequalities(program)
    free = np.full(len(program.c), np.inf)
    low, high = _propagated(G, h, -free, free)
    least, most = _ranges(program.A, program.b, low, high)
    constant = (least > 0) & (most - least <= NARROW * least)
    rows, tails = np.where(constant[first], first, first + 1), first + 2
    spans = np.maximum(-least, most)[tails]
    waiting = constant[rows] & np.isfinite(spans)
    whole = program.integers
    binaries = whole[(np.ceil(low[whole]) == 0) & (np.floor(high[whole]) == 1)]
    switches, offs = np.zeros(len(first), np.intp), np.full(len(first), np.nan)
    for z in binaries[: int(WORK / max(G.nnz, 1))]:
        for off in (0.0, 1.0) if waiting.any() and not context.halted else ():
            box = (np.where(np.arange(len(low)) == z, off, bound) for bound in (low, high))
            ends = _ranges(program.A[tails], program.b[tails], *_propagated(G, h, *box))
            silent = waiting & (np.abs(ends).max(axis=0) <= NARROW * spans)
            switches[silent], offs[silent], waiting[silent] = z, off, False
    found = ~np.isnan(offs)
    rows, offs, kept, b = rows[found], offs[found], np.ones(len(program.b)), program.b.copy()
    kept[rows], b[rows] = 0, most[rows] * offs
    new = sparse.csr_array((most[rows] * (1 - 2 * offs), (rows, switches[found])), program.A.shape)
    return attrs.evolve(program, A=csr(sparse.diags_array(kept) @ program.A + new), b=b)


def _inequalities(program: ConeProgram) -> tuple[Sparse, ex.Array]:
    """The linear rows as Gx + h ≥ 0."""
    equal, signed = linear_part(program)
    A, b = program.A, program.b
    G = stacked(A[equal | signed], csr(-A[equal]))
    G.eliminate_zeros()
    return G, np.append(b[equal | signed], -b[equal])


def _ranges(A: Sparse, b: ex.Array, low: ex.Array, high: ex.Array) -> tuple[ex.Array, ex.Array]:
    """The least and the most of Ax + b on a box."""
    up, down = csr(A.multiply(A > 0)), csr(A.multiply(A < 0))
    return times(up, low) + times(down, high) + b, times(up, high) + times(down, low) + b


def _propagated(G: Sparse, h: ex.Array, low: ex.Array, high: ex.Array) -> tuple[ex.Array, ex.Array]:
    """A smaller box around the points of this one that have Gx + h ≥ 0."""
    rows, columns, up = np.repeat(np.arange(len(h)), np.diff(G.indptr)), G.indices, G.data > 0
    low, high = low.copy(), high.copy()
    for _ in range(PASSES):
        terms = G.data * np.where(up, high[columns], low[columns])
        endless = np.isinf(terms)
        terms[endless] = 0
        most = (
            h + ROUNDING * np.abs(h) + np.bincount(rows, terms + ROUNDING * np.abs(terms), len(h))
        )
        edges = (terms - most[rows]) / G.data
        known = np.bincount(rows, endless, len(h))[rows] == endless
        np.maximum.at(low, columns[known & up], edges[known & up])
        np.minimum.at(high, columns[known & ~up], edges[known & ~up])
    return low, high
