"""The peer: a cone program in the controls of equal cells, compiled once, solved for each point."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from scipy.signal import cont2discrete

import extremal as ex


def transcription(
    A: ex.Array, B: ex.Array, problem: ex.Reach, cells: int, tol: float, condensed: bool = True
) -> Callable[[], ex.Array]:
    """For controls in a box and a ball at the origin. The states are eliminated if `condensed`."""
    (n, m), box = B.shape, problem.controls
    Phi, Gamma, *_ = cont2discrete((A, B, np.eye(n), 0), problem.horizon / cells)
    start, u = cp.Parameter(n), cp.Variable((cells, m))
    constraints = [u >= np.full(u.shape, box.lower), u <= np.full(u.shape, box.upper)]
    if condensed:
        powers = [np.linalg.matrix_power(Phi, k) for k in range(cells, -1, -1)]
        G = np.hstack([power @ Gamma for power in powers[1:]])
        end = powers[0] @ start + G @ cp.vec(u, order="C")
    else:
        x = cp.Variable((cells + 1, n))
        constraints += [x[0] == start, x[1:] == x[:-1] @ Phi.T + u @ Gamma.T]
        end = x[-1]
    program = cp.Problem(cp.Minimize(cp.norm(end)), constraints)
    settings = {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol, "max_threads": 1}

    def solve() -> ex.Array:
        values = []
        for start.value in problem.points:
            values.append(program.solve("CLARABEL", canon_backend="SCIPY", **settings))
        return np.array(values) - problem.targets[0].radius

    return solve
