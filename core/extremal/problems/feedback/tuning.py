"""The local searches of a design, posed as problems that every descent solver takes."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from extremal.convex.sets import Box
from extremal.problems.descent.smooth import Smooth, SmoothResult
from extremal.problems.feedback.merit import TRUSTED, Candidate, Chart, Goal, Penalties
from extremal.protocols import Array
from extremal.result import Status

SPARE = 0.1
"""The share of the slowest rate of the plants by which stabilisation aims to pass the edge."""


class Charted:
    """The candidates at the points of a chart. The last is remembered for its gradient."""

    def __init__(self, first: Candidate, metric: Array) -> None:
        self.chart = Chart(first.goal.structure, first.x, metric)
        self._last = np.zeros(len(first.x)).tobytes(), first

    def __call__(self, z: Array) -> Candidate:
        key, candidate = self._last
        if key != z.tobytes():
            candidate = Candidate(candidate.goal, self.chart.point(z))
            self._last = z.tobytes(), candidate
        return candidate


class Tuning(Smooth):
    """Lower a function of a design's candidates. `candidate(result.x)` is where a search ended.

    The function may have kinks. The certificate is the length of the gradient, which has no units;
    the design itself judges the final answer.
    """

    def __init__(
        self,
        candidate: Charted,
        value: Callable[[Candidate], float],
        gradient: Callable[[Candidate], Array],
    ) -> None:
        chart = candidate.chart
        bounded = np.isfinite(chart.lower).any() or np.isfinite(chart.upper).any()

        def slope(z: Array) -> Array:
            defined = value(candidate(z)) < math.inf
            return chart.gradient(z, gradient(candidate(z))) if defined else z * math.nan

        box = Box(chart.lower, chart.upper) if bounded else None
        super().__init__(
            lambda z: value(candidate(z)), slope, np.zeros(len(chart.lower)), domain=box
        )
        object.__setattr__(self, "candidate", candidate)

    candidate: Charted

    @classmethod
    def of_norm(cls, first: Candidate, weights: Penalties, caution: float) -> Tuning:
        """1 + the fall in the merit from an admissible candidate, with these penalties."""
        metric, normal = first.metric(caution), first.barrier_gradient()
        metric = metric + weights.edge * (
            np.outer(normal, normal) if metric.ndim == 2 else normal**2
        )
        offset, trusted = 1 - first.merit(weights), max(TRUSTED, 1.1 * first.rounding)

        def value(here: Candidate) -> float:
            merit = here.merit(weights) + offset
            # A point above the start is turned down in any case, which spares the estimate.
            return merit if merit > 1 or here.rounding <= trusted else math.inf

        return cls(Charted(first, metric), value, lambda c: c.gradient(weights))

    @classmethod
    def of_stability(cls, goal: Goal, x: Array, spread: Array) -> Tuning:
        """The growth of the least stable mode, over that at x. It is level once it decays."""
        first, target = Candidate(goal, x), goal.decay + SPARE * goal.slowest
        unit = max(target - first.rate, goal.room) if math.isfinite(first.rate) else 1.0
        return cls(
            Charted(first, np.divide(1, spread**2, where=spread > 0, out=0 * spread)),
            lambda c: max(target - c.rate, 0.0) / unit,
            lambda c: np.nan_to_num(c.rate_gradient() / -unit) if c.rate < target else 0 * x,
        )

    def stationarity(self, x: Array, value: float, residual: Array, /) -> float:
        return math.sqrt(float(residual @ residual))

    def answer(self, x: Array, *, tol: float, otherwise: Status = Status.STALLED) -> SmoothResult:
        value, chart = self.objective(x), self.candidate.chart
        residual = np.clip(self.derivative(x), x - chart.upper, x - chart.lower)
        certificate = self.stationarity(x, value, residual)
        short = Status.STALLED if otherwise is Status.CONVERGED else otherwise
        status = Status.CONVERGED if certificate <= tol else short
        return SmoothResult(x=x, value=value, status=status, certificate=certificate, tolerance=tol)
