"""What the solvers share: their options, the start, the stopping rule and the result."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import attrs

import extremal as ex
from extremal import Array, kit
from extremal.kit.options import Count, Positive, Seed, checked
from extremal_plugins.pulses.system import Problem, System
from extremal_plugins.pulses.trajectory import Trajectory

MARGIN = 0.999
"""A run goes this much below its goal, so that the problem's own simulation agrees."""


class Visit(NamedTuple):
    """Where a method stands."""

    point: Trajectory
    leaving: bool = False
    """Whether it is a saddle that the method is about to leave."""
    remark: str = ""
    """What to tell the user if the run ends here."""


@attrs.frozen(kw_only=True, field_transformer=checked)
class PulseSolver:
    """A method that yields trajectories of falling cost."""

    tol: Positive = 1e-12
    """The fall in cost that the gradient may still promise, relative to the cost."""
    infidelity: Positive | None = None
    """Stop at this infidelity. A minimum of the cost that falls short of it is then a stall."""
    max_iter: Count = 1000
    seed: Seed = 0
    """For the guess, where the problem has none, and for the way off a saddle."""

    def solve(self, problem: Problem, context: ex.Context) -> ex.PulseResult:
        context.check_choices()
        start = Trajectory(System(problem, context), problem.start(self.seed).copy())
        goal = MARGIN * (self.infidelity or self.tol)
        run = kit.drive(self._iterates(start), context, tol=goal, max_iter=self.max_iter)
        pulse, remark = run.best.state
        result = problem.answer(
            pulse, tol=self.tol, otherwise=run.status, infidelity=self.infidelity
        )
        return attrs.evolve(
            result, iterations=run.iterations, history=run.history, detail=result.detail or remark
        )

    def _points(self, start: Trajectory) -> Iterator[Visit]:
        """Each trajectory from `start` on."""
        raise NotImplementedError

    def _is_stationary(self, point: Trajectory) -> bool:
        return point.certificate <= MARGIN * self.tol

    def _is_enough(self, point: Trajectory) -> bool:
        return self.infidelity is not None and point.infidelity <= MARGIN * self.infidelity

    def _iterates(self, start: Trajectory) -> Iterator[kit.Iterate[tuple[Array, str]]]:
        value = start.value
        if not math.isfinite(value):
            yield kit.Iterate((start.pulse, ""), value, math.inf)
            return
        for point, leaving, remark in self._points(start):
            # A step whose gain is below the rounding of the cost must not show as a rise.
            value = min(value, point.value)
            if self.infidelity is not None:
                certificate = point.infidelity
            else:
                certificate = math.inf if leaving else point.certificate
            yield kit.Iterate((point.pulse, remark), value, certificate)
