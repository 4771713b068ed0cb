"""Sparse matrices in one format, with the types that SciPy's operators lose."""

from typing import TypeAlias, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from extremal import Array
from extremal.kit import Mask
from extremal.lifts import ConeProgram

Sparse: TypeAlias = "sparse.csr_array[np.float64, tuple[int, int]]"
Indices: TypeAlias = NDArray[np.intp]


def csr(matrix: object) -> Sparse:
    """Any matrix, by rows."""
    return sparse.csr_array(cast(Sparse, matrix))


def times(A: Sparse, x: Array) -> Array:
    """Ax."""
    return np.asarray(A @ x)


def stacked(*parts: Sparse) -> Sparse:
    """One below the other. The narrower get columns of zeros."""
    width = max(part.shape[1] for part in parts)
    wide = [sparse.csr_array((p.data, p.indices, p.indptr), (p.shape[0], width)) for p in parts]
    return csr(sparse.vstack(wide, format="csr"))


def largest(A: Sparse, b: Array, x: Array) -> Array:
    """The largest term of each row of Ax + b in size, or 1 for a row of zeros."""
    terms = np.abs(b)
    np.maximum.at(terms, _rows(A), np.abs(A.data * x[A.indices]))
    return np.where(terms > 0, terms, 1.0)


def least_step(A: Sparse, allowed: Array) -> Array:
    """For each variable, the least change that moves some row by what that row is allowed."""
    steps = np.full(A.shape[1], np.inf)
    np.fmin.at(steps, A.indices, allowed[_rows(A)] / np.abs(A.data))
    return steps


def linear_part(program: ConeProgram) -> tuple[Mask, Mask]:
    """Which rows are equations, and which are linear inequalities."""
    rows = np.arange(len(program.b))
    return np.isin(rows, program.starts("zero")), np.isin(rows, program.starts("nonnegative"))


def triangle(order: int) -> tuple[Indices, Indices, Array]:
    """For each row of a semidefinite cone: the entry's two indices, and its weight."""
    j, i = np.tril_indices(order)
    return i, j, np.where(i == j, 1.0, np.sqrt(2))


def diagonals(order: int) -> tuple[Indices, Indices]:
    """For each row of a semidefinite cone, the rows of the two diagonal entries in line with it."""
    i, j, _ = triangle(order)
    return i * (i + 3) // 2, j * (j + 3) // 2


def _rows(A: Sparse) -> Indices:
    return np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
