"""Lays out the sets and the tables for Wolfe's method, and runs it compiled if it can."""

import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

import extremal as ex
from extremal import kit
from extremal.kit import Block, Index, Kernel, Lanes, lanes
from extremal_plugins.reach.corral import Corral
from extremal_plugins.reach.wolfe import Body, Jobs, Scratch, solve_jobs

FAR = 1e9
"""From this many times its size, the projection on a set is an extreme point to about 1/FAR."""


def best_vertex(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    """The limit of a polytope's projection from afar. The data are its vertices, row by row."""
    n, highest = len(z), lanes.full(z, -np.inf)
    lanes.assign(work, z)
    for first in range(0, len(data), n):
        height = lanes.full(z, 0.0)
        for i in lanes.rows(z):
            height += lanes.row_sum(data[first : first + n][i] * work[i])
        for i in lanes.rows(z):
            z[i] = np.where(height > highest, data[first : first + n][i], z[i])
        highest = np.maximum(highest, height)


@attrs.frozen(eq=False)
class Shape:
    """A set with what finds its extreme points."""

    project: ex.Projection
    kernel: Kernel
    center: ex.Array
    far: float
    """Zero for a single point, and infinite for an unbounded set."""

    @staticmethod
    def of(convex_set: ex.ConvexSet, n: int, context: ex.Context, role: str) -> "Shape":
        """Ask the context for the set's projection, in a role."""
        project = context.projection(convex_set, role=role)
        kernel = Kernel.offered(project)
        if isinstance(convex_set, ex.Polyhedron) and convex_set.vertices is not None:
            kernel = kernel or Kernel(best_vertex, data=convex_set.vertices)
        kernel = kernel or Kernel.of(lambda z, step: project(z), ex.Indicator(convex_set))
        far, middle = math.inf, np.zeros(n)
        if convex_set.bounded:
            high, low = convex_set.support(np.eye(n)), -convex_set.support(-np.eye(n))
            far, middle = FAR * float((high - low).max()), low / 2 + high / 2
        return Shape(project, kernel, project(middle[None])[0], far)

    def extreme(self, directions: ex.Array) -> ex.Array:
        """The point of a bounded set that is farthest along each vector of an array."""
        rows = directions.reshape(-1, directions.shape[-1])
        units = np.nan_to_num(kit.relative(rows, kit.norm(rows)[:, None]))
        return self.kernel(self.center + self.far * units).reshape(directions.shape)

    def body(self, *, compiled: bool) -> Body:
        """What the loop takes."""
        linked = self.kernel.link(len(self.center), compiled=compiled)
        return Body(linked, np.array(self.center), self.far)


class Stop(NamedTuple):
    """For each point, in distances: the accuracy, the level that relaxes it, and what is enough."""

    accuracy: ex.Array
    level: ex.Array
    enough: ex.Array


class Engine:
    """Wolfe's method for one set of controls and one target, compiled once that pays."""

    def __init__(
        self,
        controls: Shape,
        target: Shape,
        max_iter: int,
        wanted: bool | None,
        context: ex.Context,
    ) -> None:
        self.controls, self.target = controls, target
        self.nearest = kit.Loop(
            "reach",
            lambda compiled: _Wolfe(controls, target, max_iter, compiled).nearest,
            context,
            wanted=wanted,
            possible=controls.kernel.compilable and target.kernel.compilable,
        )


class _Wolfe:
    """The loop in one of its two forms."""

    def __init__(self, controls: Shape, target: Shape, max_iter: int, compiled: bool) -> None:
        self.controls, self.target, self.compiled = controls, target, compiled
        self._bodies = controls.body(compiled=compiled), target.body(compiled=compiled)
        self._max_iter = min(max_iter, np.iinfo(np.int64).max)
        self._run: Callable[[Body, Body, Jobs, Scratch, int], None] = solve_jobs
        if compiled:
            n, m, empty = len(target.center), len(controls.center), np.empty(0)
            stop, seeds = Stop(empty, empty, empty), np.empty((0, n + 2, n))
            example = self._layout(np.zeros((1, lanes.WIDTH, n, m)), np.empty((0, n)), stop, seeds)
            self._run = kit.compiled(solve_jobs, *self._bodies, *example, self._max_iter)

    def nearest(
        self, G: ex.Array, drift: ex.Array, stop: Stop, seeds: ex.Array
    ) -> tuple[ex.Array, Index]:
        """The controls and the iterations for G of shape (1 or points, cells, n, m).

        `seeds` is brought up to date.
        """
        jobs, scratch = self._layout(G, drift, stop, seeds)
        self._run(*self._bodies, jobs, scratch, self._max_iter)
        controls = jobs.controls.transpose(0, 1, 3, 2).reshape(len(drift), -1, G.shape[3])
        return controls, jobs.iterations

    def _layout(
        self, G: ex.Array, drift: ex.Array, stop: Stop, seeds: ex.Array
    ) -> tuple[Jobs, Scratch]:
        count, cells, n, m = G.shape
        width = lanes.WIDTH if self.compiled else cells
        blocks = cells // width
        tables = lanes.aligned((count, blocks, m, n, width))
        tables[:] = G.reshape(count, blocks, width, n, m).transpose(0, 1, 4, 3, 2)
        extent = np.abs(self.controls.center).max() + self.controls.far / FAR
        size = self.target.far / FAR if math.isfinite(self.target.far) else 0.0
        sweep = extent * np.abs(tables).sum(axis=(1, 2, 4)).max(axis=1)
        unit = kit.norm(drift - self.target.center) + size + sweep
        jobs = Jobs(
            tables.reshape(count, blocks, m * n, width),
            np.ascontiguousarray(drift),
            np.where(unit > 0, unit, 1.0),
            accuracy=np.ascontiguousarray(stop.accuracy),
            level=np.ascontiguousarray(stop.level),
            enough=np.ascontiguousarray(stop.enough),
            seeds=seeds,
            controls=lanes.aligned((len(drift), blocks, m, width)),
            iterations=np.zeros(len(drift), np.int64),
        )
        return jobs, Scratch(
            corral=Corral.of(n),
            control_blocks=lanes.aligned((3, m, width)),
            target_blocks=lanes.aligned((4, n, lanes.WIDTH if self.compiled else 1)),
            sums=lanes.aligned((n, width)),
            slot_controls=lanes.aligned((n + 2, blocks, m, width)),
            slot_targets=np.empty((n + 2, n)),
            slot_directions=np.empty((n + 2, n)),
            point=np.empty(n),
            direction=np.empty(n),
            best=np.empty(n),
        )
