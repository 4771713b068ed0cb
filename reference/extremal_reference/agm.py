"""The arithmetic-geometric mean, and what follows from it. Arguments are numbers or arrays."""

import numpy as np
from numpy.typing import ArrayLike

from extremal import Array

STEPS = 30
"""The logarithm of a/b halves in each step, and then the digits double: 15 would do."""

DELTA = 1e-9
"""I(1, β) = log(4/β) + O(β² log β), which is exact in double precision below this."""


def iterates(a: ArrayLike, b: ArrayLike, steps: int) -> list[tuple[Array, Array]]:
    """(a₀, b₀) to (a_k, b_k), where aᵢ₊₁ = (aᵢ + bᵢ)/2 and bᵢ₊₁ = √(aᵢbᵢ)."""
    pairs = [(np.asarray(a, dtype=float), np.asarray(b, dtype=float))]
    for _ in range(steps):
        upper, lower = pairs[-1]
        pairs.append(((upper + lower) / 2, np.sqrt(upper) * np.sqrt(lower)))
    return pairs


def mean(a: ArrayLike, b: ArrayLike) -> Array:
    """AG(a, b), the common limit of the iterates."""
    return iterates(a, b, STEPS)[-1][1]


def integral(a: ArrayLike, b: ArrayLike) -> Array:
    """I(a, b) = ∫₀^∞ dx/√((x² + a²)(x² + b²)) = π/(2·AG(a, b))."""
    return np.pi / (2 * mean(a, b))


def log(x: ArrayLike) -> Array:
    """log x = I(1, δ) − I(1, δx), with δ and δx both small."""
    delta = DELTA / np.maximum(x, 1)
    return integral(1, delta) - integral(1, delta * np.asarray(x))


def logm(X: ArrayLike) -> Array:
    """The logarithm of a positive definite matrix.

    The matrix iteration from (I, δX) keeps X's eigenvectors, so it runs on the eigenvalues.
    """
    values, vectors = np.linalg.eigh(np.asarray(X, dtype=float))
    return np.asarray(vectors * log(values) @ vectors.T)


def pi(steps: int) -> float:
    """2a_k²/(1 − Σ 2ⁱ(aᵢ² − bᵢ²)), from (1, 1/√2)."""
    pairs = iterates(1, np.sqrt(0.5), steps)
    total = sum(2**i * (a**2 - b**2) for i, (a, b) in enumerate(pairs))
    return float(2 * pairs[-1][0] ** 2 / (1 - total))
