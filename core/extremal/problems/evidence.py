"""What the verifications of all families share.

A family's `verification` module judges a result by a route of its own. It reads the problem's data
and the user's functions, and calls none of the code by which solvers and `answer` got the result.
"""

from collections.abc import Iterator

import attrs
import numpy as np
from numpy.typing import ArrayLike

from extremal.numerics.linalg import relative
from extremal.problems.batch import BatchResult, worst
from extremal.protocols import AnyResult, Array
from extremal.result import Evidence, Status

DOUBT = 0.05
"""The share of the tolerance by which two routes to one bound may differ."""

_VERDICTS = (Status.INFEASIBLE, Status.UNBOUNDED, Status.UNSTABLE, Status.NOT_CONVEX)


def claims(result: AnyResult) -> Iterator[Evidence]:
    """The status and the flags of a result that is offered as an optimum."""
    refuted = result.status in (*_VERDICTS, Status.DEGENERATE)
    yield Evidence("statuses which deny that this is an optimum", refuted, 0)
    if isinstance(result, BatchResult) and result.converged:
        flags = np.asarray(result.point_converged)
        unset = np.sum(~flags.astype(bool)) + (flags.shape != np.shape(result.value))
        yield Evidence("points of a converged result that are not flagged so", unset, 0)


def at_most(name: str, error: ArrayLike, size: Array | float, limit: float) -> Evidence:
    """That error/size is within the limit everywhere. A negative error is none, and NaN fails."""
    return Evidence(name, worst(relative(np.maximum(np.asarray(error, float), 0.0), size)), limit)


def same_problem(held: object, problem: object) -> Evidence:
    """That a result's own `problem`, from which it derives more, has the numbers of this one."""
    same = held is problem or (
        type(held) is type(problem)
        and [a.tobytes() for a in numbers_in(held)] == [a.tobytes() for a in numbers_in(problem)]
    )
    return Evidence("differences between the result's problem and this one", not same, 0)


def numbers_in(subject: object) -> Iterator[Array]:
    """Every array and number that a problem, function or set holds."""
    if isinstance(subject, np.ndarray | float | int):
        yield np.asarray(subject)
    elif attrs.has(cls := type(subject)):
        for field in attrs.fields(cls):
            yield from numbers_in(getattr(subject, field.name, None))
    elif isinstance(subject, tuple | list):
        for item in subject:
            yield from numbers_in(item)
