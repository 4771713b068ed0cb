"""The peer: one importance metric over the spectral ball, as a program for Clarabel."""

import warnings

import cvxpy as cp
import numpy as np


def metric(slopes: np.ndarray, offsets: np.ndarray, j: int, tol: float) -> tuple[float, float]:
    """δ_j, and the seconds that Clarabel itself reports, without cvxpy's."""
    G, d = np.delete(slopes - slopes[j], j, axis=0), np.delete(offsets - offsets[j], j)
    n = G.shape[1]
    real, imag, level = cp.Variable((n, n)), cp.Variable((n, n)), cp.Variable()
    X, eye = cp.bmat([[real, -imag], [imag, real]]), np.eye(2 * n)
    terms = (
        P.reshape(len(G), -1) @ cp.vec(x, order="C") for P, x in ((G.real, real), (G.imag, imag))
    )
    ball = cp.bmat([[eye, X], [X.T, eye]]) >> 0
    program = cp.Problem(cp.Maximize(level), [level <= sum(terms) + d, ball])
    with warnings.catch_warnings(action="ignore"):
        program.solve(
            "CLARABEL",
            tol_gap_abs=tol,
            tol_gap_rel=tol,
            tol_feas=tol,
            max_threads=1,
            direct_solve_method="qdldl",
        )
    return program.value, program.solver_stats.solve_time
