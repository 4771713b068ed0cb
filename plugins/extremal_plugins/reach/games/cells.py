"""What the control and the disturbance add to the end state in each cell of a grid."""

from typing import NamedTuple

import numpy as np

import extremal as ex

MARGIN = 2.0
"""The factor on the differences that estimate how far a response is from linear within a cell."""


class Cells(NamedTuple):
    """With Φ(T, s)·[B E](s) on a cell written as a line plus a remainder; arrays (cells, n, ·)."""

    times: ex.Array
    means: ex.Array
    """Its integral."""
    tilts: ex.Array
    """The integral over the later half, less that over the earlier one."""
    remainders: ex.Array
    """A bound on the integral of the remainder's magnitude."""
    offsets: ex.Array
    """For each of `times`, what the affine term still adds."""
    ends: ex.Array
    """The end of the free motion from each start."""


def cells_of(problem: ex.Reach, time: float, count: int) -> Cells:
    """The cells up to `time`, from the integrals over their quarters."""
    system, inputs = problem.system, problem.system.m + problem.system.q
    Phi, G = system.responses(np.repeat(time * system.widths(count) / 4, 4)[None])
    a, b, c, d = (G[0, ::-1][k::4] for k in range(4))
    means, remainders = (
        a + b + c + d,
        MARGIN * (np.abs(a - b - c + d) + np.abs(a - d + 3 * (c - b))),
    )
    offsets = np.cumsum(np.pad(means[..., inputs:].sum(axis=2), ((0, 1), (0, 0)))[::-1], 0)[::-1]
    own, ends = np.s_[..., :inputs], problem.points @ Phi[0].T + offsets[0]
    tilts, times = c + d - a - b, time * system.nodes(count)
    return Cells(times, means[own], tilts[own], remainders[own], offsets, ends)


def box_of(C: ex.ConvexSet, n: int) -> tuple[ex.Array, ex.Array]:
    """The least and the most of each coordinate."""
    return -C.support(-np.eye(n)), C.support(np.eye(n))


def sweep(problem: ex.Reach, cells: Cells) -> ex.Array:
    """About the most that both signals move each coordinate of the end."""
    system = problem.system
    assert problem.disturbances is not None
    boxes = box_of(problem.controls, system.m), box_of(problem.disturbances, system.q)
    return np.asarray(np.abs(cells.means).sum(axis=0) @ np.abs(np.hstack(boxes)).max(axis=0))
