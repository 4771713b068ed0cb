"""A Hermitian matrix M is stored as the real vector Re M + Im M, which keeps inner products."""

import math
from typing import cast

import numpy as np

from extremal.problems.pulses.matrices import Complex
from extremal.protocols import Array


def squares(columns: Complex) -> Complex:
    """The Hermitian matrices, as (…, n, n, count), that are stored as (…, n², count)."""
    *outer, size, count = columns.shape
    R = columns.reshape(*outer, math.isqrt(size), -1, count)
    return np.asarray((1 + 1j) / 2 * R + (1 - 1j) / 2 * R.swapaxes(-2, -3))


def stored(matrices: Complex) -> Complex:
    """The inverse of `squares`. Its entries are real."""
    *outer, n, _, count = matrices.shape
    return cast(Complex, (matrices.real + matrices.imag).reshape(*outer, n * n, count))


def hermitian_basis(n: int) -> Complex:
    """The n² Hermitian matrices that are stored as the unit vectors, as (n², n, n)."""
    return np.moveaxis(squares(np.eye(n * n, dtype=complex)), -1, 0)


def stored_stack(matrices: Complex) -> Complex:
    """A column for each Hermitian matrix of a stack (…, count, n, n)."""
    return stored(np.moveaxis(matrices, -3, -1))


def inner(a: Complex, b: Complex) -> Array:
    """Re⟨a, b⟩ over the last two axes."""
    return np.asarray(np.sum(a.conj() * b, axis=(-2, -1)).real)
