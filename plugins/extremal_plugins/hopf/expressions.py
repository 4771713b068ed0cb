"""Functions as cvxpy expressions, split into a base of size about 1 and a frame around it."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

import extremal as ex
from extremal.kit import Frame, dual_exponent, unwrap

SETS = (ex.Ball, ex.Box, ex.Ellipsoid, ex.Polyhedron, ex.Simplex)
NORMS = (ex.Norm, ex.HalfSquaredNorm, ex.QuadraticNorm, ex.Quadratic)


class Model(NamedTuple):
    """A function as `frame` applied to h(u), which is `cost` where the constraints hold."""

    frame: Frame
    degree: int
    """h(su) = s^degree·h(u); zero for an indicator, which fixes the size of u itself."""
    cost: cp.Expression
    constraints: list[cp.Constraint]


def is_expressible(f: ex.Function) -> bool:
    """Whether `model` knows it."""
    base = unwrap(f).base
    return (
        isinstance(base.convex_set, SETS)
        if isinstance(base, ex.Indicator)
        else isinstance(base, NORMS)
    )


def model(f: ex.Function, u: cp.Variable) -> Model:
    """The cone form of f in the variable u."""
    base, frame, conjugated = unwrap(f)
    if isinstance(base, ex.Indicator):
        return _of_set(base.convex_set, frame, conjugated, u)
    assert isinstance(base, NORMS)
    degree = 2 if isinstance(base, ex.HalfSquaredNorm | ex.Quadratic) else 1
    if isinstance(base, ex.Norm | ex.HalfSquaredNorm):
        width, length = 1.0, _norm(u, dual_exponent(base.p) if conjugated else base.p)
    else:
        roots = np.sqrt(base.spectrum.values) ** (-1 if conjugated else 1)
        width = 1 / float(np.exp(np.log(roots).mean()))
        length = cp.norm((base.spectrum.rotate(np.eye(len(roots))) * roots * width).T @ u)
    frame = frame.around(Frame(width=width))
    if degree == 2:
        return Model(frame, 2, cp.square(length) / 2, [])
    return (
        Model(frame, 0, cp.Constant(0), [length <= 1])
        if conjugated
        else Model(frame, 1, length, [])
    )


def _norm(u: cp.Expression, p: float) -> cp.Expression:
    return cp.norm(u, p) if p in (1, 2, np.inf) else cp.pnorm(u, p, max_denom=1 << 20)


def _of_set(C: ex.ConvexSet, frame: Frame, support: bool, u: cp.Variable) -> Model:
    """A ball or an ellipsoid is the conjugate of a shifted norm; the others have inequalities."""
    n = u.size
    if isinstance(C, ex.Ball | ex.Ellipsoid):
        norm = (
            ex.QuadraticNorm(C.A)
            if isinstance(C, ex.Ellipsoid)
            else ex.Scaled(ex.Norm(dual_exponent(C.p)), C.radius)
        )
        indicator = ex.Shifted(ex.Conjugate(norm), 0.0 if C.center is None else C.center)
        inner = model(ex.Conjugate(indicator) if support else indicator, u)
        return inner._replace(frame=frame.around(inner.frame))
    if isinstance(C, ex.Polyhedron):
        A, b = C.normalised()
    elif isinstance(C, ex.Box):
        A, b = (
            np.vstack([np.eye(n), -np.eye(n)]),
            np.append(np.full(n, C.upper), -np.full(n, C.lower)),
        )
    else:
        A, b = np.vstack([np.ones(n), -np.ones(n), -np.eye(n)]), np.append([1, -1], np.zeros(n))
    size = float(np.abs(b).mean()) or 1.0
    if not support:
        return Model(frame.around(Frame(width=size)), 0, cp.Constant(0), [u @ A.T <= b / size])
    y = cp.Variable(len(b), nonneg=True)
    return Model(frame.around(Frame(weight=size)), 1, y @ (b / size), [y @ A == u])
