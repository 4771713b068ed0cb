"""The methods of `scipy.optimize.minimize`, held to the problem's own certificate."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Literal, TypeAlias, cast

import attrs
import numpy as np
from scipy import optimize

import extremal as ex
from extremal.kit import Iterate, Point, Run, armijo
from extremal.kit.options import checked
from extremal_plugins.descent.search import (
    Answer,
    Descent,
    Judge,
    Search,
    boxes_only,
    length,
    unit_step,
)

Method: TypeAlias = Literal[
    "BFGS", "CG", "L-BFGS-B", "SLSQP", "Newton-CG", "trust-ncg", "trust-krylov"
]

NEVER_STOP: Mapping[str, Mapping[str, float]] = {
    "BFGS": {"gtol": 0},
    "CG": {"gtol": 0},
    "L-BFGS-B": {"gtol": 0, "ftol": 0, "maxfun": 10**9},
    "SLSQP": {"ftol": 1e-30},
    "Newton-CG": {"xtol": 1e-30},
    "trust-ncg": {"gtol": 1e-30},
    "trust-krylov": {"gtol": 1e-30},
}
"""The methods, with the options that switch their own tests for convergence off."""

BOUNDED = ("L-BFGS-B", "SLSQP")
SECOND_ORDER = ("Newton-CG", "trust-ncg", "trust-krylov")
DENSE = 300


class _Round:
    """The objective as SciPy sees it: of the movable coordinates, in units of the last step."""

    def __init__(self, search: Search, before: Point, anchor: Point) -> None:
        self.search, self.anchor, self.last = search, anchor, anchor
        self.unit, self.fall = length(anchor.x - before.x), -before.change_to(anchor)
        box = search.set if isinstance(search.set, ex.Box) else ex.Box(-math.inf, math.inf)
        lower, upper = ((bound - anchor.x.ravel()) / self.unit for bound in (box.lower, box.upper))
        self.movable = lower < upper
        self.bounds = optimize.Bounds(lower[self.movable], upper[self.movable])
        self.origin = np.zeros(self.movable.sum())

    def point(self, z: ex.Array) -> Point:
        x = self.search.project(self.anchor.x + self._spread(z))
        if not np.array_equal(x, self.last.x):
            self.last = Point(self.search.oracle, x)
        return self.last

    def value_and_gradient(self, z: ex.Array) -> tuple[float, ex.Array]:
        point = self.point(z)
        if not math.isfinite(point.value):
            # SciPy's line searches back away from a high value, but give up at an infinite one.
            return 1.0, np.zeros_like(z)
        return self.anchor.change_to(point) / self.fall, self._gather(point.gradient)

    def hessian_action(self, z: ex.Array, direction: ex.Array) -> ex.Array:
        action = self.search.oracle.hessian_action(self.point(z).x, self._spread(direction))
        return self._gather(action)

    def _spread(self, z: ex.Array) -> ex.Array:
        step = np.zeros(self.movable.shape)
        step[self.movable] = self.unit * z
        return step.reshape(self.anchor.x.shape)

    def _gather(self, gradient: ex.Array) -> ex.Array:
        return np.asarray(gradient.ravel()[self.movable] * (self.unit / self.fall))


class _Log:
    """The driver's bookkeeping, for a loop that SciPy owns."""

    def __init__(self, search: Search, start: Point, max_iter: int) -> None:
        self.context, self.judge, self.max_iter = search.context, Judge(search, start), max_iter
        self.started = time.perf_counter()
        self.history: list[ex.Record] = []
        self.status: ex.Status | None = None
        self.best: Iterate[Point] = Iterate(start, start.value, math.inf)
        self.add(start)

    def add(self, point: Point) -> None:
        iterate, count = self.judge(point), len(self.history)
        seconds = time.perf_counter() - self.started
        self.history.append(ex.Record(count, iterate.value, iterate.certificate, seconds))
        if iterate.merit == self.judge.lowest or iterate.status is ex.Status.CONVERGED:
            self.best = iterate
        self.context.report(self.history[-1])
        self.context.advance(count / self.max_iter)
        self.status = iterate.status or self.context.halted
        if self.status is None and math.isnan(iterate.certificate):
            self.status = ex.Status.NON_FINITE
        if self.status is None and count >= self.max_iter:
            self.status = ex.Status.ITERATION_LIMIT


@attrs.frozen(kw_only=True, field_transformer=checked)
class Scipy(Descent):
    """Runs SciPy's method, and restarts it after a gradient step whenever it gives up early."""

    method: Method | None = None
    """By default BFGS; or L-BFGS-B, with bounds or more than 300 variables."""

    def decline(self, problem: ex.Differentiable[Answer]) -> str | None:
        if self.method not in (None, *BOUNDED) and _has_bounds(problem.feasible_set()):
            return f"{self.method} takes no bounds; {' and '.join(BOUNDED)} do"
        return boxes_only(problem)

    def _run(self, search: Search, start: Point) -> Run[Point]:
        log = _Log(search, start, self.max_iter)
        try:
            while log.status is None:
                self._round(search, log)
        except KeyboardInterrupt:
            search.context.halt(ex.Status.INTERRUPTED)
            log.status = ex.Status.INTERRUPTED
        return Run(log.best, log.status, len(log.history) - 1, tuple(log.history))

    def _round(self, search: Search, log: _Log) -> None:
        point = log.best.state
        direction = search.inwards(point, -point.gradient)
        found = armijo(point, direction, unit_step(point, direction), project=search.project)
        if found is None:
            log.status = ex.Status.STALLED
            return
        log.add(found[0])
        if log.status is not None:
            return
        seen = _Round(search, point, found[0])

        def callback(z: ex.Array) -> None:
            if log.status is None and math.isfinite(seen.point(z).value):
                log.add(seen.last)
            if log.status is not None:
                raise StopIteration

        bounded = _has_bounds(search.set)
        method = self.method or ("L-BFGS-B" if bounded or point.x.size > DENSE else "BFGS")
        with suppress(StopIteration):  # SLSQP passes it on, before SciPy 1.17.
            cast(Callable[..., object], optimize.minimize)(
                seen.value_and_gradient,
                seen.origin,
                method=method,
                jac=True,
                hessp=seen.hessian_action if method in SECOND_ORDER else None,
                bounds=seen.bounds if bounded else None,
                callback=callback,
                options={**NEVER_STOP[method], "maxiter": self.max_iter},
            )


def _has_bounds(box: ex.ConvexSet | None) -> bool:
    """Whether a coordinate is bounded without being fixed."""
    if not isinstance(box, ex.Box):
        return False
    return bool(((box.lower < box.upper) & (np.isfinite(box.lower) | np.isfinite(box.upper))).any())
