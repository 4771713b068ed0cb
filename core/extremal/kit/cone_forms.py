"""Functions and sets as cvxpy expressions. Importing this module imports cvxpy.

Cone solvers work to absolute tolerances, so each form is of a size about 1.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from extremal.basics.quiet import silenced
from extremal.convex.calculus import Conjugate, Scaled, Shifted
from extremal.convex.frames import Frame, unwrap
from extremal.convex.functions import (
    Function,
    HalfSquaredNorm,
    Indicator,
    Norm,
    Quadratic,
    QuadraticNorm,
)
from extremal.convex.polyhedra import HalfSpace, Polyhedron
from extremal.convex.sets import Ball, Box, ConvexSet, Ellipsoid, Simplex, SpectralBall, Spectraplex
from extremal.numerics.linalg import dual_exponent, norm
from extremal.protocols import Array

__all__ = ["SETS", "Model", "inside", "is_expressible", "model", "solve_tightly"]

VECTOR_SETS = (Ball, Box, Ellipsoid, HalfSpace, Polyhedron, Simplex)
SETS = (*VECTOR_SETS, SpectralBall, Spectraplex)
"""The sets that `inside` knows."""
NORMS = (Norm, HalfSquaredNorm, QuadraticNorm, Quadratic)


class Model(NamedTuple):
    """A function as `frame` applied to h(u), which is `cost` where the constraints hold."""

    frame: Frame
    degree: int
    """h(su) = s^degree·h(u); zero for an indicator, which fixes the size of u itself."""
    cost: cp.Expression
    constraints: list[cp.Constraint]


def is_expressible(f: Function) -> bool:
    """Whether `model` knows it."""
    base = unwrap(f).base
    return (isinstance(base, NORMS) and not getattr(base, "extension", None)) or (
        isinstance(base, Indicator) and isinstance(base.convex_set, VECTOR_SETS)
    )


def model(f: Function, u: cp.Variable) -> Model:
    """The cone form of a function of vectors, in the variable u."""
    base, frame, conjugated = unwrap(f)
    if isinstance(base, Indicator):
        return _of_set(base.convex_set, frame, conjugated, u)
    width, length = _length(base, conjugated)
    frame = frame.around(Frame(width=width))
    if isinstance(base, HalfSquaredNorm | Quadratic):
        return Model(frame, 2, cp.square(length(u)) / 2, [])
    if conjugated:
        return Model(frame, 0, cp.Constant(0), [length(u) <= 1])
    return Model(frame, 1, length(u), [])


def inside(C: ConvexSet, y: cp.Expression, near: Array, unit: float) -> list[cp.Constraint]:
    """Constraints on the real coordinates y of a point, which is some `unit` away from `near`."""
    if isinstance(C, SpectralBall | Spectraplex):
        return _inside_matrices(C, y, near)
    C = _point_as_box(C)
    if isinstance(C, Ball | Ellipsoid):
        base, frame, _ = unwrap(_round(C))
        width, length = _length(base, True)
        return [length((y - frame.center) / (frame.width * width)) <= 1]
    A, b = _inequalities(C, y.size)
    scales = np.maximum(norm(A) * unit, b - A @ near)
    total = [(cp.sum(y) - C.total) / unit == 0] if isinstance(C, Simplex) else []
    return [y @ (A.T / scales) <= b / scales, *total] if len(b) else []


def solve_tightly(program: cp.Problem, u: cp.Variable, solver: str, tol: float) -> bool:
    """Whether a value of u was found. Clarabel aims at `tol` first, and then at its defaults.

    With a `tol` that is tighter than it reaches, it ends at its best, for the caller to judge.
    """
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol)
    for options in (tight, {}) if solver.upper() == "CLARABEL" else ({},):
        # cvxpy warns of an inaccurate solution, which a duality gap judges better.
        with suppress(cp.SolverError), silenced():
            program.solve(solver, warm_start=False, **options)
            if u.value is not None:
                return True
    return False


def _length(f: Function, dual: bool) -> tuple[float, Callable[[cp.Expression], cp.Expression]]:
    """A width w and a norm h of size 1, such that the norm in f, or its dual, is h(x/w)."""
    assert isinstance(f, NORMS)
    if isinstance(f, Norm | HalfSquaredNorm):
        p = dual_exponent(f.p) if dual else f.p
        exact = p in (1, 2, np.inf)
        return 1.0, lambda u: cp.norm(u, p) if exact else cp.pnorm(u, p, max_denom=1 << 20)
    roots = np.sqrt(f.spectrum.values) ** (-1 if dual else 1)
    width = 1 / float(np.exp(np.log(roots).mean()))
    M = f.spectrum.rotate(np.eye(len(roots))) * roots * width
    return width, lambda u: cp.norm(M.T @ u)


def _point_as_box(C: ConvexSet) -> ConvexSet:
    """A ball of radius 0 has no gauge to bound."""
    if not isinstance(C, Ball) or C.radius:
        return C
    return Box(*[0.0 if C.center is None else C.center] * 2)


def _round(C: Ball | Ellipsoid) -> Function:
    """Its indicator, as the shifted conjugate of a norm."""
    reach = (
        Scaled(Norm(dual_exponent(C.p)), C.radius) if isinstance(C, Ball) else QuadraticNorm(C.A)
    )
    return Shifted(Conjugate(reach), 0.0 if C.center is None else C.center)


def _inequalities(C: ConvexSet, n: int) -> tuple[Array, Array]:
    """A and b, where C is Ax ≤ b. A simplex has its equation besides."""
    if isinstance(C, Box):
        b = np.append(np.full(n, C.upper), -np.full(n, C.lower))
        return np.vstack([np.eye(n), -np.eye(n)])[np.isfinite(b)], b[np.isfinite(b)]
    if isinstance(C, HalfSpace):
        return C.normal[None], np.array([C.offset])
    return C.normalised() if isinstance(C, Polyhedron) else (-np.eye(n), np.zeros(n))


def _of_set(C: ConvexSet, frame: Frame, support: bool, u: cp.Variable) -> Model:
    C = _point_as_box(C)
    if isinstance(C, Ball | Ellipsoid):
        inner = model(Conjugate(_round(C)) if support else _round(C), u)
        return inner._replace(frame=frame.around(inner.frame))
    A, b = _inequalities(C, u.size)
    if isinstance(C, Simplex):
        A, b = np.vstack([np.ones(u.size), -np.ones(u.size), A]), np.append([C.total, -C.total], b)
    size = float(np.abs(b).mean()) or 1.0
    if not support:
        return Model(frame.around(Frame(width=size)), 0, cp.Constant(0), [u @ A.T <= b / size])
    y = cp.Variable(len(b), nonneg=True)
    return Model(frame.around(Frame(weight=size)), 1, y @ (b / size), [y @ A == u])


def _inside_matrices(C: ConvexSet, y: cp.Expression, like: Array) -> list[cp.Constraint]:
    """A complex matrix is embedded in a real one of twice the order, with the same spectrum."""
    parts = 2 if np.iscomplexobj(like) else 1
    real, *imag = (cp.reshape(y[part::parts], like.shape, order="C") for part in range(parts))
    X = cp.bmat([[real, -imag[0]], [imag[0], real]]) if imag else real
    if isinstance(C, SpectralBall):
        return [cp.bmat([[np.eye(X.shape[0]), X], [X.T, np.eye(X.shape[1])]]) >> 0]
    hermitian = [(part + part.T)[np.triu_indices(len(like))] == 0 for part in imag]
    if len(like) > 1:
        hermitian.append(cp.upper_tri(real - real.T) == 0)
    return [X >> 0, cp.trace(real) == 1, *hermitian]
