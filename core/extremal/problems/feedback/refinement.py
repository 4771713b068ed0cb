"""The quantities of a sensitive closed loop, made right by residuals in higher precision.

The residuals are taken from K and the plant, so the rounding in A − BKC is made good too.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from extremal.numerics.linalg import EPSILON
from extremal.problems.feedback.lyapunov import Lyapunov
from extremal.problems.feedback.plant import Plant
from extremal.problems.feedback.reading import is_definite
from extremal.problems.feedback.twofold import Twofold
from extremal.protocols import Array

UNTRUSTED = 1e-6
"""The relative size of a last correction at which refinement has failed."""

ENOUGH = 1e-20
"""The relative size of the next correction at which it is not worth making."""

STEPS = 10


class Refinement:
    """X, Y, M and the gradient of a `ClosedLoop`. They are NaN if no digit can be trusted."""

    def __init__(self, plant: Plant, K: Array, lyapunov: Lyapunov) -> None:
        self._plant, self._lyapunov = plant, lyapunov
        self._F = Twofold.of(K) @ Twofold.of(plant.C)
        self._RF = Twofold.of(plant.R) @ self._F
        self._A = Twofold.of(plant.A).plus(Twofold.of(-plant.B) @ self._F)

    @cached_property
    def X(self) -> Twofold:
        plant = self._plant
        cross = [NF := Twofold.of(-plant.N) @ self._F, NF.T] if plant.N.any() else []
        source = Twofold.of(plant.Q).plus(self._F.T @ self._RF, *cross)
        # Where the source cancels to nothing, X is of the size that its rounding gives.
        floor = EPSILON * float(np.abs(plant.Q).max()) / self._lyapunov.margin
        return self._solution(self._A, source, self._lyapunov.solve, floor)

    @cached_property
    def Y(self) -> Twofold:
        source = Twofold.of(self._plant.Sigma)
        return self._solution(self._A.T, source, self._lyapunov.solve_dual, 0.0)

    @cached_property
    def M(self) -> Twofold:
        pull = Twofold.of(-self._plant.B.T) @ self.X
        pull = pull @ self._A if self._plant.discrete else pull
        return self._RF.plus(Twofold.of(-self._plant.N.T), pull)

    @cached_property
    def gradient(self) -> Array:
        return 2 * (self.M @ (self.Y @ Twofold.of(self._plant.C.T))).rounded()

    def shows_stability(self) -> bool:
        """Sensitive poles may be wrong, but Y is semidefinite only if the loop is stable."""
        Y = self.Y.rounded()
        return is_definite(Y + math.sqrt(EPSILON) * np.abs(Y).max() * np.eye(len(Y)))

    def _solution(
        self, A: Twofold, source: Twofold, solve: Callable[[Array], Array], floor: float
    ) -> Twofold:
        X = Twofold.of(solve(source.rounded()))
        whole = last = float(np.abs(X.high).max())
        for _ in range(STEPS):
            XA = X @ A
            residual = source.plus(*((A.T @ XA, -X) if self._plant.discrete else (XA, XA.T)))
            correction = solve(residual.rounded())
            size = float(np.abs(correction).max())
            if not size < last:
                break
            X, following, last = X.plus(Twofold.of(correction)), size * size / last, size
            if following <= ENOUGH * whole:
                break
        trusted = size <= UNTRUSTED * whole + floor
        return X if trusted else Twofold.of(np.full(X.high.shape, math.nan))
