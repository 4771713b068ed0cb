"""A certificate for state feedback from the residual of a Riccati solution, without a Schur form.

Let S = Q − NK − KᵀNᵀ + KᵀRK be the cost of a state under K, and let X ≻ 0 solve the closed loop's
Lyapunov equation up to a residual within ±δS, where S ≻ 0 and δ < 1. Then X is a Lyapunov function,
so K stabilises, and the true cost matrix lies within (1 ± δ)X. With tr(SY) = f and
tr(XY) ≤ ‖S⁻¹X‖·f, that bounds the certificate ‖W^(−½)·M·Y^(½)‖/√f from above.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from extremal.numerics.linalg import EPSILON, length
from extremal.protocols import Array

if TYPE_CHECKING:
    from extremal.problems.feedback.lqr import LQR

ACCURATE = 1e-10
"""The largest δ at which X gives the cost."""


def bound(problem: LQR, K: Array, X: Array) -> float:
    """A bound on the certificate of the state feedback K; infinite if X proves none."""
    from scipy.linalg import lapack

    p, RK = problem, problem.R @ K
    A, half, pull = p.A - p.B @ K, K.T @ (RK / 2 - p.N.T), p.B.T @ X
    S, XA = p.Q + half + half.T, X @ A
    if p.dt:
        residual, W, M = A.T @ XA - X + S, p.R + pull @ p.B, RK - p.N.T - pull @ A
    else:
        residual, W, M = XA + XA.T + S, p.R, RK - p.N.T - pull
    (s, s_failed), (w, w_failed) = lapack.dpotrf(S), lapack.dpotrf(W)
    if s_failed or w_failed or lapack.dpotrf(X)[1]:
        return math.inf
    s, w = lapack.dtrtri(s, overwrite_c=True)[0], lapack.dtrtri(w, overwrite_c=True)[0]
    terms = length(X) * (length(A) ** 2 + 1 if p.dt else 2 * length(A)) / len(A) ** 0.5
    rounding = EPSILON * (terms + length(S)) * length(s) ** 2 / len(A)
    delta = length(s.T @ residual @ s) + rounding
    if not delta <= ACCURATE:
        return math.inf
    reach = 1.0 if p.dt else length(w.T @ pull @ p.B @ w)
    return length(w.T @ M @ s) + float(delta) * math.sqrt(reach * length(s.T @ X @ s))
