"""The little linear algebra that functions and sets are described with."""

import math
from typing import Self

import attrs
import numpy as np

from extremal.basics import Array, inputs
from extremal.errors import InputError

EPSILON = float(np.finfo(float).eps)
SHORT_AXIS, LONG_AXIS = 8, 100
SAFE_SQUARE = 1e280
"""A sum of squares between this and its inverse lost nothing to overflow or underflow."""


def norm(x: Array, p: float = 2) -> Array:
    """‖x‖_p along the last axis, without overflow or underflow in the powers."""
    if p == 2 and np.ndim(x) == 1 and (plain := _plain_length(x)):
        return np.asarray(plain)
    if p == 2 and np.shape(x)[-1] >= LONG_AXIS and np.asarray(x).dtype == float:
        squares = np.einsum("...i,...i", x, x)
        if ((squares > 1 / SAFE_SQUARE) & (squares < SAFE_SQUARE)).all():
            return np.asarray(np.sqrt(squares))
    # NumPy reduces a short axis ten times faster where it is the outermost in memory.
    magnitude = np.abs(x, order="F" if np.shape(x)[-1] < SHORT_AXIS else "K")
    result: Array = magnitude.sum(axis=-1) if p == 1 else magnitude.max(axis=-1)
    if p in (1, math.inf):
        return result
    magnitude /= np.where(result > 0, result, 1.0)[..., None]
    return np.asarray(result * np.sum(magnitude**p, axis=-1) ** (1 / p))


def length(x: Array) -> float:
    """The Euclidean norm of an array of any shape."""
    return _plain_length(x) or float(norm(np.ravel(x)))


def _plain_length(x: Array) -> float:
    """By one dot product, in a tenth of the time; or 0 where the squares leave the safe range."""
    square = np.vdot(x, x).real
    return (
        math.sqrt(square)
        if isinstance(square, float) and 1 / SAFE_SQUARE < square < SAFE_SQUARE
        else 0.0
    )


def relative(error: Array, size: Array | float) -> Array:
    """error/size, where no error is no error at any size, and a size of zero forgives nothing."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(error == 0, 0.0, error / size)


def dual_exponent(p: float) -> float:
    """The q with 1/p + 1/q = 1."""
    return math.inf if p == 1 else 1.0 if p == math.inf else p / (p - 1)


@attrs.frozen(eq=False)
class Spectrum:
    """A positive definite matrix as V·diag(values)·Vᵀ. `vectors` is None where V = I."""

    values: Array
    vectors: Array | None

    @classmethod
    def of(cls, A: Array, name: str, *, semidefinite: bool = False) -> Self:
        """Decompose a symmetric matrix, or say that it is not positive definite."""
        values, vectors = np.diag(A).copy(), None
        if np.count_nonzero(A) > np.count_nonzero(values):
            values, vectors = np.linalg.eigh(A)
        # Only a diagonal matrix has eigenvalues that are known below the rounding of the largest.
        resolution = 0.0 if vectors is None else 8 * EPSILON * np.abs(values).max()
        if semidefinite and values.min() >= -len(A) * resolution:
            values[values <= resolution] = 0.0
        elif values.min() <= resolution:
            rounding = ", which is zero to rounding" if values.min() > 0 else ""
            raise InputError(
                f"{name} must be positive {'semi' * semidefinite}definite; "
                f"its smallest eigenvalue is {values.min():.3g}{rounding}"
            )
        return cls(inputs.frozen(values), None if vectors is None else inputs.frozen(vectors))

    def rotate(self, x: Array) -> Array:
        """Vᵀx for each row: its coordinates along the eigenvectors."""
        return x if self.vectors is None else x @ self.vectors

    def unrotate(self, x: Array) -> Array:
        """Vx for each row."""
        return x if self.vectors is None else x @ self.vectors.T

    def norm(self, x: Array) -> Array:
        """√(xᵀAx) for each row."""
        return norm(self.rotate(x) * np.sqrt(self.values))

    def dual_norm(self, x: Array) -> Array:
        """√(xᵀA⁻¹x) for each row."""
        return norm(self.rotate(x) / np.sqrt(self.values))

    def packed(self) -> Array:
        """The eigenvalues and then V, row by row: the data of a kernel."""
        return self.values if self.vectors is None else np.append(self.values, self.vectors)
