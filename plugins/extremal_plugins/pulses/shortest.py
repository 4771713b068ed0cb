"""The least duration, by bisection. Each trial starts from the shortest good pulse so far."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import attrs

import extremal as ex
from extremal import Array, kit
from extremal.kit.options import Count, Positive, Seed, checked
from extremal_plugins.pulses.system import Problem

DOUBLINGS, HALVINGS = 6, 20
"""How far above and below the problem's own duration the search goes."""

SHRINK = 0.7
"""The factor by which a duration that suffices is shortened, until one does not."""

WIDE = 0.03
"""A trial this far below the best duration may need a pulse of another shape, so it restarts."""


class Trial(NamedTuple):
    """The best pulse that was found for one duration."""

    duration: float
    result: ex.PulseResult


class Bracket(NamedTuple):
    """The shortest trial that reached the infidelity, and the longest below it that did not."""

    enough: Trial | None = None
    short: Trial | None = None


@attrs.frozen(kw_only=True, field_transformer=checked)
class Bisection:
    """Bisects the duration. The solver of each trial fills the role "pulse".

    Args:
        tol: The distance between a duration that suffices and one that does not, relative to them.
        seed, restarts: Go to the solver of the pulses.

    >>> flip = ex.StateTransfer(0, [[[0, 1], [1, 0]]], [1, 0], [0, 1], [0, 1, 2], bounds=2)
    >>> round(ex.solve(ex.ShortestPulse(flip, 1e-8), Bisection(tol=1e-3)).value, 2)
    0.79
    """

    tol: Positive = 1e-4
    max_iter: Count = 200
    seed: Seed = 0
    restarts: Seed = 4

    def solve(self, problem: ex.ShortestPulse, context: ex.Context) -> ex.ShortestPulseResult:
        local, wide = (
            context.solver(
                problem.problem,
                role="pulse",
                infidelity=problem.infidelity,
                seed=self.seed,
                restarts=n,
            )
            for n in (0, self.restarts)
        )

        def design(task: Problem, restarts: bool) -> ex.PulseResult:
            return (wide if restarts else local)(task)

        steps = map(_iterate, self._brackets(problem, design, context))
        run = kit.drive(steps, context, tol=self.tol, max_iter=self.max_iter)
        enough, short = run.best.state
        best = enough or short
        assert best is not None
        below = (short.duration, short.result.x) if enough and short else (0.0, None)
        result = problem.answer(
            best.duration, best.result.x, *below, tol=self.tol, otherwise=run.status
        )
        detail = ""
        if enough is None:
            detail = f"no duration that was tried reaches the infidelity; at {best.duration:.6g}, "
            detail += best.result.message
        elif short is None and run.status is ex.Status.STALLED:
            detail = "every duration that was tried suffices; limit the pulse, as by bounds"
        return attrs.evolve(result, iterations=run.iterations, history=run.history, detail=detail)

    def _brackets(
        self,
        problem: ex.ShortestPulse,
        design: Callable[[Problem, bool], ex.PulseResult],
        context: ex.Context,
    ) -> Iterator[Bracket]:
        def attempt(duration: float, like: Trial | None, restarts: bool) -> Trial:
            guess: Array | None = None
            if like is not None:
                guess = like.result.x * (like.duration / duration)
            return Trial(duration, design(problem.at(duration, guess), restarts))

        first = float(problem.problem.times[-1] - problem.problem.times[0])
        misses: list[Trial] = []
        for duration in _durations(first, decays=not problem.problem.dynamics.is_unitary):
            if (best := attempt(duration, None, True)).result.converged:
                break
            misses.append(best)
            yield Bracket(None, min(misses, key=lambda each: each.result.infidelity))
        else:
            return
        while best.duration > first / 2**HALVINGS:
            below = [each for each in misses if each.duration < best.duration]
            short = max(below, key=lambda each: each.duration, default=None)
            width = 1 - short.duration / best.duration if short else 1.0
            # The miss may date from a start far away, so the best pulse gets a try at it too.
            last = attempt(short.duration, best, False) if short and width <= self.tol else None
            if last and last.result.converged:
                best = last
                continue
            if last and not context.halted:
                short = last
            yield Bracket(best, short)
            duration = (short.duration + best.duration) / 2 if short else SHRINK * best.duration
            if (trial := attempt(duration, best, width > 2 * WIDE)).result.converged:
                best = trial
            elif not context.halted:
                misses.append(trial)


def _durations(first: float, *, decays: bool) -> Iterator[float]:
    """Ever longer ones; and as many shorter ones, if time also does harm."""
    yield first
    for doubling in range(1, DOUBLINGS + 1):
        yield first * 2**doubling
        if decays:
            yield first / 2**doubling


def _iterate(bracket: Bracket) -> kit.Iterate[Bracket]:
    enough, short = bracket
    if enough is None:
        assert short is not None
        return kit.Iterate(bracket, short.duration, math.inf, merit=math.inf)
    return kit.Iterate(
        bracket, enough.duration, 1 - short.duration / enough.duration if short else 1.0
    )
