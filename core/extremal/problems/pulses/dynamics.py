"""Schrödinger's and Lindblad's equations in one form, and the plain simulation that judges pulses.

Each member of an ensemble moves a matrix X by Ẋ = (G₀ + Σ a_j·G_j)·X, where a_j = f_j(u_j). In a
closed system G = −iH, and the columns of X are kets. In an open one they are Hermitian matrices M,
each stored as the real vector Re M + Im M, which keeps inner products.

An interval is described by its `exponents`: its length times (1, a_1, …, a_m).
"""

from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from extremal.errors import InputError
from extremal.problems.pulses.operators import Complex, adjoint
from extremal.protocols import Array

MOST_OPEN_LEVELS = 32
"""A generator on density matrices has levels⁴ entries."""

ENTRIES_AT_ONCE = 1 << 18
"""The entries of all the propagators that are held at one time."""


@attrs.frozen(eq=False)
class Dynamics:
    """The motion of X, and the part of the cost that depends on it. Its norm is at most 1."""

    generators: Complex
    """(members, 1 + controls, size, size)."""
    probabilities: Array
    initial: Complex
    target: Complex
    forbidden: Complex
    """F in the running cost, which is ½⟨X, FX⟩ if closed and ½⟨F, X⟩ if open."""
    is_open: bool
    phase_sensitive: bool

    @classmethod
    def of_kets(
        cls,
        hamiltonians: Complex,
        probabilities: Array,
        ends: tuple[Complex, Complex],
        forbidden: Complex,
        phase_sensitive: bool,
    ) -> Self:
        """A closed system that is to take some orthonormal columns to others."""
        initial, target = (end / np.sqrt(end.shape[1]) for end in ends)
        generators = -1j * hamiltonians
        return cls(generators, probabilities, initial, target, forbidden, False, phase_sensitive)

    @classmethod
    def of_densities(
        cls,
        hamiltonians: Complex,
        probabilities: Array,
        ends: tuple[Complex, Complex],
        forbidden: Complex,
        collapse: Complex,
    ) -> Self:
        """An open system that is to take a stack of Hermitian matrices to an orthonormal one."""
        n = hamiltonians.shape[-1]
        if n > MOST_OPEN_LEVELS:
            raise InputError(
                f"with collapse operators or a mixed state, drift may have {MOST_OPEN_LEVELS} "
                f"levels; it has {n}"
            )
        basis, H = hermitian_basis(n), hamiltonians[:, :, None]
        change = -1j * (H @ basis - basis @ H)
        for C in collapse:
            decay = adjoint(C) @ C / 2
            change[:, 0] += C @ basis @ adjoint(C) - decay @ basis - basis @ decay
        initial, target = (_stored(end) / np.sqrt(len(end)) for end in ends)
        traces = np.trace(ends[0], axis1=1, axis2=2)[:, None, None]
        running = _stored(traces * forbidden)
        return cls(_stored(change), probabilities, initial, target, running, True, False)

    def states(self, exponents: Array) -> Complex:
        """X at every time, with shape (times, members, size, columns)."""
        shape = len(exponents) + 1, len(self.generators), *self.initial.shape
        states = np.empty(shape, self.generators.dtype)
        states[0] = self.initial
        for span in self._spans(len(exponents)):
            for k, propagator in zip(span, self._over(exponents[span]).values, strict=True):
                np.matmul(propagator, states[k], out=states[k + 1])
        return states

    def infidelities(self, final: Complex) -> Array:
        """One for each member. A closed system's is a squared distance, which keeps its digits."""
        if self.is_open:
            return np.maximum(1 - _inner(self.target, final), 0)
        miss = self._miss(final)
        return _inner(miss, miss) / (2 if self.phase_sensitive else 1)

    def running_cost(self, states: Complex, shares: Array) -> float:
        """The penalty on forbidden states, with the weight `shares` for each time."""
        if not self.forbidden.any():
            return 0.0
        return float(shares @ _inner(self._pressure(states), states) @ self.probabilities / 2)

    def gradient(self, exponents: Array, states: Complex, shares: Array) -> Array:
        """The derivative of half the mean infidelity, plus the running cost, by `exponents`."""
        weights = self.probabilities[:, None, None]
        halved = 2 if self.is_open or self.phase_sensitive else 1
        costate = weights * (-self.target if self.is_open else self._miss(states[-1])) / halved
        weights = weights / (2 if self.is_open else 1)
        gradient = np.empty(exponents.shape)
        for span in reversed(list(self._spans(len(exponents)))):
            exponential, after = self._over(exponents[span]), np.add(span, 1)
            costates = shares[after, None, None, None] * weights * self._pressure(states[after])
            for k, inverse in reversed(list(enumerate(adjoint(exponential.values)))):
                costates[k] += costate
                costate = inverse @ costates[k]
            pulled = exponential.pull_back(costates @ adjoint(states[span]))
            gradient[span] = np.tensordot(
                pulled.conj(), self.generators, ((1, 2, 3), (0, 2, 3))
            ).real
        return gradient

    def _miss(self, final: Complex) -> Complex:
        """X minus the nearest multiple of the target, or minus the target if its phase counts."""
        overlap = np.sum(self.target.conj() * final, axis=(1, 2), keepdims=True)
        return np.asarray(final - (1 if self.phase_sensitive else overlap) * self.target)

    def _pressure(self, states: Complex) -> Complex:
        return self.forbidden if self.is_open else self.forbidden @ states

    def _spans(self, intervals: int) -> Iterator[range]:
        length = max(ENTRIES_AT_ONCE // self.generators[:, 0].size, 1)
        return (range(k, min(k + length, intervals)) for k in range(0, intervals, length))

    def _over(self, exponents: Array) -> "_Unitary | _Dissipative":
        A = np.tensordot(exponents, self.generators, (1, 1))
        return _Dissipative(A) if self.is_open else _Unitary(A)


class _Unitary:
    """exp(A) for skew-Hermitian matrices A, from their eigenvectors."""

    def __init__(self, A: Complex) -> None:
        self.angles, self.vectors = np.linalg.eigh(1j * A)
        turned = self.vectors * np.exp(-1j * self.angles)[..., None, :]
        self.values: Complex = turned @ adjoint(self.vectors)

    def pull_back(self, M: Complex) -> Complex:
        """The gradient of Re⟨M, exp(A)⟩ by A, from the divided differences of exp."""
        a, b, V = self.angles[..., :, None], self.angles[..., None, :], self.vectors
        divided = np.exp(0.5j * (a + b)) * np.sinc((a - b) / (2 * np.pi))
        return np.asarray(V @ (divided * (adjoint(V) @ M @ V)) @ adjoint(V))


class _Dissipative:
    """exp(A) for any matrices A."""

    def __init__(self, A: Complex) -> None:
        from scipy.linalg import expm

        self.A = A
        self.values: Complex = np.asarray(expm(A))

    def pull_back(self, M: Complex) -> Complex:
        """The gradient of Re⟨M, exp(A)⟩ by A, which is a corner of a larger exponential."""
        B, size = adjoint(self.A), M.shape[-1]
        return _Dissipative(np.block([[B, M], [0 * B, B]])).values[..., :size, size:]


def hermitian_basis(n: int) -> Complex:
    """The n² Hermitian matrices that are stored as the unit vectors."""
    return densities(np.eye(n * n, dtype=complex), n)


def densities(stored: Complex, n: int) -> Complex:
    """The Hermitian matrices whose stored forms are the rows."""
    square = stored.reshape(*stored.shape[:-1], n, n)
    return np.asarray((1 + 1j) / 2 * square + (1 - 1j) / 2 * square.swapaxes(-1, -2))


def _stored(matrices: Complex) -> Complex:
    """A column for each Hermitian matrix of a stack."""
    rows = (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], -1)
    return np.ascontiguousarray(rows.swapaxes(-1, -2))


def _inner(a: Complex, b: Complex) -> Array:
    return np.asarray(np.sum(a.conj() * b, axis=(-2, -1)).real)
