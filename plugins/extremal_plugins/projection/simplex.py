"""The projections on the simplex and the ℓ₁ ball.

On the simplex it is max(z − β, 0), at the level β where that sums to 1. On the ball it is the same
for |z|, with the signs put back, unless z is inside. The methods differ in how they find β.
"""

import attrs
import numpy as np

import extremal as ex
from extremal.kit import Block, Frame, Kernel, Lanes, Map, lanes, shrinkage
from extremal_plugins.projection.balls import frame_of


def simplex_by_passes(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    shrinkage.below_top(z)
    _keep_above(z, shrinkage.level_by_passes(z, lanes.full(z, 1.0), lanes.full(z, 0.0)))


def simplex_by_sorting(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    shrinkage.below_top(z)
    for i in lanes.rows(z):
        work[i] = z[i]
    _keep_above(z, shrinkage.level_by_sorting(work, lanes.full(z, 1.0), lanes.full(z, 0.0)))


def simplex_by_medians(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    shrinkage.below_top(z)
    _keep_above(z, np.array([_level_by_medians(point) for point in z.T]))


def ball_by_passes(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    top = shrinkage.magnitudes(z, work)
    shrinkage.shrink(
        z, top, shrinkage.level_by_passes(work, lanes.full(z, 1.0), lanes.full(z, 0.0))
    )


def ball_by_sorting(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    top = shrinkage.magnitudes(z, work)
    shrinkage.shrink(
        z, top, shrinkage.level_by_sorting(work, lanes.full(z, 1.0), lanes.full(z, 0.0))
    )


def ball_by_medians(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    top = shrinkage.magnitudes(z, work)
    shrinkage.shrink(z, top, np.array([_level_by_medians(point) for point in work.T]))


def largest(v: Block, work: Block, data: ex.Array) -> Lanes:
    return shrinkage.below_top(v)


def _keep_above(z: Block, level: Lanes) -> None:
    for i in lanes.rows(z):
        z[i] = np.maximum(z[i] - level, 0.0)


def _level_by_medians(undecided: ex.Array) -> float:
    """Each median settles half of the coordinates, so the work is n + n/2 + n/4 + …"""
    total, count = 0.0, 0
    while len(undecided):
        middle = len(undecided) // 2
        undecided = np.partition(undecided, middle)
        upper = undecided[middle:]
        if total + upper.sum() - (count + len(upper)) * upper[0] < 1:
            total, count, undecided = total + upper.sum(), count + len(upper), undecided[:middle]
        else:
            undecided = upper[1:]
    return (total - 1) / max(count, 1)


@attrs.frozen
class _ByLevel:
    understands = ("total",)

    def decline(self, convex_set: ex.Ball | ex.Simplex) -> str | None:
        return "p must be 1" if isinstance(convex_set, ex.Ball) and convex_set.p != 1 else None


def _kernel(convex_set: ex.Ball | ex.Simplex, on_ball: Map, on_simplex: Map) -> Kernel:
    if isinstance(convex_set, ex.Ball):
        return Kernel(on_ball, conjugate=shrinkage.norm_inf, frame=frame_of(convex_set))
    return Kernel(on_simplex, conjugate=largest, frame=Frame(width=convex_set.total))


@attrs.frozen
class Michelot(_ByLevel):
    """Repeats a linear pass, usually under ten times, whatever the dimension."""

    def bind(self, convex_set: ex.Ball | ex.Simplex, context: ex.Context) -> Kernel:
        return _kernel(convex_set, ball_by_passes, simplex_by_passes)


@attrs.frozen
class Sort(_ByLevel):
    """Sorts the breakpoints, as Darbon and Osher do."""

    def bind(self, convex_set: ex.Ball | ex.Simplex, context: ex.Context) -> Kernel:
        return _kernel(convex_set, ball_by_sorting, simplex_by_sorting)


@attrs.frozen
class Median(_ByLevel):
    """Takes linear time on every input. It handles a point at a time, and is not compiled."""

    def bind(self, convex_set: ex.Ball | ex.Simplex, context: ex.Context) -> Kernel:
        return attrs.evolve(
            _kernel(convex_set, ball_by_medians, simplex_by_medians), compilable=False
        )
