"""Projections, each straight from its optimality condition."""

from functools import partial
from itertools import combinations

import attrs
import numpy as np

import extremal as ex
from extremal_reference import catalogue
from extremal_reference.roots import least, length, shrunk


@attrs.frozen
class Projection:
    """The reference for every set of `extremal`."""

    understands = ("radius 0", "total")

    def decline(self, C: ex.ConvexSet) -> str | None:
        many = isinstance(C, ex.Zonotope) and C.generators.shape[1] > 9
        return "the zonotope has too many faces" if many else None

    def bind(self, convex_set: ex.ConvexSet, context: ex.Context) -> ex.Projection:
        C = convex_set
        if not isinstance(C, ex.Product | ex.Intersection):
            return partial(project, C)
        parts = [context.projection(S, judge(context, "projection", S)) for S in C.sets]
        if isinstance(C, ex.Product):
            blocks = C.blocks
            return lambda z: blocks.join(P(u) for P, u in zip(parts, blocks.split(z), strict=True))
        if C.polyhedron is not None:
            return partial(project, C.polyhedron)
        return lambda z: catalogue.on_intersection(
            C.on_rows(parts, z.shape[1:]), z.reshape(len(z), -1)
        ).reshape(z.shape)


def judge(context: ex.Context, kind: str, subject: object) -> str | None:
    """The name "reference" if the subject has one. A stranger's set or function may not."""
    names = {record.name for record in context.registry.records(kind, type(subject))}
    return "reference" if "reference" in names else None


def project(C: ex.ConvexSet, z: ex.Array) -> ex.Array:
    """The nearest point of C to each row of z."""
    match C:
        case ex.Box():
            return np.clip(z, C.lower, C.upper)
        case ex.Simplex():
            return C.total * on_simplex(z / C.total)
        case ex.Ball():
            center = 0.0 if C.center is None else C.center
            u = (z - center) / (C.radius or 1)
            return np.where(
                length(z - center, C.p) <= C.radius, z, center + C.radius * on_sphere(u, C.p)
            )
        case ex.Ellipsoid():
            center = 0.0 if C.center is None else C.center
            a, V = np.linalg.eigh(C.A)
            w = (z - center) @ V
            mu = least(lambda mu: length(np.sqrt(a) * w / (a + mu)) <= 1, len(z))
            return np.where(mu == 0, z, center + (a * w / (a + mu)) @ V.T)
        case ex.Zonotope():
            x = C.center + catalogue.on_zonotope(C.generators, z - C.center)
            return np.where(length(x - z) <= 1e-14 * np.abs(C.generators).sum(), z, x)
        case ex.SecondOrderCone():
            return catalogue.on_cone(z)
        case ex.Polyhedron():
            return on_polyhedron(C.A, C.b, z)
        case ex.HalfSpace() | ex.Affine():
            return on_flat(C, on_flat(C, z))  # The second removes the rounding of a distant z.
    return on_spectrum(C, z)


def on_flat(C: ex.HalfSpace | ex.Affine, z: ex.Array) -> ex.Array:
    """Subtract the shortest correction of what is violated."""
    if isinstance(C, ex.HalfSpace):
        excess = np.maximum(z @ C.normal - C.offset, 0)
        return np.asarray(z - np.outer(excess, C.normal / (C.normal @ C.normal)))
    return np.asarray(z - (z @ C.A.dense().T - C.b) @ np.linalg.pinv(C.A.dense(), 1e-13).T)


def on_spectrum(C: ex.ConvexSet, z: ex.Array) -> ex.Array:
    """The same for a set of matrices, which acts on their singular values or eigenvalues."""
    match C:
        case ex.SpectralBall():
            U, singular, Vh = np.linalg.svd(z, full_matrices=False)
            return np.asarray(U * np.minimum(singular, 1)[:, None] @ Vh)
        case _:
            eigenvalues, V = np.linalg.eigh((z + z.conj().mT) / 2)
            cone = isinstance(C, ex.PositiveSemidefinite)
            kept = np.maximum(eigenvalues, 0) if cone else on_simplex(eigenvalues)
            return np.asarray(V * kept[:, None] @ V.conj().mT)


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
