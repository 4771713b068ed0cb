"""The curvature of a function on a small subspace, from products with its Hessian."""

from collections.abc import Callable

import numpy as np

from extremal.basics import Array
from extremal.numerics.linalg import norm

EXHAUSTED = 1e-7
"""The share of a vector outside the subspace below which the subspace counts as invariant."""

PATIENCE = 10
"""The products to spend before negative curvature ends the search for Newton's step."""


def ritz(
    action: Callable[[Array], Array], start: Array, size: int, residual: float = 0.0
) -> tuple[Array, Array]:
    """Ascending eigenvalues, and eigenvectors as rows, of a symmetric map H on a subspace.

    That is the whole space if its dimension is at most `size` and `residual` is zero. Otherwise it
    is the span of start, H·start, …, which grows until it has `size` dimensions or holds a
    solution of Hx = start to the relative `residual`. Products that are not finite count as zero.
    """

    def product(vector: Array) -> Array:
        return np.nan_to_num(action(vector.copy()), posinf=0.0, neginf=0.0)

    if len(start) <= size and not residual:
        basis = np.eye(len(start))
        H = np.reshape([product(axis) for axis in basis], basis.shape)
    else:
        basis, H = _lanczos(product, start, min(size, len(start)), residual)
    values, vectors = np.linalg.eigh(H / 2 + H.T / 2)
    return values, vectors.T @ basis


def _lanczos(
    product: Callable[[Array], Array], start: Array, size: int, residual: float
) -> tuple[Array, Array]:
    """An orthonormal basis as rows, and the tridiagonal matrix of the map in it."""
    basis, T = np.empty((size, len(start))), np.zeros((size + 1, size + 1))
    vector, left, pivot, definite = start / (norm(start) or 1.0), 1.0, np.inf, True
    for k in range(size):
        basis[k] = vector
        vector = product(vector)
        T[k, k], length = basis[k] @ vector, norm(vector)
        for _ in range(2):
            vector = vector - (basis[: k + 1] @ vector) @ basis[: k + 1]
        beta = float(norm(vector))
        # The pivots of T = LDLᵀ give the residual that conjugate gradients would have left.
        pivot = T[k, k] - T[k, k - 1] * (T[k, k - 1] / pivot)
        definite &= pivot > 0
        left, pivot = (left * beta / pivot, pivot) if definite else (1.0, np.inf)
        solved = left <= residual or (residual and not definite and k >= PATIENCE)
        if solved or beta <= EXHAUSTED * length:
            break
        T[k, k + 1] = T[k + 1, k] = beta
        vector /= beta
    return basis[: k + 1], T[: k + 1, : k + 1]
