"""The max-plus loop: move every piece by every mode, and prune."""

import math
import os
from collections.abc import Iterator
from typing import TypeVar

import attrs
import numpy as np
from attrs.validators import optional

import extremal as ex
from extremal.kit import Iterate, drive
from extremal.kit.maxplus import MaxPlus
from extremal.kit.options import Count, Positive, checked
from extremal_plugins.maxplus.memory import available_memory, check_room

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
    """Each iteration is one step of the problem. The rule in the role "pruning" follows it."""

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

    def solve(self, problem: MaxPlus[V], context: ex.Context) -> ex.MaxPlusResult[V]:
        details: list[str] = []
        iterates = self._iterates(problem, context, details)
        run = drive(iterates, context, tol=self.tol, max_iter=self.max_iter or problem.steps + 1)
        function = run.best.state
        if function.steps < problem.steps:
            details.append(
                f"the value function is that of {function.steps} of {problem.steps} steps"
            )
        otherwise = ex.Status.STALLED if run.status is ex.Status.CONVERGED else run.status
        result = problem.answer(
            function, tol=self.tol, otherwise=otherwise, detail="; ".join(details)
        )
        return attrs.evolve(result, history=run.history)

    def _iterates(
        self, problem: MaxPlus[V], context: ex.Context, details: list[str]
    ) -> Iterator[Iterate[V]]:
        system, function = problem.system, self._start(problem)
        example = ex.Pruning(
            system.slopes(function.matrices[:1]), 0.0, system.domain, keep=problem.keep
        )
        prune = context.solver(example, role="pruning", tol=self.tol, threads=self.threads)
        prune(example)  # This makes the roles within it known.
        context.check_choices()
        sizes, memory = [len(function)], self.memory or available_memory()
        while True:
            if self.checkpoint is not None and (len(sizes) > 1 or function.steps == problem.steps):
                function.save(self.checkpoint)
            yield _iterate(problem, function)
            check_room(problem, sizes, problem.steps - function.steps, memory)
            moved = [
                system.advance(k, function.matrices, function.costs) for k in range(system.modes)
            ]
            matrices, costs = (np.concatenate(parts) for parts in zip(*moved, strict=True))
            del moved
            if not np.isfinite(costs).all():
                mode = np.argmin(np.isfinite(costs)) // len(function)
                details.append(f"the flow of mode {mode} blows up in step {function.steps + 1}")
                yield attrs.evolve(_iterate(problem, function), status=ex.Status.UNBOUNDED)
            slopes = system.slopes(matrices) * system.units(matrices)
            pruned = prune(ex.Pruning(slopes, costs, system.domain, keep=problem.keep))
            if not pruned.converged:
                details += [] if context.halted else [f"pruning failed: {pruned.message}"]
                return
            modes, parents = np.divmod(pruned.x, len(function))
            sequences = np.column_stack([function.sequences[parents], modes])
            losses = np.append(function.losses, 0.0 if pruned.lossless else pruned.value)
            function = problem.function(matrices[pruned.x], costs[pruned.x], sequences, losses)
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
