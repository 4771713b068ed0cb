"""Gauges, Wulff shapes, and closest points in any norm."""

import attrs
import numpy as np

import extremal as ex
from extremal_reference.prox import judge, prox
from extremal_reference.roots import least, length

STEPS = 2000


@attrs.frozen
class Prox:
    """The projection of z on t·C, for the least t that leaves a residual r with σ_C(r) ≤ s."""

    def bind(self, f: ex.Gauge, context: ex.Context) -> ex.Prox:
        C = f.convex_set
        if isinstance(C, ex.Ball) and C.center is None:
            return prox(ex.Scaled(ex.Norm(C.p), 1 / C.radius), context)
        if isinstance(C, ex.Ellipsoid) and C.center is None:
            return prox(ex.QuadraticNorm(np.linalg.inv(C.A)), context)
        project = context.projection(C, judge(context, "projection", C))

        def apply(z: ex.Array, s: ex.Array) -> ex.Array:
            top = f.value(z)[:, None] + 1e-100
            low, high = 0 * top, top
            for _ in range(52):
                t = (low + high) / 2
                small = C.support(z - t * project(z / t))[:, None] > s
                low, high = np.where(small, t, low), np.where(small, high, t)
            return np.where(C.support(z)[:, None] <= s, 0.0, high * project(z / high))

        return apply


@attrs.frozen
class Wulff:
    """The normal θ maximises ⟨z, θ⟩ − θᵀAθ over unit vectors, so 2(A + μ)θ = z."""

    def bind(self, C: ex.WulffShape, context: ex.Context) -> ex.Projection:
        a, V = np.linalg.eigh(C.A)

        def project(z: ex.Array) -> ex.Array:
            w, above = z @ V / (2 * a[0]), a / a[0] - 1
            mu = least(lambda mu: length(w / (above + mu + 1e-100)) <= 1, len(z))
            theta = w / (above + mu + 1e-100)
            speed = np.sum(a * theta**2, axis=1, keepdims=True)
            outside = speed + 2 * a[0] * (mu - 1) > 0  # That is the distance.
            return np.where(outside, ((2 * a - speed) * theta) @ V.T, z)

        return project


def in_any_norm(problem: ex.ClosestPoint, tol: float, context: ex.Context) -> ex.ClosestPointResult:
    """Douglas and Rachford's iteration for the least N(z − y) over the y of each set."""
    z, N = problem.points, problem.metric.function
    shrink, candidates, normals = prox(N, context), [], []
    for C in problem.sets:
        project = context.projection(C, judge(context, "projection", C))
        w = y = project(z) if len(z) else z
        step = (length(z - y) ** 2 + 1e-300) / (N.value(z - y)[:, None] + 1e-300)
        for _ in range(STEPS * bool(len(z))):
            y = project(w)
            change = z - shrink(z - 2 * y + w, step) - y
            if (length(change) <= 1e-2 * tol * (length(z) + length(y))).all() or context.halted:
                break
            w = w + change
        candidates.append(y)
        normals.append(w - y)
    stopped = context.halted or ex.Status.STALLED
    return problem.answer(np.array(candidates), np.array(normals), tol=tol, otherwise=stopped)
