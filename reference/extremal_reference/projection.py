"""Projections, each straight from its optimality condition."""

from functools import partial
from itertools import combinations

import attrs
import numpy as np

import extremal as ex
from extremal_reference.roots import least, length, shrunk


@attrs.frozen
class Projection:
    """The reference for every set of `extremal`."""

    def bind(self, convex_set: ex.ConvexSet, context: ex.Context) -> ex.Projection:
        return partial(project, convex_set)


def project(C: ex.ConvexSet, z: ex.Array) -> ex.Array:
    """The nearest point of C to each row of z."""
    match C:
        case ex.Box():
            return np.clip(z, C.lower, C.upper)
        case ex.Simplex():
            return on_simplex(z)
        case ex.Ball():
            center = 0.0 if C.center is None else C.center
            u = (z - center) / C.radius
            return np.where(length(u, C.p) <= 1, z, center + C.radius * on_sphere(u, C.p))
        case ex.Ellipsoid():
            center = 0.0 if C.center is None else C.center
            a, V = np.linalg.eigh(C.A)
            w = (z - center) @ V
            mu = least(lambda mu: length(np.sqrt(a) * w / (a + mu)) <= 1, len(z))
            return np.where(mu == 0, z, center + (a * w / (a + mu)) @ V.T)
        case ex.HalfSpace():
            return on_polyhedron(C.normal[None], np.array([C.offset]), z)
        case ex.Polyhedron():
            return on_polyhedron(C.A, C.b, z)
        case ex.SpectralBall():
            U, singular, Vh = np.linalg.svd(z, full_matrices=False)
            return np.asarray(U * np.minimum(singular, 1)[:, None] @ Vh)
        case _:
            eigenvalues, V = np.linalg.eigh((z + z.conj().mT) / 2)
            return np.asarray(V * on_simplex(eigenvalues)[:, None] @ V.conj().mT)


def on_simplex(z: ex.Array) -> ex.Array:
    """max(z − β, 0), at the level β where it sums to 1."""
    depth = z.max(axis=1, keepdims=True) - z
    level = least(lambda level: length(np.maximum(level - depth, 0), 1) >= 1, len(z))
    return np.asarray(np.maximum(level - depth, 0))


def on_sphere(z: ex.Array, p: float) -> ex.Array:
    """The projection on the unit p-ball of points outside it."""
    if p == 1:
        return np.sign(z) * on_simplex(np.abs(z))
    if p == 2:
        return z / np.maximum(length(z), 1)
    if p == np.inf:
        return np.clip(z, -1, 1)
    mu = least(lambda mu: ~(length(shrunk(np.abs(z), mu, p), p) > 1), len(z))
    return np.sign(z) * shrunk(np.abs(z), mu, p)


def on_polyhedron(A: ex.Array, b: ex.Array, z: ex.Array) -> ex.Array:
    """The projection on Ax ≤ b. A second one removes the rounding of a distant z."""
    A, b = A / length(A), b / length(A)[:, 0]
    return np.array([_on_faces(A, b, _on_faces(A, b, point)) for point in z])


def _on_faces(A: ex.Array, b: ex.Array, z: ex.Array) -> ex.Array:
    """Add the most violated inequality, and try which of the earlier ones stay tight with it."""
    x, slack = z, 1e-13 * (np.abs(z).sum() + np.abs(b))
    face: list[int] = []
    while (A @ x - b > slack).any():
        new = int(np.argmax(A @ x - b - slack))
        considered = [*face, new]
        for kept in (c for size in range(len(face), -1, -1) for c in combinations(face, size)):
            tight = [*kept, new]
            inverse = np.linalg.pinv(A[tight])
            x = z - inverse @ (A[tight] @ z - b[tight])
            multipliers, violation = inverse.T @ (z - x), A @ x - b
            on_face = (np.abs(violation) <= slack)[tight].all()
            if on_face and multipliers.min() >= 0 and (violation <= slack)[considered].all():
                face = tight
                break
        else:
            slack, x, face = 10 * slack, z, []  # The faces are too nearly parallel for this slack.
    return x
