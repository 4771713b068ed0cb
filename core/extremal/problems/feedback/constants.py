"""The constants of Theorems 3.19 and 3.21, on the gains whose cost is at most `level`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from extremal.errors import InputError
from extremal.problems.feedback.reading import check_definite

if TYPE_CHECKING:
    from extremal.problems.feedback.lqr import LQR


def smoothness(problem: LQR, level: float) -> float:
    """L = (2f₀/λ₁(Q))·(λₙ(R)‖C‖² + ‖B‖‖C‖_F·ξ), with ξ a bound on ‖X′‖_F."""
    q, _, sigma = _least_eigenvalues(problem)
    B, C, R = (float(np.linalg.norm(M, 2)) for M in (problem.B, problem.C, problem.R))
    ratio = level * B / (sigma * q)
    xi = math.sqrt(len(problem.A)) * level / sigma * (ratio + math.hypot(ratio, math.sqrt(R)))
    return 2 * level / q * (R * C**2 + B * float(np.linalg.norm(problem.C)) * xi)


def gradient_domination(problem: LQR, level: float) -> float:
    """μ = λ₁(R)·λ₁(Σ)²·λ₁(Q) / (8f*·(‖A‖ + ‖B‖²f₀/(λ₁(Σ)λ₁(R)))²)."""
    if not problem.is_state_feedback:
        raise InputError(
            "gradient domination holds for state feedback only, without C or a pattern"
        )
    q, r, sigma = _least_eigenvalues(problem)
    A, B = (float(np.linalg.norm(M, 2)) for M in (problem.A, problem.B))
    optimum = problem.lower_bound() or level
    return r * sigma**2 * q / (8 * optimum * (A + B**2 * level / (sigma * r)) ** 2)


def _least_eigenvalues(problem: LQR) -> list[float]:
    if problem.dt is not None or problem.N.any() or problem.D is not None:
        raise InputError("the theorems are for continuous time, N = 0 and D = 0")
    weights = {"Q": problem.Q, "R": problem.R, "Sigma": problem.Sigma}
    for name, W in weights.items():
        check_definite(W, f"for the theorems, {name}", strictly=True)
    return [float(np.linalg.eigvalsh(W)[0]) for W in weights.values()]
