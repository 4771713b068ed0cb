"""Schrödinger's and Lindblad's equations in one form, and the plain simulation that judges pulses.

Each member of an ensemble moves a matrix X by Ẋ = (G₀ + Σ a_j·G_j)·X, where a_j = f_j(u_j). In a
closed system G = −iH, and the columns of X are kets. In an open one they are Hermitian matrices, in
the real form of `storage`.

An interval is described by its `exponents`: its length times (1, a_1, …, a_m), and then times the
coefficients of a drift that depends on time. Small systems move by their propagators, and large
ones by a `Series`.
"""

import math
from functools import cached_property
from typing import Protocol

import numpy as np

from extremal.basics import inputs
from extremal.problems.pulses.aims import Aim, Ends, Landing
from extremal.problems.pulses.hamiltonians import Hamiltonians
from extremal.problems.pulses.matrices import Complex, Stack
from extremal.problems.pulses.operators import adjoint
from extremal.problems.pulses.series import LONGEST_STEP, Series
from extremal.problems.pulses.storage import hermitian_basis, inner, stored_stack
from extremal.protocols import Array

ENTRIES_AT_ONCE = 1 << 18
"""The entries of all the propagators, or of all the states, that are worked on at one time."""

SMALLEST_SERIES, LARGEST_PROPAGATOR = 16, 1024
"""The rows up to which NumPy always forms propagators, and those beyond which it never does."""

PYTHON_CALL = 8000.0
"""The price of a term of the series in NumPy besides its arithmetic, in multiplications."""


class Stepper(Protocol):
    """A way to move states, of shape (times, members, size, columns), over some intervals."""

    def advance(self, exponents: Array, states: Complex) -> None:
        """Fill in the states after the first."""

    def pull_back(self, exponents: Array, states: Complex, costates: Complex) -> Array:
        """Add each costate's image to the one before it, and give the slopes by the controls."""


class Dynamics:
    """The motion of X, and the part of the cost that depends on it. Its norm is at most 1."""

    def __init__(
        self, H: Hamiltonians, jumps: Stack, penalty: Stack, probabilities: Array, ends: Ends
    ) -> None:
        self.H, self.jumps, self.penalty, self.probabilities = H, jumps, penalty, probabilities
        self.is_open, self.phase_sensitive = ends.start.ndim == 3, ends.measure == "phase"
        self.is_unitary = not (self.is_open or H.is_lossy)
        self.initial, self.target = self._columns(ends.start), self._columns(ends.goal)
        if self.is_open and ends.observable is not None:
            self.target = stored_stack(np.asarray(inputs.dense(ends.observable), complex)[None])
        self.aim = Aim(
            self.target,
            self.is_open,
            is_squared=not (self.is_open or self.phase_sensitive),
            is_distance=self.is_unitary or ends.measure == "distance",
            observable=None if self.is_open else ends.observable,
            qubits=ends.qubits,
        )
        self.has_running_cost = bool(len(penalty.values))

    def _columns(self, ends: Complex) -> Complex:
        if not self.is_open:
            return np.asarray(ends / np.sqrt(ends.shape[1]))
        d = math.isqrt(len(ends))
        hermitian = np.tensordot(hermitian_basis(d).reshape(d * d, -1), ends, 1)
        return stored_stack(np.asarray(hermitian / d, complex))

    @cached_property
    def generators(self) -> Complex:
        """Each G as a dense matrix, with shape (members, terms, size, size)."""
        n = self.H.levels
        G = -1j * self.H.dense()
        if not self.is_open:
            return G
        basis, G = hermitian_basis(n), G[:, :, None]
        change = G @ basis + basis @ adjoint(G)
        for C in self.jumps.dense():
            decay = adjoint(C) @ C / 2
            change[:, 0] += C @ basis @ adjoint(C) - decay @ basis - basis @ decay
        return stored_stack(change)

    @cached_property
    def forbidden(self) -> Complex:
        """F in the running cost, which is ½⟨X, FX⟩ if closed and ½⟨F, X⟩ if open."""
        n, P = self.H.levels, self.penalty.dense().sum(axis=0)
        if not self.is_open:
            return np.asarray(P)
        traces = self.initial[:: n + 1].sum(axis=0) * np.sqrt(self.initial.shape[1])
        return stored_stack(traces[:, None, None] * P)

    @cached_property
    def series(self) -> Series:
        """The stepper that forms no propagator."""
        return Series(self.H, self.jumps, self.is_open)

    def work(self, exponents: Array, overhead: float) -> tuple[float, float]:
        """About the multiplications for a sweep by the series, and for one by propagators."""
        (size, columns), n = self.initial.shape, self.H.levels
        norms = (np.abs(exponents) @ self.H.norms.T).max(axis=1) + exponents[
            :, 0
        ] * self.series.rate
        terms = float(np.sum(10 + 20 / LONGEST_STEP * norms))
        entries = min(len(self.H.terms.values) / self.H.members, n * n) + 2 * len(self.jumps.values)
        calls = 1 + self.is_open * (1 + 2 * self.jumps.count)
        by_series = terms * ((entries + 3 * n) * size * columns / n + overhead * calls)
        cubes = 3.0 if self.is_unitary else 0.1 if self.is_open else 0.4
        formed = np.sum(5000 + cubes * size**3 * (1 + np.log2(1 + norms) / 8) + 100 * size**2)
        dense = float(formed) if size <= LARGEST_PROPAGATOR else math.inf
        return self.H.members * by_series, self.H.members * dense

    def stepper(self, exponents: Array) -> Stepper:
        """The cheaper of the two in NumPy."""
        if len(self.initial) <= SMALLEST_SERIES:
            return _Propagators(self)
        by_series, by_propagators = self.work(exponents, PYTHON_CALL)
        return self.series if by_series < by_propagators else _Propagators(self)

    def states(self, exponents: Array, stepper: Stepper | None = None) -> Complex:
        """X at every time, with shape (times, members, size, columns)."""
        stepper = stepper or self.stepper(exponents)
        shape = len(exponents) + 1, self.H.members, *self.initial.shape
        states = np.zeros(shape, float if self.is_open else complex)
        states[0] = self.initial
        for first, last in self._spans(len(exponents), stepper):
            stepper.advance(exponents[first:last], states[first : last + 1])
        return states

    def landing(self, final: Complex) -> Landing:
        """The infidelities of a final state, and their derivatives."""
        return Landing(self.aim, final)

    def infidelities(self, final: Complex) -> Array:
        """One for each member."""
        return self.landing(final).infidelities

    def running_cost(self, states: Complex, shares: Array) -> float:
        """The penalty on forbidden states, with the weight `shares` for each time."""
        if not self.has_running_cost:
            return 0.0
        return float(shares @ inner(self._pressure(states), states) @ self.probabilities / 2)

    def gradient(
        self, exponents: Array, states: Complex, shares: Array, stepper: Stepper | None = None
    ) -> Array:
        """The derivative of half the mean infidelity, plus the running cost, by each Δt·a_j."""
        stepper, weights = stepper or self.stepper(exponents), self.probabilities[:, None, None]
        costate = weights * self.landing(states[-1]).slope
        weights = shares[:, None, None, None] * weights / (2 if self.is_open else 1)
        gradient = np.empty((len(exponents), self.H.controls))
        for first, last in reversed(self._spans(len(exponents), stepper)):
            span, after = slice(first, last + 1), slice(first + 1, last + 1)
            costates = np.zeros_like(states[span])
            if self.has_running_cost:
                costates[1:] = weights[after] * self._pressure(states[after])
            costates[-1] += costate
            gradient[first:last] = stepper.pull_back(exponents[first:last], states[span], costates)
            costate = costates[0]
        return gradient

    def _pressure(self, states: Complex) -> Complex:
        if self.is_open:
            return self.forbidden
        lines = np.moveaxis(states, -2, 0)
        image = self.penalty.matrices[0] @ lines.reshape(len(lines), -1)
        return np.moveaxis(image.reshape(lines.shape), 0, -2)

    def _spans(self, intervals: int, stepper: Stepper) -> list[tuple[int, int]]:
        size, columns = self.initial.shape
        width = size if isinstance(stepper, _Propagators) else columns
        length = max(ENTRIES_AT_ONCE // (self.H.members * size * width), 1)
        return [(k, min(k + length, intervals)) for k in range(0, intervals, length)]


class _Propagators:
    """Moves states by dense exponentials, whose cost hardly grows with the phase of an interval."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics

    def advance(self, exponents: Array, states: Complex) -> None:
        for k, propagator in enumerate(self._over(exponents).values):
            np.matmul(propagator, states[k], out=states[k + 1])

    def pull_back(self, exponents: Array, states: Complex, costates: Complex) -> Array:
        exponential = self._over(exponents)
        for k, inverse in reversed(list(enumerate(adjoint(exponential.values)))):
            costates[k] += inverse @ costates[k + 1]
        pulled = exponential.pull_back(costates[1:] @ adjoint(states[:-1]))
        controls = self.dynamics.generators[:, 1 : 1 + self.dynamics.H.controls]
        return np.asarray(np.tensordot(pulled.conj(), controls, ((1, 2, 3), (0, 2, 3))).real)

    def _over(self, exponents: Array) -> "_Unitary | _Dissipative":
        A = np.asarray(np.tensordot(exponents, self.dynamics.generators, (1, 1)))
        return _Unitary(A) if self.dynamics.is_unitary else _Dissipative(A)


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
