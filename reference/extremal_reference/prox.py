"""Proxes: the minimiser of s·f(x) + ½‖x − z‖² for each row z, with its own step s."""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

import extremal as ex
from extremal_reference import catalogue
from extremal_reference.projection import judge as judge
from extremal_reference.roots import least, length, shrunk


@attrs.frozen
class Prox:
    """The reference for every function of `extremal`."""

    understands = ("semidefinite", "weights")

    def bind(self, f: ex.Function, context: ex.Context) -> ex.Prox:
        if (own := by_formula(f)) is not None:
            return own
        match f:
            case ex.Indicator():
                project = context.projection(
                    f.convex_set, judge(context, "projection", f.convex_set)
                )
                return lambda z, s: project(z)
            case ex.Separable():
                parts = [prox(each, context) for each in f.functions]
                return lambda z, s: f.blocks.join(
                    P(u, s if u.ndim == 2 else s[..., None])
                    for P, u in zip(parts, f.blocks.split(z), strict=True)
                )
            case ex.QuadraticNorm() if f.extension:
                squares, V = np.linalg.eigh(f.A)
                w = np.sqrt(np.where(squares > 1e-14 * squares.max(), squares, 0))
                return lambda z, s: catalogue.of_weighted_norm(w, 2, z @ V, s) @ V.T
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


def by_formula(f: ex.Function) -> ex.Prox | None:
    """The prox of a function that needs no other prox or projection."""
    match f:
        case ex.HalfSquaredNorm():
            return partial(of_half_square, f.p)
        case ex.Norm() if f.weights is not None:
            return partial(catalogue.of_weighted_norm, f.weights, dual(f.p))
        case ex.GroupNorm():
            return partial(catalogue.of_group_norm, f)
        case ex.Huber():
            return lambda z, s: z - s * np.clip(z / (1 + s), -f.width, f.width)
        case ex.Quadratic():
            return by_rows(lambda z, s: np.asarray(np.linalg.solve(np.eye(len(z)) + s * f.A, z)))
        case ex.LeastSquares():
            return by_rows(partial(catalogue.of_least_squares, f))
        case ex.TotalVariation():
            return by_rows(catalogue.of_total_variation)
        case ex.SmoothFunction() | ex.Logistic():
            return partial(of_smooth, f)
    return None


def by_rows(one: Callable[[ex.Array, float], ex.Array]) -> ex.Prox:
    """A prox of rows, from one of a single point."""
    return lambda z, s: np.array(list(map(one, z, s.ravel())))


def prox(f: ex.Function, context: ex.Context, role: str = "prox") -> ex.Prox:
    """The reference prox of f, if it has one."""
    real = context.prox(f, judge(context, "prox", f), role=role)
    if not f.traits.absolute:
        return real
    return lambda z, s: np.sign(z) * real(np.abs(z), s) if np.iscomplexobj(z) else real(z, s)


def moreau(conjugate: ex.Prox) -> ex.Prox:
    """prox_{sf}(z) = z − s·prox_{f*/s}(z/s)."""
    return lambda z, s: s * (z / s - conjugate(z / s, 1 / s))


def of_conjugate(f: ex.Function, context: ex.Context) -> ex.Prox:
    """The prox of f*. Moreau's identity comes last, since it cancels digits."""
    match f:
        case ex.NuclearNorm():
            return prox(ex.Indicator(ex.SpectralBall()), context)
        case ex.Norm() if not f.extension:
            return prox(ex.Indicator(ex.Ball(dual(f.p))), context)
        case ex.QuadraticNorm() if not f.extension:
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


def of_smooth(f: ex.Function, z: ex.Array, s: ex.Array) -> ex.Array:
    """Newton's method on x + s·∇f(x) = z, whose steps are halved until the residual falls."""

    def residual(x: ex.Array, rows: slice | np.typing.NDArray[np.intp]) -> ex.Array:
        with np.errstate(all="ignore"):
            return np.asarray(np.linalg.norm(x + s[rows] * f.gradient(x) - z[rows], axis=1))

    every, identity, rows = slice(None), np.eye(z.shape[1]), np.arange(len(z))
    x = np.where((residual(z, every) < residual(0 * z, every))[:, None], z, 0.0)
    while len(rows):
        at, waiting = x[rows], np.arange(len(rows))
        hessians = np.stack([f.hessian_action(at, 0 * at + axis) for axis in identity], axis=2)
        right = z[rows] - at - s[rows] * f.gradient(at)
        step = np.linalg.solve(identity + s[rows, None] * hessians, right[..., None])[..., 0]
        error = residual(at, rows)
        for k in range(40):
            trial = at[waiting] + step[waiting] / 2**k
            better = residual(trial, rows[waiting]) < error[waiting]
            x[rows[waiting[better]]] = trial[better]
            if not len(waiting := waiting[~better & (trial != at[waiting]).any(axis=1)]):
                break
        rows = rows[(x[rows] != at).any(axis=1)]
    return x
