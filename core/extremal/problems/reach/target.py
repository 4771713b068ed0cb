"""A convex target as a level-set function J, with its conjugate."""

import attrs
import numpy as np

from extremal.convex.polyhedra import HalfSpace, Polyhedron
from extremal.convex.sets import MEMBERSHIP, Ball, ConvexSet, Ellipsoid
from extremal.numerics.linalg import norm
from extremal.protocols import Array
from extremal.registry.context import trusted_projection

VAST = 100.0
"""A target counts as at most this many times larger than a point and its distance."""


@attrs.frozen(eq=False)
class Target:
    """J(y) is the distance from y to the set. For a Euclidean ball it goes on below zero inside."""

    convex_set: ConvexSet

    @property
    def ball(self) -> Ball | None:
        """The set, if it is a Euclidean ball."""
        own = self.convex_set
        return own if isinstance(own, Ball) and own.p == 2 else None

    @property
    def depth(self) -> float:
        """−min J."""
        return self.ball.radius if self.ball else -0.0  # Its negative prints as 0.

    def level(self, y: Array) -> Array:
        """J for each row, or infinity where a row is not finite."""
        finite = np.asarray(np.isfinite(y).all(axis=1))
        if self.ball:
            center = 0.0 if self.ball.center is None else self.ball.center
            return np.where(finite, norm(y - center) - self.depth, np.inf)
        near = trusted_projection(self.convex_set, "target")(np.where(finite[:, None], y, 0.0))
        sound = finite & (self.convex_set.excess(near) <= MEMBERSHIP)
        return np.where(sound, norm(y - near), np.inf)

    def slopes(self, v: Array) -> Array:
        """The rows of v, cut to a length of at most 1."""
        return np.asarray(v / np.maximum(norm(v), 1.0)[:, None])

    def conjugate(self, v: Array) -> Array:
        """J*(v) for rows of length at most 1."""
        return self.convex_set.support(v) + self.depth * (1 - norm(v))

    def scale(self, x: Array) -> Array:
        """The length that tolerances refer to: the distance of each row plus the target's size."""
        axes = np.eye(x.shape[1])
        widths = self.convex_set.support(axes) + self.convex_set.support(-axes)
        distance = np.maximum(self.level(x), 0.0)
        if np.isinf(widths).any():
            return distance + norm(x)
        # A box with 1e9 for "any" must not make every error look small.
        most = VAST * (distance + norm(x))
        return np.asarray(distance + np.minimum(widths.max() / 2, np.where(most > 0, most, np.inf)))

    def slabs(self, n: int) -> tuple[Array, Array, Array]:
        """Unit normals as rows, the axes first, and the least and the most of each over the set.

        A target limits each coordinate, face or principal axis in the units of that one alone.
        """
        C, normals = self.convex_set, np.eye(n)
        if isinstance(C, Polyhedron | HalfSpace):
            normals = np.vstack([normals, C.A if isinstance(C, Polyhedron) else C.normal])
        elif isinstance(C, Ellipsoid):
            normals = np.vstack([normals, C.spectrum.unrotate(normals)])
        normals = normals / norm(normals)[:, None]
        return normals, -C.support(-normals), C.support(normals)
