"""The projections on a half-space and a polyhedron."""

import attrs
import numpy as np
from scipy.optimize import nnls

import extremal as ex
from extremal.kit import EPSILON, norm

REFINEMENTS = 40
"""Projecting again from the last answer gains 15 digits, which this many take past any double."""

INSIDE = 1e-13
"""The excess that needs no refinement."""


def _refined(convex_set: ex.ConvexSet, project: ex.Projection) -> ex.Projection:
    """Project until the answer is inside: from afar, rounding leaves the first one outside."""

    def refine(z: ex.Array) -> ex.Array:
        x = z.copy()
        outside = np.flatnonzero(convex_set.excess(x) > 0)
        for _ in range(REFINEMENTS):
            if not len(outside):
                break
            x[outside] = project(x[outside])
            outside = outside[convex_set.excess(x[outside]) > INSIDE]
        return x

    return refine


@attrs.frozen
class Drop:
    """z − (⟨a, z⟩ − b)·a/‖a‖² for z outside."""

    def bind(self, half_space: ex.HalfSpace, context: ex.Context) -> ex.Projection:
        length = norm(half_space.normal)
        normal, offset = half_space.normal / length, half_space.offset / length
        return _refined(half_space, lambda z: z - (z @ normal - offset)[:, None] * normal)


@attrs.frozen
class ActiveSet:
    """Lawson and Hanson's least-distance programming finds the face, by non-negative least squares.

    The point is then dropped on that face. It handles a point at a time, and is not compiled.
    """

    def bind(self, polyhedron: ex.Polyhedron, context: ex.Context) -> ex.Projection:
        A, b = polyhedron.normalised()
        return _refined(polyhedron, lambda z: np.array([_project(A, b, point) for point in z]))


def _project(A: ex.Array, b: ex.Array, z: ex.Array) -> ex.Array:
    violation = A @ z - b
    if not 0 < violation.max() < np.inf:
        return z
    system = np.vstack([A.T, violation / violation.max()])
    multipliers, _ = nnls(system, np.eye(len(system))[-1], maxiter=30 * len(A))
    face = multipliers > 0
    U, singular, Vt = np.linalg.svd(A[face])
    rank = np.count_nonzero(singular > len(z) * EPSILON * singular[0])
    # Built from the face's own data, a vertex is exact however far away z is.
    foot = Vt[:rank].T @ (U[:, :rank].T @ b[face] / singular[:rank])
    x: ex.Array = foot + Vt[rank:].T @ (Vt[rank:] @ z)
    return x
