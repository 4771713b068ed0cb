"""Proxes: the minimiser of s·f(x) + ½‖x − z‖² for each row z, with its own step s."""

from functools import partial

import attrs
import numpy as np

import extremal as ex
from extremal_reference.roots import least, length, shrunk


@attrs.frozen
class Prox:
    """The reference for every function of `extremal`."""

    def bind(self, f: ex.Function, context: ex.Context) -> ex.Prox:
        match f:
            case ex.Indicator():
                project = context.projection(
                    f.convex_set, judge(context, "projection", f.convex_set)
                )
                return lambda z, s: project(z)
            case ex.HalfSquaredNorm():
                return partial(of_half_square, f.p)
            case ex.Quadratic():
                identity = np.eye(len(f.A))
                return lambda z, s: np.linalg.solve(identity + s[..., None] * f.A, z[..., None])[
                    ..., 0
                ]
            case ex.SmoothFunction():
                return lambda z, s: np.array(list(map(partial(of_smooth, f.oracle), z, s[:, 0])))
            case ex.Scaled():
                inner = prox(f.function, context)
                return lambda z, s: inner(z, s * f.factor)
            case ex.Shifted():
                inner = prox(f.function, context)
                return lambda z, s: f.center + inner(z - f.center, s)
            case ex.Conjugate():
                return of_conjugate(f.function, context)
            case _:
                return moreau(of_conjugate(f, context))


def judge(context: ex.Context, kind: str, subject: object) -> str | None:
    """The name "reference" if the subject has one. A stranger's set or function may not."""
    names = {record.name for record in context.registry.records(kind, type(subject))}
    return "reference" if "reference" in names else None


def prox(f: ex.Function, context: ex.Context, role: str = "prox") -> ex.Prox:
    """The reference prox of f, if it has one."""
    return context.prox(f, judge(context, "prox", f), role=role)


def moreau(conjugate: ex.Prox) -> ex.Prox:
    """prox_{sf}(z) = z − s·prox_{f*/s}(z/s)."""
    return lambda z, s: s * (z / s - conjugate(z / s, 1 / s))


def of_conjugate(f: ex.Function, context: ex.Context) -> ex.Prox:
    """The prox of f*. Moreau's identity comes last, since it cancels digits."""
    match f:
        case ex.Norm():
            return prox(ex.Indicator(ex.Ball(dual(f.p))), context)
        case ex.QuadraticNorm():
            return prox(ex.Indicator(ex.Ellipsoid(f.A)), context)
        case ex.Support():
            return prox(ex.Indicator(f.convex_set), context)
        case ex.HalfSquaredNorm():
            return partial(of_half_square, dual(f.p))
        case ex.Conjugate():
            return prox(f.function, context)
        case ex.Scaled():
            inner = of_conjugate(f.function, context)
            return lambda z, s: f.factor * inner(z / f.factor, s / f.factor)
        case ex.Shifted():
            inner = of_conjugate(f.function, context)
            return lambda z, s: inner(z - s * f.center, s)
        case _:
            return moreau(prox(f, context))


def dual(p: float) -> float:
    """The q with 1/p + 1/q = 1."""
    return np.inf if p == 1 else 1 / (1 - 1 / p)


def of_half_square(p: float, z: ex.Array, s: ex.Array) -> ex.Array:
    """The x with z − x = s·∇½‖x‖_p²."""
    if p == 2:
        return z / (1 + s)
    size = length(z, np.inf) + 1e-300
    a = np.abs(z) / size
    if p == np.inf:
        x = np.minimum(a, least(lambda top: length(np.maximum(a - top, 0), 1) <= s * top, len(z)))
    elif p == 1:
        depth = 1 - a
        top = least(lambda top: s * length(np.maximum(top - depth, 0), 1) >= 1 - top, len(z))
        x = np.maximum(top - depth, 0)
    else:
        mu = least(lambda mu: ~(mu < s * length(shrunk(a, mu, p), p) ** (2 - p)), len(z))
        x = shrunk(a, mu, p)
    return np.asarray(np.sign(z) * size * x)


def of_smooth(f: ex.Oracle, z: ex.Array, s: float) -> ex.Array:
    """Newton's method on x + s·∇f(x) = z, whose steps are halved until the residual falls."""

    def residual(x: ex.Array) -> float:
        with np.errstate(all="ignore"):
            return float(np.linalg.norm(x + s * f.gradient(x) - z))

    x, identity = min(np.zeros_like(z), z, key=residual), np.eye(len(z))
    while True:
        hessian = np.array([f.hessian_action(x, axis) for axis in identity])
        step = np.linalg.solve(identity + s * hessian, z - x - s * f.gradient(x))
        error, trials = residual(x), (x + step / 2**k for k in range(40))
        better = next((trial for trial in trials if residual(trial) < error), None)
        if better is None:
            return x
        x = better
