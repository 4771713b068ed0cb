"""The one loop that drives every iterative solver.

A solver writes its method as a generator of `Iterate`s, the first being the starting point. The
driver adds the limits, the check for NaN, the history, the callback, progress and Ctrl-C:

    def steps():
        while True:
            yield Iterate(x, value=f(x), certificate=norm(g(x)))
            x = x - g(x)

    run = drive(steps(), context, tol=1e-8, max_iter=100)
"""

import math
import time
from collections.abc import Iterator
from typing import Generic, TypeVar

import attrs

from extremal.registry.context import Context
from extremal.result import Record, Status

S = TypeVar("S")


@attrs.frozen
class Iterate(Generic[S]):
    """Where a method stands. The driver keeps `state`, so later steps must not spoil it."""

    state: S
    value: float
    certificate: float
    """Infinite while there is no evidence yet."""
    status: Status | None = attrs.field(default=None, kw_only=True)
    """Ends the run with this status, whatever the certificate says."""
    iteration: int | None = attrs.field(default=None, kw_only=True)
    """The count so far, for methods that yield less often than they iterate."""
    merit: float | None = attrs.field(default=None, kw_only=True)
    """What makes an iterate the best, lowest first and the latest of equals, if not `value`."""
    progress: float | None = attrs.field(default=None, kw_only=True)
    """The fraction done, if the method knows better than the certificate shows."""


@attrs.frozen
class Run(Generic[S]):
    """How a run ended, with the iterate that converged or else the best one."""

    best: Iterate[S]
    status: Status
    iterations: int
    history: tuple[Record, ...]


def drive(iterates: Iterator[Iterate[S]], context: Context, *, tol: float, max_iter: int) -> Run[S]:
    """Run until the certificate is at most `tol`, or something else ends the run.

    A generator that ends by itself has stalled.
    """
    started = time.perf_counter()
    history: list[Record] = []
    best: Iterate[S] | None = None
    status: Status | None = None
    try:
        for count, iterate in enumerate(iterates):
            iteration = count if iterate.iteration is None else iterate.iteration
            seconds = time.perf_counter() - started
            history.append(Record(iteration, iterate.value, iterate.certificate, seconds))
            status = _verdict(iterate, tol)
            if best is None or status is Status.CONVERGED or _merit(iterate) <= _merit(best):
                best = iterate
            context.report(history[-1])
            context.advance(_fraction(iterate, history, tol, max_iter))
            status = status or context.halted
            if status is None and iteration >= max_iter:
                status = Status.ITERATION_LIMIT
            if status is not None:
                break
    except KeyboardInterrupt:
        if best is None:
            raise
        status = Status.INTERRUPTED
        context.halt(status)
    if best is None:
        raise RuntimeError("the method yielded no starting point")
    status = status or context.halted or Status.STALLED
    return Run(best, status, history[-1].iteration, tuple(history))


def _is_sound(iterate: Iterate[S]) -> bool:
    return math.isfinite(iterate.value) and not math.isnan(iterate.certificate)


def _verdict(iterate: Iterate[S], tol: float) -> Status | None:
    if iterate.status is not None:
        return iterate.status
    if not _is_sound(iterate):
        return Status.NON_FINITE
    return Status.CONVERGED if iterate.certificate <= tol else None


def _merit(iterate: Iterate[S]) -> float:
    if not _is_sound(iterate):
        return math.inf
    return iterate.value if iterate.merit is None else iterate.merit


def _fraction(iterate: Iterate[S], history: list[Record], tol: float, max_iter: int) -> float:
    """The share of the iterations spent, or of the certificate's digits gained if that is more."""
    if iterate.progress is not None:
        return iterate.progress
    fraction = history[-1].iteration / max(max_iter, 1)
    first, last = history[0].certificate, iterate.certificate
    if 0 < tol < first < math.inf and 0 < last < first:
        fraction = max(fraction, math.log(first / last) / math.log(first / tol))
    return min(fraction, 1.0)
