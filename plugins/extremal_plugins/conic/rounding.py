"""Rounding with repair: the nearest integers that the linear rows and the known cuts allow."""

import numpy as np
from scipy import sparse

import extremal as ex
from extremal.lifts import Cone, ConeProgram
from extremal_plugins.conic.backends import Search
from extremal_plugins.conic.matrices import csr, largest, linear_part, stacked, times
from extremal_plugins.conic.relaxation import Relaxation

NEAR = Search(gap=0.5, unit=1.0, tolerance=1e-6, start=None, nodes=200)
"""Any point that is about as near will do, and it is not worth a long search."""


def repaired(program: ConeProgram, master: Relaxation, anchor: ex.Array) -> ex.Array | None:
    """Values of the integers near `anchor` in the 1-norm. The cones count only by their cuts."""
    (equal, signed), n, count = linear_part(program), len(program.c), len(anchor)
    each = sparse.eye_array(len(program.b), format="csr")
    rows = stacked(csr(each[equal]), csr(each[signed]), master.cuts)
    A, b = csr(rows @ program.A @ sparse.diags_array(master.frame.columns)), times(rows, program.b)
    sizes = largest(A, b, np.ones(n))
    variables = sparse.eye_array(n + count, format="csr")
    whole, distances = variables[program.integers], variables[n:]
    cones = [("zero", int(equal.sum())), ("nonnegative", len(b) - int(equal.sum()) + 2 * count)]
    nearest = ConeProgram(
        np.append(np.zeros(n), np.ones(count)),
        0.0,
        stacked(
            csr(sparse.diags_array(1 / sizes) @ A), csr(distances - whole), csr(distances + whole)
        ),
        np.concatenate([b / sizes, anchor, -anchor]),
        tuple(Cone("zero" if kind == "zero" else "nonnegative", 1, k) for kind, k in cones if k),
        program.integers,
    )
    found = master.backend.solve(nearest, NEAR)
    return None if found.x is None else np.rint(found.x[program.integers]) + 0.0
