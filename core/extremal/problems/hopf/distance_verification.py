"""Verifies distances in any norm, and depths.

From outside, a supporting half-space of each set bounds the distance. From inside, the ball whose
radius is the stated depth must lie in the union: that is probed along many rays, which then climb
towards the way out, and so it is evidence and not proof.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from extremal.basics import inputs
from extremal.convex.functions import Function
from extremal.convex.sets import MEMBERSHIP
from extremal.numerics.linalg import norm, relative
from extremal.problems.batch import SLACK
from extremal.problems.evidence import DOUBT, at_most, claims
from extremal.protocols import Array
from extremal.result import Evidence

if TYPE_CHECKING:
    from extremal.problems.hopf.closest_point import ClosestPoint, ClosestPointResult

ROUNDING = 1e-11
RAYS, ROUNDS, ROWS = 48, 24, 64
BEYOND = 1e-9
"""The step past a boundary point, relative to its size, that must leave every set."""


def of_distances(
    problem: ClosestPoint, result: ClosestPointResult, tol: float
) -> Iterator[Evidence]:
    """The point is on the set that is named, at the stated distance, and none is much nearer."""
    z, count, N = problem.points, len(problem.points), problem.metric.function
    normals = z - result.candidates if result.normals is None else result.normals
    for name, each in (("candidates", result.candidates), ("normals", normals)):
        inputs.shaped_as(each, (len(problem.sets), *z.shape), f"the result's {name}")
    inputs.shaped_as(result.x, z.shape, "the result's points")
    for name in ("value", "gap", "nearest"):
        inputs.shaped_as(getattr(result, name), (count,), f"the result's {name}")
    yield from claims(result)
    known = ((result.nearest >= 0) & (result.nearest < len(problem.sets))).all()
    yield Evidence("indices of sets that there are not", not known, 0)
    if not known or not count:
        return
    with np.errstate(all="ignore"):
        chosen, inside = (result.nearest, np.arange(count)), _excess(problem, z) <= 0
        inside &= problem.signed
        excess = np.array([C.excess(result.x) for C in problem.sets])[chosen]
        distance, size = N.value(z - result.x), N.value(z) + N.value(-result.x)
        error = np.abs(result.value - np.where(inside, -distance, distance))
        claimed = np.abs(result.value) - result.gap - (DOUBT * tol + ROUNDING) * size
        least = np.min(
            [_apart(problem, C.support(v), v) for C, v in zip(problem.sets, normals, strict=True)],
            0,
        )
        steps = norm(z) + norm(result.x) + _extent(problem, normals[chosen])
        past = (
            result.x
            + relative(normals[chosen], norm(normals[chosen])[:, None]) * BEYOND * steps[:, None]
        )
        buried = inside & ~(_excess(problem, past) > 0)
        escapes = [
            _escape(problem, N, z[rows], np.maximum(claimed[rows], 0.0))
            for rows in np.array_split(np.flatnonzero(inside), np.sum(inside) // ROWS + 1)
            if len(rows)
        ]
    strays = np.sum((result.candidates[chosen] != result.x).any(axis=1))
    yield Evidence("closest points that are not their set's candidate", strays, 0)
    yield at_most("excess over the set that is named nearest", excess, 1.0, MEMBERSHIP)
    yield at_most("relative error of the distance", error, size, DOUBT * tol + ROUNDING)
    yield at_most("relative width of the stated gap", np.abs(result.gap), size, SLACK * tol)
    yield Evidence("distances that no half-space bounds", np.sum(~inside & ~(claimed <= least)), 0)
    yield Evidence("boundary points that lie inside the union", np.sum(buried), 0)
    yield Evidence("excess of a ball of the stated depth", max(escapes, default=0.0), ROUNDING)


def _excess(problem: ClosestPoint, x: Array) -> Array:
    return np.asarray(np.min([C.excess(x) for C in problem.sets], axis=0))


def _extent(problem: ClosestPoint, v: Array) -> Array:
    """A little of how far the sets reach, on which the rounding of their `excess` acts."""
    unit = np.nan_to_num(relative(v, norm(v)[:, None]))
    reach = [np.abs(C.support(s * unit)) for C in problem.sets if C.bounded for s in (1, -1)]
    return np.asarray(1e-4 * np.max([np.full(len(v), 1e-100), *reach], axis=0))


def _apart(problem: ClosestPoint, height: Array, v: Array) -> Array:
    margin = np.einsum("ij,ij->i", v, problem.points) - height
    return np.where(margin > 0, margin / problem.metric.dual(v), 0.0)


def _escape(problem: ClosestPoint, N: Function, z: Array, radius: Array) -> float:
    """The most by which a point at the distance `radius` from its row of z is found outside."""
    rng, (count, n) = np.random.default_rng(3), z.shape
    axes = np.vstack([np.eye(n), -np.eye(n)])
    units, worst = 1 / N.value(np.eye(n)), -np.inf
    rays = np.tile(np.vstack([axes, rng.normal(size=(4 * RAYS, n))]), (count, 1, 1))
    for turn in range(ROUNDS):
        flat = (rays * units).reshape(-1, n)
        ends = z[:, None] - radius[:, None, None] * (flat / N.value(flat)[:, None]).reshape(
            rays.shape
        )
        excess = _excess(problem, ends.reshape(-1, n)).reshape(count, -1)
        worst, best = max(worst, excess.max()), rays[np.arange(count), excess.argmax(axis=1)]
        shifts = 0.7**turn * np.vstack([np.zeros(n), rng.normal(size=(RAYS, n)) / np.sqrt(n)])
        rays = (best / norm(best)[:, None])[:, None] + shifts
    return float(worst)
