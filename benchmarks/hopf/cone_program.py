"""The peer: the Hopf formula in cvxpy, compiled once with parameters and solved by Clarabel."""

import cvxpy as cp
import numpy as np
from benchmarks.hopf.grid import Cell


def solver(cell: Cell, tolerance: float):
    """A function from points and times to values."""
    v, x, t = cp.Variable(cell.n), cp.Parameter(cell.n), cp.Parameter(nonneg=True)
    conjugate = {
        "2": lambda: cp.sum_squares(v),
        "inf": lambda: cp.square(cp.norm1(v)),
        "1": lambda: cp.square(cp.norm_inf(v)),
        "D": lambda: cp.sum_squares(cp.multiply(np.sqrt(cell.D), v)),
    }[cell.initial]()
    if cell.hamiltonian in "DA":
        H = cp.norm(np.linalg.cholesky(cell.matrix).T @ v)
    else:
        H = cp.norm(v, float(cell.hamiltonian))
    program = cp.Problem(cp.Maximize(x @ v - conjugate / 2 - t * H))
    options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)

    def solve(points, times):
        values = []
        for x.value, t.value in zip(points, times, strict=True):
            values.append(program.solve("CLARABEL", **options))
        return np.array(values)

    return solve
