"""Operators by their non-zero entries, and the little linear algebra that is done on them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self, TypeAlias, cast

import attrs
import numpy as np
from numpy.typing import NDArray

from extremal.basics import inputs
from extremal.protocols import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Complex: TypeAlias = NDArray[np.complex128]
Index: TypeAlias = NDArray[np.int64]
Matrix: TypeAlias = Complex
"""An array or a SciPy `csr_array`. Only what both can do is used: @, +, *, conj, T, abs and sum."""

SMALL, FILLED = 48, 0.2
"""A matrix is worked on as a dense one up to so many levels, or from this share of non-zeros."""

DIAGONALISED = 300
"""The most levels for which a whole spectrum is computed."""


@attrs.frozen(eq=False, slots=False)
class Stack:
    """Square matrices of one size. Entry e belongs to the matrix `owners[e]`, which ascend."""

    count: int
    levels: int
    owners: Index
    rows: Index
    columns: Index
    values: Complex

    @classmethod
    def of(cls, matrices: Sequence[Matrix], levels: int) -> Self:
        """From dense or sparse matrices."""
        found = [_entries(M) for M in matrices] or [_entries(np.zeros((0, 0), complex))]
        rows, columns, values = (np.concatenate(each) for each in zip(*found, strict=True))
        owners = np.repeat(np.arange(len(found)), [len(each[0]) for each in found])
        return cls(len(matrices), levels, owners, rows, columns, values)

    def dense(self) -> Complex:
        """A read-only array of shape (count, levels, levels)."""
        whole = np.zeros((self.count, self.levels, self.levels), complex)
        whole[self.owners, self.rows, self.columns] = self.values
        whole.flags.writeable = False
        return whole

    @cached_property
    def matrices(self) -> list[Matrix]:
        """Each matrix. They are all dense or all sparse, whichever multiplies faster."""
        if self.levels <= SMALL or len(self.values) > FILLED * self.count * self.levels**2:
            return list(self.dense())
        from scipy.sparse import csr_array

        ends, shape = np.searchsorted(self.owners, range(self.count + 1)), (self.levels,) * 2
        return [
            cast(Matrix, csr_array((self.values[own], (self.rows[own], self.columns[own])), shape))
            for own in map(slice, ends, ends[1:])
        ]

    @cached_property
    def norms(self) -> Array:
        """The largest sum of magnitudes along a row, for each matrix."""
        lines, size = self.owners * self.levels + self.rows, self.count * self.levels
        sums = np.bincount(lines, np.abs(self.values), size).reshape(self.count, self.levels)
        return np.asarray(sums.max(axis=1), float)


def _entries(M: Matrix) -> tuple[Index, Index, Complex]:
    if not hasattr(M, "tocoo"):
        rows, columns = np.nonzero(M)
        return rows, columns, np.asarray(M[rows, columns], complex)
    ordered = cast("csr_array[np.complex128]", compressed(M)).tocoo()
    return ordered.row.astype(np.int64), ordered.col.astype(np.int64), ordered.data


def compressed(M: object) -> Matrix:
    """A private sparse copy, with sorted entries of which none is zero."""
    from scipy.sparse import csr_array

    copy = csr_array(cast(Complex, M), dtype=np.complex128, copy=True)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    return cast(Matrix, copy)


def identity_like(M: Matrix) -> Matrix:
    """The identity, which is sparse if M is."""
    if not hasattr(M, "tocoo"):
        return np.eye(len(M), dtype=complex)
    from scipy.sparse import eye_array

    return compressed(eye_array(M.shape[0]))


def largest(M: Matrix) -> float:
    """The largest magnitude of an entry."""
    return float(abs(M).max())


def extremes(H: Matrix) -> tuple[float, float]:
    """The least and the greatest eigenvalue of a Hermitian matrix."""
    rows, columns, _ = _entries(H)
    if np.array_equal(rows, columns):
        spectrum = H.diagonal().real
    elif H.shape[0] <= DIAGONALISED:
        spectrum = np.asarray(np.linalg.eigvalsh(inputs.dense(H)), float)
    else:
        from scipy.sparse.linalg import eigsh

        # The shift keeps both ends away from zero, where a relative accuracy cannot be had.
        size = abs(H).sum(axis=1).max()
        start = np.random.default_rng(0).normal(size=(int(H.shape[0]),))
        shifted = H / size + 2 * identity_like(H)
        ends = [
            eigsh(shifted, 1, which="SA", v0=start)[0][0],
            eigsh(shifted, 1, which="LA", v0=start)[0][0],
        ]
        spectrum = size * (np.array(ends) - 2)
    return float(spectrum.min()), float(spectrum.max())
