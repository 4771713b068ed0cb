"""The derivatives of a `Smooth` problem, and a plain method for its minimum."""

from collections.abc import Callable
from typing import TypeVar

import attrs
import numpy as np

import extremal as ex
from extremal.kit.options import Count, Positive, checked
from extremal_reference.prox import judge

R = TypeVar("R", bound=ex.Result[object, object])

ROUNDING = 1e-13


@attrs.frozen
class _Derivatives:
    problem: ex.Smooth

    def value(self, x: ex.Array) -> float:
        return self.problem.objective(x)

    def gradient(self, x: ex.Array) -> ex.Array:
        if self.problem.has_gradient:
            return self.problem.derivative(x)
        h, axes = 1e-3 * self._size(x), np.eye(x.size).reshape(-1, *x.shape)
        rises = [[self.value(x + k * e) - self.value(x - k * e) for e in axes] for k in (h, 2 * h)]
        return np.reshape(np.array([8, -1]) @ rises / (12 * h), x.shape)

    def _size(self, x: ex.Array) -> float:
        return float(np.linalg.norm(x) + np.linalg.norm(self.problem.x0)) or 1.0

    def hessian_action(self, x: ex.Array, direction: ex.Array) -> ex.Array:
        share = 1e-6 if self.problem.has_gradient else 1e-4
        h = share * self._size(x) / float(np.linalg.norm(direction) or 1)
        return (self.gradient(x + h * direction) - self.gradient(x - h * direction)) / (2 * h)


@attrs.frozen
class Oracle:
    """The given value and gradient, and central differences for what is not given."""

    def bind(self, problem: ex.Smooth, context: ex.Context) -> ex.Oracle:
        return _Derivatives(problem)


def newton_step(oracle: ex.Oracle, x: ex.Array, free: ex.Array) -> ex.Array:
    """−|H|⁻¹∇f on the entries where `free` is 1; |H| has the Hessian's eigenvalues, unsigned."""
    axes = np.eye(x.size)[free.ravel() == 1]
    H = axes @ np.array([oracle.hessian_action(x, e.reshape(x.shape)).ravel() for e in axes]).T
    values, vectors = np.linalg.eigh((H + H.T) / 2)
    values = np.maximum(np.abs(values), ROUNDING * np.abs(values).max() or 1.0)
    step = vectors @ (vectors.T @ axes @ oracle.gradient(x).ravel() / values)
    return np.reshape(-step @ axes, x.shape)


def backtrack(oracle: ex.Oracle, x: ex.Array, path: Callable[[float], ex.Array]) -> ex.Array:
    """The first of path(1), path(½), … that is lower, or as low to rounding and not far uphill."""
    value, gradient = oracle.value(x), oracle.gradient(x)
    for halvings in range(100):
        y = path(0.5**halvings)
        change, slope = oracle.value(y) - value, np.vdot(gradient, y - x)
        if abs(change) <= ROUNDING * abs(value):
            change = float(slope + np.vdot(oracle.gradient(y), y - x)) / 2
        if change <= slope / 4:
            return y
    return x


@attrs.frozen(field_transformer=checked)
class Minimise:
    """Newton's method with halved steps; on a set, the projected gradient method."""

    tol: Positive = 1e-8
    max_iter: Count = 10_000

    def solve(self, problem: ex.Differentiable[R], context: ex.Context) -> R:
        oracle, domain = context.oracle(problem, "reference"), problem.feasible_set()
        nearest = (
            None
            if domain is None
            else context.projection(domain, judge(context, "projection", domain))
        )

        def project(z: ex.Array) -> ex.Array:
            if domain is None or nearest is None:
                return z
            return nearest(z.reshape(1, -1) if domain.space.ndim == 1 else z[None]).reshape(z.shape)

        def step(x: ex.Array) -> ex.Array:
            g = oracle.gradient(x)
            if domain is None:
                direction = newton_step(oracle, x, np.ones(x.shape))
            else:
                direction = -g * (1 + np.linalg.norm(x)) / np.linalg.norm(g)
            return backtrack(oracle, x, lambda t: project(x + t * direction))

        start = project(np.array(problem.start(0)))
        return iterate(problem, context, step, start, self.tol, self.max_iter)


def iterate(
    problem: ex.Differentiable[R],
    context: ex.Context,
    step: Callable[[ex.Array], ex.Array],
    x: ex.Array,
    tol: float,
    max_iter: int,
) -> R:
    """Repeat `step` until the problem accepts the point, or it stops moving."""
    status = ex.Status.ITERATION_LIMIT
    for count in range(max_iter + 1):
        result = problem.answer(x, tol=tol, otherwise=context.halted or status)
        if result.status is not ex.Status.ITERATION_LIMIT or count == max_iter:
            break
        with np.errstate(all="ignore"):
            x, before = step(x) if np.isfinite(np.asarray(result.value)) else x, x
        if np.array_equal(x, before):
            status = ex.Status.STALLED
    return attrs.evolve(result, iterations=count)
