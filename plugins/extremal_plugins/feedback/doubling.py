"""The structure-preserving doubling algorithm for X = H + AᵀX(I + GX)⁻¹A.

Each step doubles the horizon of the control problem that H solves, and is made of matrix products:

    A ← A(I + GH)⁻¹A,     G ← G + A(I + GH)⁻¹GAᵀ,     H ← H + AᵀH(I + GH)⁻¹A.

G is held as LLᵀ, where L has as few columns as rounding allows. With few inputs that is far fewer
than n, and Woodbury's identity leaves three full products in a step.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

import extremal as ex

STEPS = 64
SMALL = 64
"""Up to this many states, the number of calls counts for more than their arithmetic."""

SLOWEST = 0.137
"""A guess at the slowest undamped pole over a typical one; odd, to keep γ off eigenvalues."""

NEGLIGIBLE = 1e-5
"""The norm of A at which the next step, which adds AᵀHA or less, no longer matters."""

ROUGH = 1e-3
"""The same for a correction, of which a few digits are enough."""


def _inverse_root(W: ex.Array) -> ex.Array:
    """S with SSᵀ = W⁻¹. LAPACK is called directly, as NumPy's checks outweigh a small solve."""
    root, failed = lapack.dpotrf(W)
    if failed:
        raise np.linalg.LinAlgError("a matrix is not positive definite")
    return np.asarray(lapack.dtrtri(root, overwrite_c=True)[0])


def _size(A: ex.Array) -> float:
    return math.sqrt(np.vdot(A, A))


def _eliminated(A: ex.Array, L: ex.Array, H: ex.Array) -> tuple[ex.Array, ex.Array]:
    """(I + LLᵀH)⁻¹A, and the factor of (I + LLᵀH)⁻¹LLᵀ."""
    HL = H @ L
    inner = L.T @ HL
    inner.flat[:: len(inner) + 1] += 1
    inverse = _inverse_root(inner)
    damped = L @ inverse
    return A - damped @ ((HL @ inverse).T @ A), damped


def _thinned(L: ex.Array) -> ex.Array:
    """A factor of LLᵀ with no more columns than its rank, by Cholesky's method with pivoting."""
    if 4 * L.shape[1] < len(L):
        return L
    if L.shape[1] == 2 * len(L):  # The rank was full already, so pivots are not likely to pay.
        factor, failed = lapack.dpotrf((L @ L.T).T, overwrite_a=True)
        if not failed:
            return np.asarray(factor.T)
    lengths = np.sqrt(np.einsum("ij,ij->i", L, L))[:, None]
    unit = L / np.where(lengths > 0, lengths, 1.0)
    factor, order, rank, _ = lapack.dpstrf((unit @ unit.T).T, overwrite_a=True)
    thin = np.empty((len(L), max(rank, 1)))
    thin[order - 1] = np.triu(factor[: thin.shape[1]]).T
    return np.asarray(thin * lengths)


def _cayley(A: ex.Array, L: ex.Array, Q: ex.Array) -> tuple[ex.Array, ex.Array, ex.Array]:
    """The discrete problem with the same solution, in which a pole λ is (λ + γ)/(λ − γ).

    γ is best midway between the slowest and the fastest closed-loop pole, on a logarithmic scale.
    """
    typical = _size(A) / math.sqrt(len(A))
    loops = L.T @ Q @ L
    fastest = math.hypot(typical, _size(loops) / math.sqrt(abs(loops.trace()) or 1))
    slowest = SLOWEST * typical + max(-float(A.trace()), 0.0) / len(A)
    gamma = math.sqrt(fastest * (slowest or fastest))
    identity = np.eye(len(A))
    J = np.asarray(np.linalg.inv(A - gamma * identity), dtype=float)
    reduced, damped = _eliminated(J, J @ L, Q)
    reduced *= 2 * gamma
    return identity + reduced, math.sqrt(2 * gamma) * damped, J.T @ (Q @ reduced)


def doubling(
    A: ex.Array,
    B: ex.Array,
    Q: ex.Array,
    R: ex.Array,
    N: ex.Array,
    discrete: bool,
    halted: Callable[[], object] = bool,
) -> ex.Array:
    """The stabilising Riccati solution, if Q sees every unstable mode. It may raise LinAlgError.

    Once `halted`, it gives the solution for the horizon that it has reached.
    """
    root = _inverse_root(R)
    L, H = B @ root, Q
    if N.any():
        cross = N @ root
        A, H = A - L @ cross.T, Q - cross @ cross.T
    if not discrete:
        A, L, H = _cayley(A, L, H)
    H = _with_full_gain(A, L, H) if len(A) <= SMALL else _with_thin_gain(A, L, H, halted)
    return (H + H.T) / 2


def _with_thin_gain(
    A: ex.Array, L: ex.Array, H: ex.Array, halted: Callable[[], object]
) -> ex.Array:
    for _ in range(STEPS):
        H = (H + H.T) / 2
        if halted() or not NEGLIGIBLE < _size(A) < math.inf:
            break
        reduced, damped = _eliminated(A, L, H)
        earlier, A, H = A, A @ reduced, H + A.T @ (H @ reduced)
        if _size(A) > NEGLIGIBLE:
            L = _thinned(np.hstack([L, earlier @ damped]))
    return H


def _with_full_gain(A: ex.Array, L: ex.Array, H: ex.Array) -> ex.Array:
    """The recursion as it is written, which takes the fewest calls."""
    G, identity = L @ L.T, np.eye(len(A))
    for _ in range(STEPS):
        if not NEGLIGIBLE < _size(A) < math.inf:
            break
        factors, pivots, singular = lapack.dgetrf(identity + G @ H, overwrite_a=True)
        if singular:
            raise np.linalg.LinAlgError("I + GH is singular")
        inverse = lapack.dgetri(factors, pivots, overwrite_lu=True)[0]
        reduced = inverse @ A
        A, G, H = A @ reduced, G + A @ (inverse @ G) @ A.T, H + A.T @ (H @ reduced)
    return H


def corrected(A: ex.Array, S: ex.Array, X: ex.Array, discrete: bool) -> ex.Array:
    """The cost matrix of a stable A with the weight S, from an X that is near it.

    This is doubling with G = 0 on the residual, which has no inverse to amplify rounding.
    """
    XA = X @ A
    if discrete:
        H = A.T @ XA - X + S
    else:
        A, _, H = _cayley(A, np.zeros((len(A), 1)), XA + XA.T + S)
    for _ in range(STEPS):
        if not ROUGH < _size(A) < math.inf:
            break
        A, H = A @ A, H + A.T @ H @ A
    return X + (H + H.T) / 2
