"""The prox of ½xᵀAx, which is (I + step·A)⁻¹z."""

import attrs

import extremal as ex
from extremal.kit import Block, Kernel, Lanes, lanes, shrinkage
from extremal.kit.shortcuts import Shortcut


def damp(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    factor = 1.0 / (1.0 + step)
    for i in lanes.rows(z):
        z[i] = factor * z[i]


def half_square(z: Block, work: Block, data: ex.Array) -> Lanes:
    return 0.5 * shrinkage.dot(z, z)


def _damped(z: ex.Array, step: ex.Array) -> ex.Array:
    return z * (1 / (1 + step))


@attrs.frozen
class Isotropic:
    """z/(1 + step), for ½‖x‖₂², which is its own conjugate."""

    def decline(self, function: ex.HalfSquaredNorm) -> str | None:
        return None if function.p == 2 else "p must be 2"

    def bind(self, function: ex.HalfSquaredNorm, context: ex.Context) -> Kernel:
        return Shortcut(
            damp, half_square, half_square, isotropic=True, rows=_damped, dual_rows=_damped
        )


def solve(z: Block, step: Lanes, work: Block, data: ex.Array) -> None:
    """The data are the eigenvalues, and then the eigenvectors unless A is diagonal."""
    n, w = len(z), _along_eigenvectors(z, work, data)
    for i in lanes.rows(z):
        w[i] = w[i] / (1.0 + step * data[:n][i])
    if len(data) > n:
        lanes.multiply(data[n:], w, z)


def value(z: Block, work: Block, data: ex.Array) -> Lanes:
    w, total = _along_eigenvectors(z, work, data), lanes.full(z, 0.0)
    for i in lanes.rows(z):
        total += lanes.row_sum(data[: len(z)][i] * w[i] * w[i])
    return 0.5 * total


def conjugate(v: Block, work: Block, data: ex.Array) -> Lanes:
    w, total = _along_eigenvectors(v, work, data), lanes.full(v, 0.0)
    for i in lanes.rows(v):
        total += lanes.row_sum((1.0 / data[: len(v)][i]) * w[i] * w[i])
    return 0.5 * total


def _along_eigenvectors(z: Block, work: Block, data: ex.Array) -> Block:
    if len(data) == len(z):
        return z
    lanes.multiply_transposed(data[len(z) :], z, work)
    return work


@attrs.frozen
class Diagonalised:
    """One eigendecomposition serves every step."""

    understands = ("semidefinite",)

    def bind(self, function: ex.Quadratic, context: ex.Context) -> Kernel:
        finite = function.traits.finite_conjugate
        return Kernel(solve, value, conjugate if finite else None, data=function.spectrum.packed())
