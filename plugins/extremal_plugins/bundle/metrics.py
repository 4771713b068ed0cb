"""What the solvers of `Importance` share: the loop over the metrics, some at a time."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

import extremal as ex
from extremal.kit import Iterate, drive, in_threads, worst
from extremal.kit.bundle import Indices


class Metrics(NamedTuple):
    """The outcome for some consecutive rows of `which`."""

    lower: ex.Array
    upper: ex.Array
    witnesses: ex.Array
    rivals: Indices
    weights: ex.Array
    iterations: int


def collect(
    problem: ex.Importance,
    context: ex.Context,
    work: Callable[[slice], Metrics],
    *,
    tol: float,
    max_iter: float = math.inf,
    rows_at_once: int = 1,
    threads: int = 1,
) -> ex.ImportanceResult:
    """Run `work` on all the rows. Those that a halt cuts off have infinite bounds."""
    count = len(problem.which)
    tasks = [slice(start, start + rows_at_once) for start in range(0, count, rows_at_once)]
    parts: list[Metrics] = []

    def iterates() -> Iterator[Iterate[None]]:
        yield Iterate(None, 0.0, math.inf, progress=0.0)
        done, total, error, iterations = 0, 0.0, 0.0, 0
        for rows, part in zip(tasks, in_threads(work, tasks, threads), strict=True):
            parts.append(part)
            done, iterations = done + len(part.lower), max(iterations, part.iterations)
            total += float(np.sum(part.lower, where=np.isfinite(part.lower)))
            error = max(error, worst(problem.errors(problem.which[rows], part.lower, part.upper)))
            certificate = error if done == count else math.inf
            yield Iterate(
                None, total / done, certificate, iteration=iterations, progress=done / count
            )

    run = drive(iterates(), context, tol=tol, max_iter=np.iinfo(int).max)
    width = max((part.rivals.shape[1] for part in parts), default=1)
    witnesses = np.full((count, *problem.slopes.shape[1:]), np.nan, problem.slopes.dtype)
    rivals, weights = np.zeros((count, width), np.intp), np.zeros((count, width))
    for rows, part in zip(tasks, parts, strict=False):
        used = slice(part.rivals.shape[1])
        witnesses[rows], rivals[rows, used], weights[rows, used] = part[2:5]
    short = ex.Status.ITERATION_LIMIT if run.iterations >= max_iter else ex.Status.STALLED
    result = problem.answer(witnesses, rivals, weights, tol=tol, otherwise=context.halted or short)
    return attrs.evolve(result, iterations=run.iterations, history=run.history)
