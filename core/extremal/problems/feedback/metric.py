"""The inner product in which the gradient of the cost has no units."""

import math

import numpy as np
from numpy.typing import NDArray

from extremal.protocols import Array

NULL = 1e-13
"""An eigenvalue of a matrix with unit diagonal that rounding could have made of zero."""

DOUBTFUL = 1e-6
"""What stands in for it in a length: a real slope there still shows, and rounding does not."""


class Metric:
    """Coordinates on the gains in which ⟨E, WEZ⟩ is the Euclidean inner product.

    With a pattern, each row has the part of Z that its own outputs span, and W counts as diagonal.
    No change of units in the states, inputs or outputs alters a length.
    """

    def __init__(self, W: Array, Z: Array, pattern: NDArray[np.bool_]) -> None:
        if pattern.all():
            self._roots = [(_Root(W), _Root(Z))]
            self._blocks = [np.ix_(range(len(W)), range(len(Z)))]
        else:
            self._blocks = [
                np.ix_(np.array([i]), np.flatnonzero(row))
                for i, row in enumerate(pattern)
                if row.any()
            ]
            self._roots = [(_Root(W[i, i]), _Root(Z[j.T, j])) for i, j in self._blocks]

    def forward(self, coordinates: Array) -> Array:
        """The gains with these coordinates, for a stack. Directions without effect stay zero."""
        gains = np.zeros(coordinates.shape)
        for (i, j), (left, right) in zip(self._blocks, self._roots, strict=True):
            gains[:, i, j] = left.kept @ coordinates[:, i, j] @ right.kept.T
        return gains

    def backward(self, gradients: Array) -> Array:
        """The transpose of `forward`."""
        slopes = np.zeros(gradients.shape)
        for (i, j), (left, right) in zip(self._blocks, self._roots, strict=True):
            slopes[:, i, j] = left.kept.T @ gradients[:, i, j] @ right.kept
        return slopes

    def dual_norm(self, gradient: Array) -> float:
        """The length of a gradient, of which no direction is left out."""
        parts = (
            left.whole.T @ gradient[block] @ right.whole
            for block, (left, right) in zip(self._blocks, self._roots, strict=True)
        )
        return math.sqrt(sum(float(np.vdot(part, part)) for part in parts))


class _Root:
    """S with SᵀWS = I for a semidefinite W. `kept` has zero columns where W is singular."""

    def __init__(self, W: Array) -> None:
        from scipy.linalg import lapack

        diagonal = W.diagonal()
        scale = np.divide(1, np.sqrt(np.abs(diagonal)), out=np.zeros(len(W)), where=diagonal != 0)
        unit = np.nan_to_num(W * scale * scale[:, None])
        factor, failed = lapack.dpotrf(unit)
        inverse, singular = lapack.dtrtri(factor)
        if not (failed or singular) and np.vdot(inverse, inverse) < 1 / NULL:
            self.whole: Array = scale[:, None] * inverse
            self.kept: Array = self.whole
        else:
            values, vectors = np.linalg.eigh(unit)
            self.whole = (
                scale[:, None] * vectors / np.sqrt(np.where(values > NULL, values, DOUBTFUL))
            )
            self.kept = self.whole * (values > NULL)
