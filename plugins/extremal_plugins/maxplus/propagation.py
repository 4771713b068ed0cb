"""The max-plus loop: move every piece by every mode, and prune."""

import math
import os
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

import attrs
import numpy as np
from attrs.validators import optional

import extremal as ex
from extremal.kit import Iterate, drive
from extremal.kit.maxplus import MaxPlus
from extremal.kit.options import Count, Positive, checked
from extremal_plugins.maxplus.candidates import Candidates, all_matter
from extremal_plugins.maxplus.focus import Focus
from extremal_plugins.maxplus.memory import MOVING, available_memory, check_room, is_finite

T = TypeVar("T")
V = TypeVar("V", bound=ex.ValueFunction)


def _is_path(_: object, option: "attrs.Attribute[T]", value: T) -> None:
    if not isinstance(value, str | os.PathLike):
        raise ex.InputError(f"{option.name} must name a file; it is {value!r:.60}")


def _is_start(_: object, option: "attrs.Attribute[T]", value: T) -> None:
    if not isinstance(value, str | os.PathLike | ex.ValueFunction):
        raise ex.InputError(f"resume must be a value function or its file; it is {value!r:.60}")


@attrs.frozen(kw_only=True, field_transformer=checked)
class Propagate:
    """Each iteration is one step of the problem. The rule in the role "pruning" follows it.

    Given targets or points, the rule drops only what matters nowhere. When more than `keep` pieces
    remain, a search that meets in the middle decides which of them serve those states.
    """

    tol: Positive = 1e-9
    """The relative importance up to which dropping a piece counts as no loss."""
    max_iter: Count | None = None
    """A step after which to stop early."""
    threads: Count | None = None
    """For the importance metrics. By default, all cores. The result does not depend on it."""
    resume: ex.ValueFunction | str | os.PathLike[str] | None = attrs.field(
        default=None, validator=optional(_is_start)
    )
    """A value function of the same system, or its file. Its steps count towards `steps`."""
    checkpoint: str | os.PathLike[str] | None = attrs.field(
        default=None, validator=optional(_is_path)
    )
    """A file to which the value function is saved after each step."""
    memory: Positive | None = None
    """The bytes that the run may use. By default, all that the machine has."""
    focus: bool = True
    """Whether targets or points decide what is kept. If not, the rule serves all states alike."""
    width: Count = 100_000
    """About the most gates in the table in which the search for targets meets."""

    def solve(self, problem: MaxPlus[V], context: ex.Context) -> ex.MaxPlusResult[V]:
        details: list[str] = []
        start, memory, focus = self._start(problem), self.memory or available_memory(), None
        if self.focus and problem.states is not None and problem.keep is not None:
            room = memory / (2 * MOVING * problem.system.modes * start.matrices[0].nbytes)
            focus = Focus(
                problem, problem.states, problem.keep, context, min(self.width, int(room))
            )
        pruning = _Pruning(problem, context, self._rule(problem, start, context), focus, self.tol)
        iterates = self._iterates(pruning, start, memory, details)
        run = drive(iterates, context, tol=self.tol, max_iter=self.max_iter or problem.steps + 1)
        function = run.best.state
        if function.steps < problem.steps:
            details.append(
                f"the value function is that of {function.steps} of {problem.steps} steps"
            )
        otherwise = ex.Status.STALLED if run.status is ex.Status.CONVERGED else run.status
        lower = None if focus is None else focus.lower
        result = problem.answer(
            function, tol=self.tol, otherwise=otherwise, detail="; ".join(details), lower=lower
        )
        return attrs.evolve(result, history=run.history)

    def _rule(
        self, problem: MaxPlus[V], start: V, context: ex.Context
    ) -> Callable[[ex.Pruning], ex.PruningResult]:
        slopes = problem.system.slopes(start.matrices[:1])
        example = ex.Pruning(slopes, 0.0, problem.system.domain, keep=problem.keep)
        rule = context.solver(example, role="pruning", tol=self.tol, threads=self.threads)
        rule(example)  # This makes the roles within it known.
        context.check_choices()
        return rule

    def _iterates(
        self, pruning: "_Pruning[V]", function: V, memory: float, details: list[str]
    ) -> Iterator[Iterate[V]]:
        problem, sizes, finite = pruning.problem, [len(function)], is_finite(pruning.problem)
        while True:
            if self.checkpoint is not None and (len(sizes) > 1 or function.steps == problem.steps):
                function.save(self.checkpoint)
            yield _iterate(problem, function)
            held = Candidates(function.matrices, function.costs, function.sequences)
            lossless = not function.losses.any()
            moving = len(held.frontier(problem, lossless)) if finite else None
            check_room(problem, sizes, problem.steps - function.steps, memory, moving)
            moved = held.successors(problem, lossless)
            if not np.isfinite(moved.costs).all():
                mode = moved.sequences[0, -1]
                details.append(f"the flow of mode {mode} blows up in step {function.steps + 1}")
                yield attrs.evolve(_iterate(problem, function), status=ex.Status.UNBOUNDED)
            found = (moved, 0.0) if moving == 0 else pruning.step(moved, lossless, details)
            if found is None or pruning.context.halted:
                return
            function = problem.function(*found[0], np.append(function.losses, found[1]))
            sizes.append(len(function))

    def _start(self, problem: MaxPlus[V]) -> V:
        if self.resume is None:
            first = problem.system.initial()[None].copy()
            return problem.function(first, np.zeros(1), np.zeros((1, 0), np.intp), np.zeros(0))
        given = self.resume
        held = given if isinstance(given, ex.ValueFunction) else ex.load_value_function(given)
        if (name := problem.system.difference(held.system)) is not None:
            raise ex.InputError(f"resume is the value function of a problem with other {name}")
        if held.steps > problem.steps:
            raise ex.InputError(
                f"resume has {held.steps} steps, and the problem only {problem.steps}"
            )
        if problem.keep is None and held.losses.any():
            raise ex.InputError("resume was pruned with loss, so the problem needs keep as well")
        if held.steps == problem.steps and len(held) > (problem.keep or math.inf):
            raise ex.InputError(f"resume has all its steps, and more than {problem.keep} pieces")
        return problem.function(held.matrices, held.costs, held.sequences, held.losses)


@attrs.frozen
class _Pruning(Generic[V]):
    """Prunes a step by the cheapest means that serves."""

    problem: MaxPlus[V]
    context: ex.Context
    rule: Callable[[ex.Pruning], ex.PruningResult]
    focus: Focus[V] | None
    tol: float

    def step(
        self, moved: Candidates, lossless: bool, details: list[str]
    ) -> tuple[Candidates, float] | None:
        """The pieces that stay and the loss, unless the rule fails. `lossless`: so far."""
        problem, system, keep = self.problem, self.problem.system, self.problem.keep
        if self.focus is not None and not lossless:
            return self.focus.prune(moved)
        if isinstance(problem, ex.GateSynthesis) and all_matter(problem, moved, self.tol):
            if len(moved.costs) <= (keep or math.inf):
                return moved, 0.0
            if self.focus is not None:
                return self.focus.prune(moved)
        slopes = system.slopes(moved.matrices) * system.units(moved.matrices)
        pruned = self.rule(ex.Pruning(slopes, moved.costs, system.domain, keep=keep))
        if not pruned.converged:
            details += [] if self.context.halted else [f"pruning failed: {pruned.message}"]
            return None
        if self.focus is not None and not pruned.lossless:
            return self.focus.prune(moved)
        return moved.take(pruned.x), 0.0 if pruned.lossless else pruned.value


def _iterate(problem: MaxPlus[V], function: V) -> Iterate[V]:
    """Nothing is certified before the last step."""
    done = function.steps == problem.steps
    return Iterate(
        function,
        problem.summary(function),
        0.0 if done else math.inf,
        iteration=function.steps,
        merit=-function.steps,
        progress=1.0 if done else function.steps / problem.steps,
    )
