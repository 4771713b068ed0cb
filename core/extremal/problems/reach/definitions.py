"""The terminal cost J of a target or a function, straight from the manual, for `verify`."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from extremal.convex.functions import Function
from extremal.convex.sets import MEMBERSHIP, Ball, ConvexSet
from extremal.numerics.linalg import norm
from extremal.protocols import Array
from extremal.registry.context import trusted_projection

if TYPE_CHECKING:
    from extremal.problems.reach.steering import Steering

Goal: TypeAlias = ConvexSet | Function


def goals(problem: Steering) -> tuple[Goal, ...]:
    """The sets or the functions, each of which has a chain of probes."""
    return problem.targets or problem.costs


def directions(listed: list[Array], problem: Steering) -> Array:
    """The slopes of probes as rows. Those of a distance have a length of at most 1."""
    v = np.nan_to_num(np.reshape(listed, (-1, problem.system.n)), posinf=0.0, neginf=0.0)
    return v if problem.costs else np.asarray(v / np.maximum(norm(v), 1.0)[:, None])


def depth(C: Goal) -> float:
    """−min J, or infinity if that is not known."""
    if isinstance(C, Function):
        return np.inf
    return C.radius if isinstance(C, Ball) and C.p == 2 else 0.0


def conjugate(C: Goal, v: Array, near: Array) -> Array:
    """J*(v). Without a formula, it is the most of ⟨v, y⟩ − J(y) that BFGS finds from `near`."""
    if not isinstance(C, Function):
        return C.support(v) + depth(C) * (1 - norm(v))
    if C.traits.has_conjugate:
        return C.conjugate(v)
    return np.array([_climbed(C, slope, start) for slope, start in zip(v, near, strict=True)])


def _climbed(J: Function, v: Array, start: Array) -> float:
    from scipy.optimize import minimize

    length = float(norm(start)) or 1.0
    size = float(abs(J.value(start[None])[0]) + length * norm(v)) or 1.0

    def loss(z: Array) -> float:
        return float(J.value(length * z[None])[0] - length * v @ z) / size

    return -size * float(minimize(loss, start / length, method="BFGS", tol=1e-8).fun)


def level(C: Goal, y: Array) -> Array:
    """The distance to a target, which goes on below zero in a Euclidean ball; or a cost."""
    if isinstance(C, Function):
        return C.value(y)
    if isinstance(C, Ball) and C.p == 2:
        return norm(y - (0.0 if C.center is None else C.center)) - C.radius
    nearest = trusted_projection(C, "target")(np.nan_to_num(y, posinf=0.0, neginf=0.0))
    return np.where(C.excess(nearest) <= MEMBERSHIP, norm(y - nearest), np.inf)


def scale(C: ConvexSet, x: Array) -> Array:
    """The length that the manual's tolerance refers to."""
    distance, axes = np.maximum(level(C, x), 0.0), np.eye(x.shape[1])
    half = np.max(C.support(axes) + C.support(-axes)) / 2
    vast = 100 * (distance + norm(x))
    return np.asarray(
        distance + (norm(x) if half == np.inf else np.where(vast > 0, np.minimum(half, vast), half))
    )
