"""Modes that feedback cannot move, by the rank test of Popov, Belevitch and Hautus."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from extremal.errors import InputError
from extremal.numerics.balancing import riccati_units
from extremal.numerics.linalg import EPSILON
from extremal.problems.feedback.lyapunov import margins
from extremal.problems.feedback.plant import Plant
from extremal.problems.feedback.reading import is_definite
from extremal.problems.feedback.systems import System
from extremal.protocols import Array

SINGULAR = 50 * EPSILON
"""The relative distance to a plant with such a mode that counts as none."""

SUSPECT = 1e-4
"""A mode is examined if its coupling is this small, or another lies a hundredth as far away."""

NOISE, POWERS = 1e-12, 30
"""For the quick test, which is tried if it needs no more powers of A than this."""

EXAMINED, REFINEMENTS = 8, 4

CHECKED_AT_ONCE = 100
"""The most states for which a constructor looks at the modes. Beyond, that waits for a solver."""

GRAMIAN, CLEAR = 16, 1e-12
"""The most powers of A in a Gramian, and a least eigenvalue that is clear of rounding."""


def check_modes(plant: Plant, *, stabilised: bool, measured: bool) -> None:
    """Refuse a plant that no gain stabilises, or on which no stabilising gain is optimal.

    `stabilised` says that a stabilising gain is known, and `measured` that all states are.
    """
    if not stabilised:
        if (mode := _hidden_mode(plant.A.T, plant.B.T, plant.discrete)) is not None:
            raise InputError(f"(A, B) is not stabilisable: no input reaches the mode {words(mode)}")
        if not measured and (mode := _hidden_mode(plant.A, plant.C, plant.discrete)) is not None:
            raise InputError(f"(A, C) is not detectable: no output shows the mode {words(mode)}")
    if measured and plant.pattern.all() and is_definite(plant.R):
        A, Q = plant.without_cross_term()
        Q = np.where(np.abs(Q) > SINGULAR * np.abs(plant.Q), Q, 0.0)
        mode = None if is_definite(Q) else _hidden_mode(A, Q, plant.discrete, edge=True)
        if mode is not None:
            raise InputError(
                f"(A, Q) is not detectable: the cost does not see the mode {words(mode)}, which is "
                "on the edge of stability, so no stabilising gain is optimal; give it a weight in Q"
            )


def check_fixed_modes(
    plant: System, measurements: int, controls: int, decay: float, name: str
) -> None:
    """Refuse a generalised plant with a mode that is too slow, and that no controller moves."""
    A, B, C, dt = plant.A, plant.B[:, -controls:], plant.C[-measurements:], plant.dt
    if not len(A):
        return
    growth = math.exp(min(decay * dt, 300)) if dt else 1.0
    A = growth * A if dt else A + decay * np.eye(len(A))
    if spans(A, B) and spans(A.T, C.T):
        return
    units = riccati_units(A, np.sum(B**2, axis=1), np.sum(C**2, axis=0))
    A = A * units / units[:, None]
    for pair, fault, cause in (
        ((A.T, B.T / units), "stabilisable", "no control reaches"),
        ((A, C * units), "detectable", "no measurement shows"),
    ):
        if (mode := _hidden_mode(*pair, bool(dt))) is not None:
            rate = f" at decay = {decay:g}" if decay else ""
            raise InputError(
                f"{name} is not {fault}{rate}: {cause} the mode "
                f"{words(mode / growth if dt else mode - decay)}; if it is a weight's, move it"
            )


def spans(A: Array, B: Array) -> bool:
    """Whether B, AB, A²B, … clearly span the space. It is quick, and says no if in doubt."""
    from scipy.linalg import lapack

    n, m = B.shape
    if n > min(GRAMIAN * m, CHECKED_AT_ONCE):
        return False
    power, W = A / (math.sqrt(np.vdot(A, A) / n) or 1.0), B @ B.T
    for _ in range((min(n, GRAMIAN) - 1).bit_length()):
        W, power = W + power @ W @ power.T, power @ power
    W.flat[:: n + 1] -= CLEAR * W.trace()
    return not lapack.dpotrf(W)[1] and math.isfinite(W[-1, -1])


def words(mode: complex) -> str:
    """An eigenvalue for a message, with its conjugate."""
    real, imaginary = (
        part if abs(part) > 1e-7 * abs(mode) else 0 for part in (mode.real, mode.imag)
    )
    return f"{real:.6g} ± {abs(imaginary):.6g}j" if imaginary else f"{real:.6g}"


def _hidden_mode(A: Array, C: Array, discrete: bool, *, edge: bool = False) -> complex | None:
    """A λ that is not stable, or that is on the `edge`, for which [A − λI; C] loses rank."""
    identity, size = np.eye(len(A)), float(np.linalg.norm(A)) or 1.0
    slack = SUSPECT**2 * size * identity
    if is_definite((identity - A.T @ A if discrete else -A - A.T) - slack):
        return None  # ‖x‖² is a Lyapunov function, which spares the eigenvalues.
    lengths = np.linalg.norm(C, axis=1, keepdims=True)
    C = C / np.where(lengths > 0, lengths, 1.0)
    if _is_plainly_observable(A / size, C):
        return None
    for mode in _suspects(A, C, size, discrete, edge):
        distance = np.inf
        for _ in range(REFINEMENTS):
            if edge or margins(np.array(mode), discrete) > 0:
                mode = mode / (abs(mode) or 1.0) if discrete else 1j * mode.imag
            pencil = np.vstack([A - (mode if mode.imag else mode.real) * identity, size * C])
            least, vector = _least_singular(pencil / size)
            if least <= SINGULAR:
                return mode if abs(mode) > SINGULAR * size else 0j
            if least > min(SUSPECT, distance / 2):
                break
            # A repeated eigenvalue has few right digits; the near null vector gives more.
            distance, mode = least, complex(np.vdot(vector, A @ vector))
    return None


def _least_singular(M: NDArray[np.inexact]) -> tuple[float, NDArray[np.inexact]]:
    """An upper bound on the least singular value, sharp if that is tiny, and its right vector."""
    from scipy.linalg import solve_triangular

    R = np.asarray(np.linalg.qr(M, mode="r"))
    np.fill_diagonal(R, np.where(np.abs(R.diagonal()) > EPSILON, R.diagonal(), EPSILON))
    vector: NDArray[np.inexact] = np.cos(np.arange(len(R)))
    for transposed in (True, False) * 3:
        vector = solve_triangular(R, vector, trans="C" if transposed else "N", check_finite=False)
        if not np.isfinite(length := np.linalg.norm(vector)):
            return 0.0, vector
        vector = vector / length
    return float(np.linalg.norm(M @ vector)), vector


def _is_plainly_observable(A: Array, C: Array) -> bool:
    """Whether C, CA, CA², … span the space with a basis that a little noise does not change.

    A hidden mode could enter that basis only through noise. For rows of unit length and ‖A‖ ≤ 1.
    """
    n = len(A)
    if n > POWERS * len(C):
        return False
    rng, bases = np.random.default_rng(0), np.empty((2, n, n))
    blocks, k = np.stack([C[:n], C[:n]]), 0
    while k < n:
        blocks[1] += NOISE * rng.uniform(-1, 1, blocks[1].shape)
        for _ in range(2):
            blocks = blocks - blocks @ bases[:, :k].mT @ bases[:, :k]
        try:
            inverses = np.linalg.inv(np.linalg.cholesky(blocks @ blocks.mT))
        except np.linalg.LinAlgError:
            return False
        change, blocks = inverses[0] @ (blocks[1] - blocks[0]), inverses @ blocks
        drift = np.abs(blocks[0] @ blocks[0].T - np.eye(len(blocks[0]))).max()
        if not (np.linalg.norm(change) < 0.01 and drift < 1e-8):
            return False
        bases[:, k : k + blocks.shape[1]], k = blocks, k + blocks.shape[1]
        blocks = blocks[:, : n - k] @ A
    return True


def _suspects(A: Array, C: Array, size: float, discrete: bool, edge: bool) -> Iterator[complex]:
    """The eigenvalues whose eigenvectors do not clear them, the worst first."""
    poles, vectors = np.linalg.eig(A)
    inside = margins(poles.astype(complex), discrete) / size
    gaps = np.abs(poles[:, None] - poles) / size
    repeated = gaps < SUSPECT
    np.fill_diagonal(gaps, np.inf)
    doubt = np.minimum(np.linalg.norm(C @ vectors, axis=0), 100 * gaps.min(axis=0))
    doubt = np.maximum(doubt, np.abs(inside) if edge else inside)
    seen: list[complex] = []
    for k in np.argsort(doubt, kind="stable"):
        if doubt[k] > SUSPECT or len(seen) >= EXAMINED:
            return
        # Rounding scatters a defective eigenvalue, but hardly moves the mean of its copies.
        for mode in map(complex, (poles[repeated[k]].mean(), poles[k])):
            if mode.imag >= 0 and all(abs(mode - other) > SINGULAR * size for other in seen):
                seen.append(mode)
                yield mode
