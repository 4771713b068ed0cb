"""The largest of some affine functions, minimised over a set by a logarithmic barrier.

Points are real vectors. A barrier gives rows W and a vector r, such that its Hessian is WᵀW and its
gradient Wᵀr. Outside its set it raises `LinAlgError`, as a Cholesky factorisation does.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.linalg import LinAlgError

import extremal as ex

Barrier: TypeAlias = Callable[[ex.Array], tuple[ex.Array, ex.Array]]

SHRINK = 0.05
"""The factor on the barrier's weight μ from one point of the central path to the next."""


class Chart(NamedTuple):
    """A point inside a set, orthonormal rows that span the set from there, and its barriers."""

    inside: ex.Array
    basis: ex.Array
    barriers: Sequence[Barrier] = ()


def flat(points: ex.Array) -> ex.Array:
    """Each point as a real row."""
    return np.array(points, order="C").reshape(len(points), -1).view(float)


def central_path(
    G: ex.Array, o: ex.Array, chart: Chart, mu: float, curvature: float = 0.0, centered: float = 0.1
) -> Iterator[tuple[ex.Array, ex.Array, float]]:
    """Ever better y, weights of the rows and μ, for the least max(Gy + o) + ½·curvature·‖y‖².

    Newton's method minimises that over μ, plus the barriers, with the maximum as a variable,
    until its decrement is below `centered`.
    """
    B, cuts = chart.basis, np.column_stack([G @ chart.basis.T, -np.ones(len(o))])

    def expand(y: ex.Array, level: float) -> tuple[ex.Array, ex.Array, ex.Array]:
        slack, root = _positive(level - G @ y - o), np.sqrt(curvature / mu)
        parts = [(root * np.eye(len(y)), root * y), *(barrier(y) for barrier in chart.barriers)]
        W = np.vstack([rows @ B.T for rows, _ in parts])
        W = np.vstack([cuts / slack[:, None], np.column_stack([W, np.zeros(len(W))])])
        gradient = np.concatenate([np.ones(len(o)), *(r for _, r in parts)]) @ W
        gradient[-1] += 1 / mu
        return W, gradient, slack

    y, level, length = chart.inside, float(np.max(G @ chart.inside + o)) + mu, 1.0
    with suppress(LinAlgError):  # Rounding ends the path.
        for _ in range(20):
            W, gradient, slack = expand(y, level)
            for _ in range(100):
                R = np.asarray(np.linalg.qr(W, mode="r"))
                step = -np.linalg.solve(R, np.linalg.solve(R.T, gradient))
                if (decrement := -gradient @ step) < centered:
                    break
                for _ in range(60):
                    with suppress(LinAlgError):
                        new = expand(y + length * step[:-1] @ B, level + length * step[-1])
                        if new[1] @ step < decrement / 2:
                            break
                    length /= 2
                else:
                    return
                y, level, length = y + length * step[:-1] @ B, level + length * step[-1], 1.0
                W, gradient, slack = new
            weights = mu / slack * (1 + cuts @ step / slack)
            yield y, weights, mu
            if mu < 1e-14 * weights @ (np.abs(G) @ np.abs(y) + np.abs(o)):
                return
            mu, length = SHRINK * mu, SHRINK  # This share of a Newton step follows the tangent.


def unknown(C: ex.ConvexSet | None, n: int) -> str | None:
    """Why `chart_of` has no chart of a set."""
    if isinstance(C, ex.Ball) and C.radius:
        return "the 1-ball has too many faces" if C.p == 1 and n > 12 else None
    known = ex.Box, ex.Ellipsoid, ex.HalfSpace, ex.Polyhedron, ex.Simplex, ex.SpectralBall
    if C is None or isinstance(C, (*known, ex.Spectraplex)):
        return None
    return f"it has no barrier for a {type(C).__name__}"


def chart_of(C: ex.ConvexSet | None, like: ex.Array) -> Chart:
    """The chart of a set whose points are shaped and typed like this one."""
    n = flat(like[None]).size
    eye, zero = np.eye(n), np.zeros(n)
    match C:
        case ex.Box():
            low, high = zero + C.lower, zero + C.upper
            margin = np.minimum(
                (high - low) / 2, np.abs(like).max() or 1.0 if not C.bounded else np.inf
            )
            A, b, free = np.vstack([eye, -eye]), np.append(high, -low), low < high
            faces = np.isfinite(b) & np.tile(free, 2)
            inside = np.clip(like, low + margin, high - margin)
            return Chart(inside, eye[free], [linear(A[faces], b[faces])])
        case ex.Ball() | ex.Ellipsoid():
            return _round(C, zero if C.center is None else zero + C.center)
        case ex.HalfSpace():
            return _polyhedron(C.normal[None], np.array([C.offset]), like)
        case ex.Polyhedron():
            return _polyhedron(C.A, C.b, like)
        case ex.Simplex():
            return Chart(zero + C.total / n, _span(eye - 1 / n), [linear(-eye, zero)])
        case ex.SpectralBall() | ex.Spectraplex():
            return _matrices(C, eye.view(like.dtype).reshape(n, *like.shape))
    return Chart(flat(like[None])[0], eye)


def linear(A: ex.Array, b: ex.Array) -> Barrier:
    """−Σlog(b − Ay)."""
    return lambda y: (A / _positive(b - A @ y)[:, None], np.ones(len(b)))


def powers(M: ex.Array, center: ex.Array, p: float) -> Barrier:
    """−log(1 − Σ|v|^p) for v = M(y − center)."""

    def barrier(y: ex.Array) -> tuple[ex.Array, ex.Array]:
        v = M @ (y - center)
        size = np.clip(np.abs(v), 1e-15, 1)
        slack = _positive(1 - np.sum(size**p))
        slope, bend = p * np.sign(v) * size ** (p - 1), p * (p - 1) * size ** (p - 2)
        W = np.vstack([slope @ M / slack, np.sqrt(bend / slack)[:, None] * M])
        return W, np.eye(len(W))[0]

    return barrier


def semidefinite(constant: ex.Array, F: ex.Array) -> Barrier:
    """−log det(constant + Σy_k F_k)."""

    def barrier(y: ex.Array) -> tuple[ex.Array, ex.Array]:
        root = np.linalg.inv(np.linalg.cholesky(constant + np.tensordot(y, F, 1)))
        return flat(root @ F @ root.conj().T).T, -flat(np.eye(len(root), dtype=F.dtype)[None])[0]

    return barrier


def _positive(slack: ex.Array) -> ex.Array:
    if not np.all(slack > 0):
        raise LinAlgError("the point is outside")
    return slack


def _span(projector: ex.Array) -> ex.Array:
    _, values, rows = np.linalg.svd(projector)
    return np.asarray(rows[values > 0.5])


def _round(C: ex.Ball | ex.Ellipsoid, center: ex.Array) -> Chart:
    eye = np.eye(n := len(center))
    if isinstance(C, ex.Ellipsoid):
        return Chart(center, eye, [powers(np.linalg.inv(np.linalg.cholesky(C.A)), center, 2)])
    if 1 < C.p < np.inf:  # At the very centre the curvature is zero or infinite.
        return Chart(center + C.radius / (2 * n), eye, [powers(eye / C.radius, center, C.p)])
    A = np.array(list(product((-1.0, 1.0), repeat=n))) if C.p == 1 else np.vstack([eye, -eye])
    return Chart(center, eye, [linear(A, C.radius + A @ center)])


def _polyhedron(A: ex.Array, b: ex.Array, near: ex.Array) -> Chart:
    """A point inside comes from lowering the largest violation, with a pull towards `near`."""
    lengths, eye = np.linalg.norm(A, axis=1), np.eye(len(near))
    violations = (A @ near - b) / lengths
    size = float(np.abs(violations).max()) or 1.0
    *_, (move, _, _) = central_path(
        A / lengths[:, None], violations, Chart(0 * near, eye), size, 0.01 / size
    )
    return Chart(near + move, eye, [linear(A, b)])


def _matrices(C: ex.ConvexSet, units: ex.Array) -> Chart:
    """`units` holds the matrix of each real coordinate."""
    n, rows, columns = units.shape
    if isinstance(C, ex.SpectralBall):
        F = np.pad(units, [(0, 0), (0, columns), (rows, 0)])
        barrier = semidefinite(np.eye(rows + columns), F + F.conj().mT)
        return Chart(np.zeros(n), np.eye(n), [barrier])
    F, middle = (units + units.conj().mT) / 2, np.eye(rows, dtype=units.dtype) / rows
    traceless = F - np.trace(F, axis1=1, axis2=2)[:, None, None] * middle
    return Chart(flat(middle[None])[0], _span(flat(traceless)), [semidefinite(0 * middle, F)])
