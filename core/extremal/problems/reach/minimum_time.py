"""The first time at which a linear system can be steered into a target."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import overload

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from extremal.basics.inputs import StateSpace
from extremal.convex.sets import ConvexSet
from extremal.numerics.linalg import norm, relative
from extremal.problems.batch import SLACK, verdict, worst
from extremal.problems.reach.steering import Plan, Proof, Steering, SteeringResult, Targets
from extremal.problems.reach.system import Coefficient
from extremal.problems.reach.target import Target
from extremal.protocols import Array
from extremal.result import Evidence, Status

FARTHEST = 100.0
"""A point's scale is at most this many times its distance from the target."""
NEAREST = 1e-4
"""This share of a point's length is added, to keep an arrival above the rounding of the state."""


@attrs.frozen(kw_only=True, eq=False)
class MinimumTimeResult(SteeringResult):
    """The controls in `x` arrive at the times in `value`, and none arrives before value − gap.

    The time is infinite where no control arrives within the horizon, and the control then comes
    as near as it can at the horizon. The time is NaN where neither could be shown.
    """

    def table(self) -> dict[str, NDArray[np.generic]]:
        return {
            "time": self.value,
            "gap": self.gap,
            "converged": self.point_converged,
            "first_control": self.control[:, 0],
            "terminal": self.terminal,
        }


@attrs.frozen(init=False, eq=False)
class MinimumTime(Steering):
    """The first time up to `horizon` at which ẋ = Ax + Bu can be in `target`, from each point.

    The arguments are those of `Reach`.
    """

    @overload
    def __init__(
        self,
        A: Coefficient,
        B: Coefficient,
        controls: ConvexSet,
        target: Targets,
        points: ArrayLike,
        horizon: float,
    ) -> None: ...

    @overload
    def __init__(
        self,
        model: StateSpace,
        /,
        controls: ConvexSet,
        target: Targets,
        points: ArrayLike,
        horizon: float,
    ) -> None: ...

    def __init__(  # type: ignore[misc]
        self,
        A: Coefficient | StateSpace,
        B: Coefficient | ConvexSet | None = None,
        controls: ConvexSet | Targets | None = None,
        target: Targets | ArrayLike | None = None,
        points: ArrayLike | None = None,
        horizon: float | None = None,
    ) -> None:
        self._read(A, [B, controls, target, points, horizon], None, None)

    result_type = MinimumTimeResult

    @staticmethod
    def touching(tol: float) -> float:
        """The distance, relative to `scales()`, that counts as an arrival.

        It lets a single point be a target, and decides a trajectory that only grazes one.
        """
        return max(1e-3 * tol, 1e-12)

    def scales(self) -> Array:
        """As for `Reach`, but at most 100 times the distance to go, apart from rounding.

        Otherwise a vast target, such as a box with 1e9 for "any", would be touched from afar.
        """
        distance = np.min([Target(each).level(self.points) for each in self.targets], axis=0)
        most = FARTHEST * np.maximum(distance, 0.0) + NEAREST * norm(self.points)
        return np.asarray(np.minimum(super().scales(), most))

    def join(self, results: Sequence[MinimumTimeResult]) -> MinimumTimeResult:
        """The result, from those of consecutive pieces of the points."""
        return self._joined(results, x_is_control=True)

    def answer(
        self, plans: Sequence[Plan], *, tol: float, otherwise: Status = Status.STALLED
    ) -> MinimumTimeResult:
        """For solvers: the result that a plan for each point proves.

        The probes for each target must start at time 0. A point has converged if gap ≤ tol·time.
        """
        times, signals = self._stacked(plans)
        proofs = tuple(plan.proof for plan in plans)
        with np.errstate(all="ignore"):
            terminal, level = self._outcome(times, signals)
            earliest = self._earliest(proofs)
            arrived, never = level <= self.touching(tol) * self.scales(), np.isinf(earliest)
            value = np.where(arrived, times[:, -1], np.where(never, np.inf, np.nan))
            gap = np.where(arrived, np.maximum(value - earliest, 0), np.where(never, 0, np.inf))
            errors = np.where(np.isnan(value), np.inf, relative(gap, value))
        return MinimumTimeResult(
            problem=self,
            x=signals,
            value=value,
            gap=gap,
            times=times,
            control=signals,
            disturbance=signals[..., :0],
            terminal=terminal,
            proofs=proofs,
            **verdict(level, errors, tol, otherwise),
        )

    def evidence(self, result: MinimumTimeResult, tol: float, /) -> Iterator[Evidence]:
        """The simulated control arrives, and the Hopf formula excludes every earlier time."""
        self._check_shapes(result)
        proven = self.answer(result.plans(), tol=tol)
        with np.errstate(all="ignore"):
            size = self.scales() + norm(proven.terminal)
            terminal = relative(norm(result.terminal - proven.terminal), size)
        yield Evidence(
            "relative gap from the bound to the arrival", proven.certificate, SLACK * tol
        )
        yield Evidence("relative error of the time", self.disagreement(result, proven), tol)
        yield Evidence("relative error of the terminal state", worst(terminal), tol)
        yield Evidence(
            "entries of x that are not the control", np.sum(result.x != result.control), 0
        )

    def disagreement(self, result: MinimumTimeResult, reference: MinimumTimeResult) -> float:
        """The largest relative difference of times."""
        with np.errstate(invalid="ignore"):
            apart = np.where(result.value == reference.value, 0.0, result.value - reference.value)
            return worst(relative(np.abs(apart), reference.value))

    def _earliest(self, proofs: Sequence[Proof]) -> Array:
        """The time before which the probes exclude every target; infinite past the horizon."""
        earliest = np.full(len(proofs), np.inf)
        for row, chain, stretches in self._stretches(proofs):
            unproven = math.inf if stretches and chain[-1].time >= self.horizon else chain[-1].time
            opens = min([unproven, *(stretch.opens for stretch in stretches)])
            earliest[row] = min(earliest[row], opens if chain[0].time == 0 else 0.0)
        return earliest
