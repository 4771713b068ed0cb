"""The H∞ norm of a stable system in continuous time, by level sets.

γ is a singular value of T(jω) just where jω is an eigenvalue of a Hamiltonian matrix (Boyd and
Balakrishnan; Bruinsma and Steinbuch). So its eigenvalues either show that no frequency exceeds a
level, or bracket those that do. Newton's method climbs each peak first, so that one eigenvalue
problem is usually enough.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from extremal.problems.feedback.systems import Complex, System, batches
from extremal.protocols import Array

Gains: TypeAlias = Callable[[Array], Array]
"""From frequencies to the squares of the largest singular values there."""

ACCURACY = 1e-9
"""The level that is tested lies this much, relatively, above the highest peak that is known."""

IMAGINARY, STIFF = 1e-6, 1e-9
"""An eigenvalue may be imaginary if its real part is this share of it, or of the largest."""

NEAR, CLEAR = 1.01, 1 + 1e-5
"""Levels, over the squared gain at infinity. Below the first, too few digits are left to tell which
eigenvalues are imaginary. Below the second, the slow ones may be lost, so it is tested too."""

STENCIL = np.array([-1e-4, 0.0, 1e-4])
"""The frequencies for differences, in units of the distance to the nearest pole."""

ARRIVED = 1e-3
"""A step of Newton's this short, in the same units, leaves an error of about its square."""

LEVELS = CLIMBS = 30


def largest_squares(T: Complex) -> Array:
    """σmax² of each matrix in a stack."""
    if 1 in T.shape[1:]:
        parts = T.reshape(len(T), -1).view(float)
        return np.asarray(np.einsum("ij,ij->i", parts, parts))
    adjoint = T.conj().mT
    gram = adjoint @ T if T.shape[1] > T.shape[2] else T @ adjoint
    return np.asarray(np.linalg.eigvalsh(gram)[:, -1], float)


def by_solves(system: System) -> Gains:
    """O(n³) for each frequency, and as accurate as the data allow."""

    def gains(omega: Array) -> Array:
        parts = batches(len(omega), system.D.size)
        return np.concatenate([largest_squares(system.at(1j * omega[part])) for part in parts])

    return gains


def by_modes(poles: Complex, B: Complex, C: Complex, D: Array) -> Gains:
    """For a diagonal A. It is fast, but loses digits where poles nearly coincide."""

    def gains(omega: Array) -> Array:
        if len(parts := batches(len(omega), C.size + D.size)) > 1:
            return np.concatenate([gains(omega[part]) for part in parts])
        return largest_squares(C / (1j * omega[:, None, None] - poles) @ B + D)

    return gains


def landmarks(poles: Complex, density: int = 0) -> Array:
    """Zero and the natural frequencies; and with a `density`, so many more around each pole."""
    upper = poles[poles.imag >= 0]
    if not density:
        return np.append(np.abs(upper), 0.0)
    around = np.sinh(np.linspace(-2.5, 2.5, density))
    near = np.abs(upper.imag[:, None] + upper.real[:, None] * around).ravel()
    speeds = np.abs(upper)
    low, high = speeds.min() / 10, speeds.max() * 10
    between = np.geomspace(low, high, int(density * math.log10(high / low)))
    return np.unique(np.concatenate([[0.0], speeds, near, between]))


def peak(system: System, poles: Complex, gains: Gains, *, thorough: bool) -> tuple[float, float]:
    """The norm and its frequency, which may be infinite.

    With `thorough`, every hill on a fine grid is climbed, and every eigenvalue counts as a possible
    crossing. That holds where the loop is too stiff for the eigenvalues to be right.
    """
    omega = landmarks(poles, 9 * thorough)
    heights = gains(omega)
    tops = _hills(heights) if thorough else [int(heights.argmax())]
    height, at = max(_climb(gains, poles, omega[k], heights[k]) for k in tops)
    direct = float(largest_squares(np.array([system.D], complex))[0]) if system.D.any() else 0.0
    if direct > height:
        height, at = direct, math.inf
    for _ in range(LEVELS if 0 < height < math.inf else 0):
        edges = _crossings(system, height * (1 + 2 * ACCURACY), thorough or height < NEAR * direct)
        if height < CLEAR * direct:
            edges = np.union1d(edges, _crossings(system, CLEAR * direct, thorough=True))
        if not len(edges):
            break
        low, high = np.append(0.0, edges), np.append(edges, 2 * edges[-1])
        omega = np.where(low > 0, np.sqrt(low * high), high / 2)
        heights = gains(omega)
        k = int(heights.argmax())
        if not heights[k] > height * (1 + ACCURACY):
            break
        height, at = _climb(gains, poles, omega[k], heights[k])
    return math.sqrt(height), at


def _hills(heights: Array) -> list[int]:
    padded = np.concatenate([[-1.0], heights, [-1.0]])
    tops = (heights > padded[:-2]) & (heights >= padded[2:]) & (heights >= 0.8 * heights.max())
    return [int(k) for k in np.flatnonzero(tops)] or [0]


def _climb(gains: Gains, poles: Complex, omega: float, height: float) -> tuple[float, float]:
    """Newton's method on 1/σ², which is a parabola at a lone resonance."""
    best, omega = (float(height), float(omega)), float(omega)
    for _ in range(CLIMBS if omega else 0):
        width = float(np.abs(poles - 1j * omega).min())
        left, middle, right = gains(omega + width * STENCIL).tolist()
        if not min(left, middle, right) > 0 or middle < best[0] * (1 - ACCURACY):
            break
        best = middle, omega
        slope, bend = middle / right - middle / left, middle / left + middle / right - 2
        if abs(slope) < ACCURACY * 1e-4:
            break
        step = -slope / max(2 * bend / 1e-4, 2 * abs(slope))
        omega = abs(omega + width * step)
        if abs(step) < ARRIVED:
            return middle * (1 - slope * step / 4e-4), omega
    return best


def _crossings(system: System, square: float, thorough: bool) -> Array:
    """In ascending order, frequencies among which are all where some σ² equals `square`."""
    from scipy.linalg import lapack

    A, B, C, D, n = system.A, system.B, system.C, system.D, len(system.A)
    H = np.empty((2 * n, 2 * n), order="F")
    H[:n, :n], H[n:, :n] = A, -C.T @ C
    if D.any():
        sides = np.concatenate([B.T, D.T @ C], axis=1)
        mixed = sides.T @ np.linalg.solve(square * np.eye(D.shape[1]) - D.T @ D, sides)
        H[:n, :n] += mixed[:n, n:]
        H[n:, :n] -= mixed[n:, n:]
        H[:n, n:] = mixed[:n, :n]
    else:
        H[:n, n:] = B @ B.T / square
    H[n:, n:] = -H[:n, :n].T
    if not np.isfinite(H).all():
        return np.zeros(0)
    real, imaginary, *_ = lapack.dgeev(H, compute_vl=0, compute_vr=0, lwork=70 * n, overwrite_a=1)
    sizes = np.hypot(real, imaginary)
    possible = thorough or np.abs(real) <= IMAGINARY * sizes + STIFF * sizes.max()
    return np.sort(sizes[possible & (imaginary >= 0)])
