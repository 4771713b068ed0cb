"""One large batch, solved in pieces by the workers of a study."""

import math
import pickle
from collections.abc import Callable, Mapping
from typing import Never, TypeVar

import numpy as np

from extremal.api import solve, warn_if_short
from extremal.basics.progress import progress_bar
from extremal.capabilities import Divisible
from extremal.errors import ExtremalError, InputError
from extremal.protocols import AnyResult, Problem, Solver
from extremal.registry.context import Context, remember
from extremal.registry.discovery import Registry, default_registry
from extremal.registry.selection import select
from extremal.study.cases import pack
from extremal.study.pools import open_pool
from extremal.study.worker import Bench, Failure, Task

R = TypeVar("R", bound=AnyResult)

PIECES_PER_WORKER = 4
PIECE = 1 << 17
"""The most points that travel at once."""


def spread(
    problem: Divisible[R],
    solver: str | Mapping[str, object] | Solver[Never, R] | None = None,
    *,
    workers: int | None = None,
    cluster: str | None = None,
    using: Mapping[str, object] | None = None,
    progress: bool | Callable[[float], object] = False,
    registry: Registry | None = None,
    **options: object,
) -> R:
    """`solve` for a batch of points, on local processes or on the Dask cluster at an address.

    The result is that of `solve`, without a history.
    """
    if not isinstance(problem, Divisible):
        raise InputError(f"only a batch of points can be spread, not a {type(problem).__name__}")
    registry = registry or default_registry()
    Context(registry, using)
    chosen = select(registry, "solver", problem, solver, options)
    results: dict[int, R] = {}
    with open_pool(registry, workers, cluster) as pool, progress_bar(progress) as advance:
        count = len(problem.points)
        pieces = max(min(PIECES_PER_WORKER * pool.size, count), math.ceil(count / PIECE), 1)
        tasks = (
            Task(_solve_piece, (problem.take(rows), chosen.instance, using), math.inf)
            for rows in np.array_split(np.arange(count), pieces)
        )
        for index, answer in pool.map(enumerate(tasks)):
            if isinstance(answer, Failure):
                raise ExtremalError(
                    f"piece {index + 1} of {pieces} {answer.status}: {answer.reason}"
                )
            assert isinstance(answer, bytes)
            piece = pickle.loads(answer)
            if isinstance(piece, InputError):
                raise piece
            results[index] = piece
            if advance is not None:
                advance(len(results) / pieces)
    remember(problem, registry, using)
    return warn_if_short(problem.join([results[index] for index in range(pieces)]), chosen.name)


def _solve_piece(
    bench: Bench, problem: Problem[R], solver: str, using: Mapping[str, object] | None
) -> bytes:
    try:
        return pack(solve(problem, solver, using=using, registry=bench.registry), "a result")
    except InputError as error:
        return pack(error, "an error")
