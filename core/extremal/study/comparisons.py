"""The numbers behind a report's charts, for the rows of one family."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from statistics import median
from typing import TypeVar

from extremal.study.charts import Point
from extremal.study.rows import PENDING, Row

K = TypeVar("K")

FLOOR = 1e-16
"""Where an error or a certificate of zero is drawn."""


def grouped(rows: Iterable[Row], key: Callable[[Row], K]) -> dict[K, list[Row]]:
    """The rows for each key, in the order of their first appearance."""
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return dict(groups)


def profiles(rows: Sequence[Row]) -> dict[str, list[Point]]:
    """Dolan and Moré's profiles: the share of problems solved within a factor of the best time.

    A problem under each seed counts as one. A run that has not converged never counts as solved.
    """
    cases = grouped((r for r in rows if r.status != PENDING), lambda r: (r.problem, r.seed))
    factors: dict[str, list[float]] = {row.method: [] for row in rows}
    for runs in cases.values():
        times = {row.method: row.seconds for row in runs if row.converged and row.seconds}
        best = min(times.values(), default=math.inf)
        for method, seconds in times.items():
            factors[method].append(seconds / best)
    last = 10.0 ** math.ceil(math.log10(max([2.0, *(f for own in factors.values() for f in own)])))
    curves = {}
    for method, own in factors.items():
        curve = [(1.0, 0.0)]
        for count, factor in enumerate(sorted(own), 1):
            curve += [(factor, curve[-1][1]), (factor, count / len(cases))]
        curves[method] = [*curve, (last, curve[-1][1])]
    return curves


def accuracy(rows: Iterable[Row], *, by_error: bool) -> list[Point]:
    """Time against the error or the certificate."""
    pairs = ((row.error if by_error else row.certificate, row.seconds) for row in rows)
    return [
        (max(error, FLOOR), seconds) for error, seconds in pairs if error is not None and seconds
    ]


def convergence(row: Row) -> list[Point]:
    """The certificate against the iteration, counted from 1 to suit a logarithmic axis."""
    curve = [(iteration + 1, certificate) for iteration, _, certificate, _ in row.history]
    if row.certificate is not None and row.iterations is not None and not curve:
        curve = [(row.iterations + 1, row.certificate)]
    return [(iteration, max(certificate, FLOOR)) for iteration, certificate in curve]


def disagreements(runs: Sequence[Row]) -> tuple[bool, list[float | None]]:
    """For the runs on one problem under one seed: whether the reference judges, and how far off.

    Without the reference, it is the distance of each value from the median of those converged.
    """
    if any(row.error is not None for row in runs):
        return True, [row.error for row in runs]
    values = [row.value for row in runs if row.converged and row.value is not None]
    if len(values) < 2:
        return False, [None] * len(runs)
    middle = median(values)
    gaps = (None if row.value is None else abs(row.value - middle) for row in runs)
    return False, [gap and (gap / abs(middle) if middle else gap) for gap in gaps]
