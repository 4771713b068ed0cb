"""The closest point in a union of convex sets."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from extremal.basics.summary import Summarised
from extremal.convex.sets import MEMBERSHIP, ConvexSet
from extremal.numerics.linalg import norm, relative
from extremal.problems.batch import (
    BatchResult,
    chunks,
    joined,
    read_points,
    read_union,
    verdict,
    worst,
)
from extremal.problems.hopf import verification
from extremal.protocols import Array
from extremal.result import Evidence, Status


@attrs.frozen(kw_only=True, eq=False)
class ClosestPointResult(BatchResult):
    """The closest points in `x`. The true distance lies in [value − gap, value]."""

    nearest: NDArray[np.intp]
    """For each point, the index of the set that holds its closest point."""
    candidates: Array = attrs.field(repr=False)
    """The closest point in each set, with shape (sets, points, n). It shows that none is nearer."""

    def table(self) -> dict[str, NDArray[np.generic]]:
        return {
            "distance": self.value,
            "gap": self.gap,
            "converged": self.point_converged,
            "set": self.nearest,
            "closest": self.x,
        }


@attrs.frozen(init=False, eq=False)
class ClosestPoint(Summarised):
    """For each row of `points`, the nearest point of a union of sets, in the Euclidean norm."""

    sets: tuple[ConvexSet, ...]
    points: Array

    def __init__(self, sets: ConvexSet | Sequence[ConvexSet], points: ArrayLike) -> None:
        union = read_union(sets, "sets")
        self.__attrs_init__(union, read_points(points, (each.space for each in union)))

    result_type = ClosestPointResult

    def take(self, rows: ArrayLike) -> ClosestPoint:
        """The same sets with some of the points."""
        return ClosestPoint(self.sets, self.points[np.asarray(rows)])

    def join(self, results: Sequence[ClosestPointResult]) -> ClosestPointResult:
        """The result, from those of consecutive pieces of the points."""
        return joined(results, candidates=np.concatenate([r.candidates for r in results], axis=1))

    def answer(
        self, candidates: Array, *, tol: float, otherwise: Status = Status.STALLED
    ) -> ClosestPointResult:
        """For solvers: the result that the closest point in each set proves.

        The tolerance is relative to ‖point‖ + ‖closest point‖, on which rounding acts.
        """
        upper, lower, excess = np.empty((3, *candidates.shape[:2]))
        with np.errstate(all="ignore"):
            for index, convex_set in enumerate(self.sets):
                for rows in chunks(self.points):
                    z, near = self.points[rows], candidates[index, rows]
                    upper[index, rows] = norm(z - near)
                    lower[index, rows] = convex_set.distance_bound(z, near)
                    excess[index, rows] = convex_set.excess(near)
            nearest = np.argmin(upper, axis=0)
            chosen = nearest, np.arange(len(nearest))
            closest, distance = candidates[chosen], upper[chosen]
            gap = np.where(
                excess[chosen] <= MEMBERSHIP, np.abs(distance - lower.min(axis=0)), np.inf
            )
            errors = relative(gap, self._size(closest))
        return ClosestPointResult(
            x=closest,
            value=distance,
            nearest=nearest,
            candidates=candidates,
            gap=gap,
            **verdict(distance, errors, tol, otherwise),
        )

    def evidence(self, result: ClosestPointResult, tol: float, /) -> Iterator[Evidence]:
        """The closest point lies in its set, and a half-space keeps each set at least as far."""
        return verification.of_closest_points(self, result, tol)

    def disagreement(self, result: ClosestPointResult, reference: ClosestPointResult) -> float:
        """The largest difference of distances, relative to the size of the points."""
        return worst(relative(np.abs(result.value - reference.value), self._size(reference.x)))

    def _size(self, closest: Array) -> Array:
        return norm(self.points) + norm(closest)
