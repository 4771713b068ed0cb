"""Modes that feedback cannot move, by the rank test of Popov, Belevitch and Hautus."""

from collections.abc import Iterator

import numpy as np

from extremal.errors import InputError
from extremal.linalg import EPSILON
from extremal.problems.feedback.lyapunov import margins
from extremal.problems.feedback.plant import Plant
from extremal.problems.feedback.reading import is_definite
from extremal.protocols import Array

SINGULAR = 50 * EPSILON
"""The relative distance to a plant with such a mode that counts as none."""

SUSPECT = 1e-4
"""A mode is examined if its coupling, or its distance to another, is relatively this small."""

EXAMINED, REFINEMENTS, POWERS = 8, 4, 24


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
    if _is_plainly_observable(A, C):
        return None
    for mode in _suspects(A, C, size, discrete, edge):
        distance = np.inf
        for _ in range(REFINEMENTS):
            if edge or margins(np.array(mode), discrete) > 0:
                mode = mode / (abs(mode) or 1.0) if discrete else 1j * mode.imag
            pencil = np.vstack([A - (mode if mode.imag else mode.real) * identity, size * C])
            _, values, vectors = np.linalg.svd(pencil, full_matrices=False)
            if values[-1] <= SINGULAR * size:
                return mode if abs(mode) > SINGULAR * size else 0j
            if values[-1] > min(SUSPECT * size, distance / 2):
                break
            # A repeated eigenvalue has few right digits; the near null vector gives more.
            distance, mode = values[-1], complex(vectors[-1] @ A @ vectors[-1].conj())
    return None


def _is_plainly_observable(A: Array, C: Array) -> bool:
    """Whether C, CA, CA², … have full rank by a wide margin. With many rows, that is soon seen."""
    count = -(-2 * len(A) // len(C))
    if count > POWERS:
        return False
    vector = np.cos(np.arange(len(A)))
    for _ in range(8):
        vector = A.T @ (A @ vector)
        vector /= np.linalg.norm(vector) or 1.0
    # With a norm near 1, the powers cannot blow rounding up into the trace of a hidden mode.
    unit, blocks = A / (np.linalg.norm(A @ vector) or np.abs(A).sum() or 1.0), [C]
    for _ in range(count - 1):
        blocks.append(blocks[-1] @ unit)
    rows = np.vstack(blocks)
    gram = rows.T @ rows
    return is_definite(gram - 1e-12 * np.trace(gram) * np.eye(len(A)))


def _suspects(A: Array, C: Array, size: float, discrete: bool, edge: bool) -> Iterator[complex]:
    """The eigenvalues whose eigenvectors do not clear them, the worst first."""
    poles, vectors = np.linalg.eig(A)
    inside = margins(poles.astype(complex), discrete) / size
    gaps = np.abs(poles[:, None] - poles) / size
    repeated = gaps < SUSPECT
    np.fill_diagonal(gaps, np.inf)
    doubt = np.minimum(np.linalg.norm(C @ vectors, axis=0), gaps.min(axis=0))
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
