"""Lyapunov equations of one matrix, all from one real Schur form (Bartels and Stewart)."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from extremal.numerics.linalg import EPSILON
from extremal.protocols import Array

LEAF = 32
"""The size up to which LAPACK's unblocked solver is faster than splitting the equation."""

RESOLUTION = 8 * EPSILON
"""A stability margin below this, relative to the largest entry, cannot be told from zero."""


def margins(poles: NDArray[np.complex128], discrete: bool) -> Array:
    """How far inside the stable region each pole lies: −Re λ, or 1 − |λ|."""
    return np.asarray(1 - np.abs(poles) if discrete else -poles.real)


class Lyapunov:
    """The operator X ↦ AᵀX + XA, or in discrete time X ↦ AᵀXA − X. A must be finite.

    A = right·T·left, where T is quasi-triangular, and `left` is the inverse of `right`.
    """

    def __init__(self, A: Array, discrete: bool) -> None:
        from scipy.linalg import lapack

        balanced, _, _, scale, _ = lapack.dgebal(A, scale=1)
        T, _, real, imaginary, U, _, failed = lapack.dgees(
            lambda *_: None, balanced, lwork=70 * len(A), overwrite_a=True
        )
        self.A, self.discrete = A, discrete
        self.T: Array = T
        self.right: Array = scale[:, None] * U
        self.left: Array = U.T / scale
        self.poles: NDArray[np.complex128] = real + 1j * imaginary
        self.margin = -math.inf if failed else float(margins(self.poles, discrete).min())
        self.resolution = RESOLUTION * float(np.abs(T).max()) + math.ulp(0)
        self.stable = self.margin >= self.resolution

    def solve(self, W: Array) -> Array:
        """The X that the operator maps to −W, for symmetric W."""
        X = self.left.T @ self.solve_reduced(self.right.T @ W @ self.right) @ self.left
        return (X + X.T) / 2

    def solve_dual(self, W: Array) -> Array:
        """The same with A transposed."""
        T, inverse = self._continuous
        left = self.left if inverse is None else inverse @ self.left
        # Reversing the order of the states makes Tᵀ upper triangular.
        flipped = _triangular(np.asfortranarray(T.T[::-1, ::-1]), (left @ W @ left.T)[::-1, ::-1])
        Y = self.right @ flipped[::-1, ::-1].copy() @ self.right.T
        return (Y + Y.T) / 2

    def solve_reduced(self, W: Array) -> Array:
        """`solve` with T in place of A."""
        T, inverse = self._continuous
        return _triangular(T, W if inverse is None else inverse.T @ W @ inverse)

    @cached_property
    def _continuous(self) -> tuple[Array, Array | None]:
        """T itself; or its Cayley transform (T − I)(T + I)⁻¹, with the factor √2·(T + I)⁻¹ for W.

        −T has the same discrete equation, so the sign is the one that keeps poles away from −1.
        """
        if not self.discrete:
            return self.T, None
        T = self.T if np.abs(self.poles + 1).min() >= np.abs(self.poles - 1).min() else -self.T
        identity = np.eye(len(T))
        inverse = np.linalg.inv(T + identity)
        return (T - identity) @ inverse, math.sqrt(2) * inverse


def _middle(T: Array) -> int:
    """A place near the middle that splits no 2×2 block."""
    k = len(T) // 2
    return k + 1 if T[k, k - 1] else k


def _triangular(T: Array, W: Array) -> Array:
    """Solve TᵀX + XT + W = 0 by halves, so that matrix products do most of the work."""
    if len(T) <= LEAF:
        return _sylvester(T, T, W)
    k, X = _middle(T), np.empty(W.shape)
    X[:k, :k] = _triangular(T[:k, :k], W[:k, :k])
    X[:k, k:] = _sylvester(T[:k, :k], T[k:, k:], W[:k, k:] + X[:k, :k] @ T[:k, k:])
    X[k:, :k] = X[:k, k:].T
    coupling = X[k:, :k] @ T[:k, k:]
    X[k:, k:] = _triangular(T[k:, k:], W[k:, k:] + coupling + coupling.T)
    return X


def _sylvester(S: Array, T: Array, W: Array) -> Array:
    """Solve SᵀX + XT + W = 0."""
    if max(W.shape) <= LEAF:
        from scipy.linalg import lapack

        X, scale, _ = lapack.dtrsyl(S, T, W, trana="T")
        return np.asarray(X / -scale)
    if len(S) < len(T):
        return _sylvester(T, S, W.T).T
    k = _middle(S)
    top = _sylvester(S[:k, :k], T, W[:k])
    return np.vstack([top, _sylvester(S[k:, k:], T, W[k:] + S[:k, k:].T @ top)])
