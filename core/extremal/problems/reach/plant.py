"""The dynamics of `OutputBounds`, kept as they were given: sparse, discrete or varying."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from extremal.basics import inputs
from extremal.errors import InputError
from extremal.numerics.sampling import variation
from extremal.problems.reach.system import read_affine, read_drive, sampled
from extremal.protocols import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Varying: TypeAlias = Callable[[float], ArrayLike]


@attrs.frozen(init=False, eq=False)
class Plant:
    """ẋ = Ax + Bu + w, or x⁺ = Ax + Bu + w at intervals of `dt`. The affine term w is a column."""

    A: Array | csr_array | Varying
    B: Array | Varying
    w: Array | Varying
    dt: float | None
    n: int
    m: int

    def __init__(self, A: object, B: object, affine: object, dt: float | None) -> None:
        a = _read_dynamics(A(0.0) if callable(A) else A)
        n = a.shape[0]
        b = read_drive(B(0.0) if callable(B) else B, "B", n)
        w = read_affine(0.0 if affine is None else affine(0.0) if callable(affine) else affine, n)
        pairs = zip((A, B, affine), (a, b, w), strict=True)
        kept: list[object] = [given if callable(given) else read for given, read in pairs]
        self.__attrs_init__(*cast(tuple[Array, Array, Array], kept), dt, n, b.shape[1])

    @property
    def varies(self) -> bool:
        """Whether a coefficient is a function of time."""
        return any(map(callable, (self.A, self.B, self.w)))

    def matrices(self) -> tuple[Array | csr_array, Array]:
        """A and [B w] of a plant that does not vary."""
        if callable(self.A) or callable(self.B) or callable(self.w):
            raise InputError("this plant varies, and has matrices only at given times")
        return self.A, np.hstack([self.B, self.w])

    def at(self, times: Array) -> Array:
        """[A B w] at each of an array of times, as dense matrices."""
        parts, flat = [], np.ravel(times)
        named = zip(("A", "B", "affine"), (self.A, self.B, self.w), strict=True)
        for (name, value), columns in zip(named, (self.n, self.m, 1), strict=True):
            shape = len(flat), self.n, columns
            if callable(value):
                parts.append(sampled(value, name, flat, shape))
            else:
                parts.append(np.broadcast_to(inputs.dense(value), shape))
        return np.concatenate(parts, axis=-1).reshape(*np.shape(times), self.n, -1)

    def variation(self, horizon: float) -> float:
        """One over the duration of the shortest feature of a coefficient; infinite if unknown."""
        return variation(self.at, horizon)


def _read_dynamics(A: object) -> Array | csr_array:
    if not hasattr(A, "tocsr"):
        return inputs.square(A, "A")
    from scipy.sparse import csr_array

    shape = np.shape(cast(Array, A))
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(f"A must be square; it has shape {shape}")
    rows = A.tocsr()
    entries = inputs.array(rows.data, "the stored entries of A")
    matrix = csr_array((entries, rows.indices.copy(), rows.indptr.copy()), shape=rows.shape)
    matrix.sum_duplicates()
    return matrix
