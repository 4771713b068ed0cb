"""Output and structured feedback: the best of several local searches."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

import extremal as ex
from extremal.kit.options import Count, Positive, Seed, checked
from extremal_plugins.feedback.guesses import perturbed, random_gain

MOST_STARTS = 40
STARTS_PER_MINIMUM = 20
"""The search ends early once it has made this many starts for each minimum that it has met."""

CALLS_PER_START = 300
"""The oracle calls that the search may spend, on average, for each start that it can afford."""

EXTRA_ATTEMPTS, EXTRA_EFFORT = 4, 2
"""While no gain has stabilised the plant, the starts and the calls are multiplied by these."""

SURVEY = 150
"""The iterations of each local search. Only the best one is given more."""

SAME = 1e-7
"""Costs that differ by less than this, relatively, belong to one minimum."""


def affordable_starts(problem: ex.LQR) -> int:
    """Fewer, as the cubic work of a Schur form and of a Newton step outgrows a small plant's."""
    work = 1 + (len(problem.A) / 38) ** 3 + (int(problem.pattern.sum()) / 100) ** 3
    return max(int(MOST_STARTS / work), 1)


@attrs.frozen(kw_only=True, field_transformer=checked)
class Multistart:
    """Stabilises seeded guesses, descends from each, and keeps the lowest cost.

    Its parts have the roles "start" and "descent". The result has the iterations and the history
    of the search that won, while the callback sees every search.
    """

    starts: Count | None = None
    """By default 1 if the problem has a K0, and otherwise up to 40, fewer for a large plant."""
    tol: Positive = 1e-8
    max_iter: Count = 2000
    """For one local search."""
    seed: Seed = 0

    def solve(self, problem: ex.LQR, context: ex.Context) -> ex.LQRResult:
        results: list[ex.LQRResult] = []
        try:
            with problem.workspace():
                for result in self._searches(problem, context, results):
                    results.append(result)
        except KeyboardInterrupt:
            if not results:
                raise
            context.halt(ex.Status.INTERRUPTED)
        best = _best(results)
        if best.status is ex.Status.ITERATION_LIMIT and best.iterations < self.max_iter:
            best = self._continued(best, context)
        if not best.converged and context.halted:
            best = attrs.evolve(best, status=context.halted)
        return attrs.evolve(best, problem=problem, detail=_summary(best, results))

    def _searches(
        self, problem: ex.LQR, context: ex.Context, results: list[ex.LQRResult]
    ) -> Iterator[ex.LQRResult]:
        starts = self.starts or (affordable_starts(problem) if problem.K0 is None else 1)
        limit = self.max_iter if starts == 1 else min(SURVEY, self.max_iter)
        descend = context.solver(
            problem, "newton", role="descent", reports=True, tol=self.tol, max_iter=limit
        )
        rng, before = np.random.default_rng(self.seed), context.oracle_calls
        for count in range(starts * EXTRA_ATTEMPTS):
            task = ex.StabilisingGain(problem, _guess(problem, results, rng))
            seed = int(rng.integers(2**32))
            found = context.solver(task, role="start", attempts=1, seed=seed)(task)
            if found.converged:
                yield descend(problem.starting_at(found.x))
            else:
                yield problem.answer(found.x, tol=self.tol, otherwise=found.status)
            context.advance(min((count + 1) / starts, 1.0))
            if context.halted or self._is_enough(results, starts, context.oracle_calls - before):
                return

    def _is_enough(self, results: list[ex.LQRResult], starts: int, calls: int) -> bool:
        count, minima = len(results), _minima(results)
        if self.starts is not None:
            return count >= starts and minima > 0
        if calls >= CALLS_PER_START * starts * (1 if minima else EXTRA_EFFORT):
            return True
        # Where few attempts stabilise, the stable set is small, and more of it may lie unseen.
        stabilised = sum(math.isfinite(result.value) for result in results)
        return minima > 0 and (count >= starts or stabilised >= STARTS_PER_MINIMUM * minima)

    def _continued(self, first: ex.LQRResult, context: ex.Context) -> ex.LQRResult:
        problem, left = first.problem.starting_at(first.x), self.max_iter - first.iterations
        rest = context.solver(
            problem, "newton", role="descent", reports=True, tol=self.tol, max_iter=left
        )(problem)
        seconds = first.history[-1].seconds if first.history else 0.0
        later = (
            attrs.evolve(r, iteration=r.iteration + first.iterations, seconds=r.seconds + seconds)
            for r in rest.history[1:]
        )
        iterations = first.iterations + rest.iterations
        return attrs.evolve(rest, iterations=iterations, history=(*first.history, *later))


def _guess(
    problem: ex.LQR, results: list[ex.LQRResult], rng: np.random.Generator
) -> ex.Array | None:
    """First the problem's own start; then random gains, with every third near the best so far."""
    if not results:
        return None
    if len(results) % 3 == 0 and (best := _best(results)).x.any():
        return perturbed(best.x, rng)
    return random_gain(problem, rng)


def _best(results: list[ex.LQRResult]) -> ex.LQRResult:
    """The first that converged among the cheapest, or else the gain that is nearest to stable."""
    converged = [result for result in results if result.converged]
    # With a singular Σ the cost can fall all the way to the edge of stability, where no gain is.
    if converged and not converged[0].problem.plant.excited:
        results = converged
    best = min(results, key=lambda result: (result.value, -result.margin))
    return next((r for r in converged if r.value <= best.value + SAME * abs(best.value)), best)


def _minima(results: list[ex.LQRResult]) -> int:
    costs = np.sort([result.value for result in results if math.isfinite(result.value)])
    return int(np.sum(np.diff(costs) > SAME * np.abs(costs[1:]))) + bool(len(costs))


def _summary(best: ex.LQRResult, results: list[ex.LQRResult]) -> str:
    if len(results) == 1:
        return best.detail
    if not math.isfinite(best.value):
        return f"in the best of {len(results)} attempts, {best.detail}"
    alike = sum(result.value <= best.value + SAME * abs(best.value) for result in results)
    count = f"{max(alike, 1)} of {len(results)} starts led to this cost"
    return f"{best.detail}; {count}" if best.detail else count
