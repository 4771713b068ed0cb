"""Moves states by the Taylor series of the exponential, which takes only sparse products.

On one interval, K = Σ exponents_j·(−iH_j) − ½Δt·ΣC†C. Kets obey Ẋ = KX, and density matrices
Ẋ = M + M† with M = KX + ½Δt·ΣC(CX)†. Several density matrices lie side by side, so a state is
always a matrix with a row for each level. The derivative by an exponent is ∫⟨costate, −iH_j·X⟩ over
the interval, which Gauss's rule takes from the same terms.
"""

import math
from collections.abc import Iterator
from functools import cache, cached_property
from typing import NamedTuple, cast

import numpy as np

from extremal.basics import inputs
from extremal.numerics.linalg import EPSILON
from extremal.problems.pulses.hamiltonians import Hamiltonians
from extremal.problems.pulses.matrices import FILLED, SMALL, Complex, Index, Matrix, Stack
from extremal.problems.pulses.storage import squares, stored
from extremal.protocols import Array

LONGEST_STEP = 4.0
"""The largest norm of the generator for one series. Its terms then cancel about one digit."""

MOST_TERMS = 36
"""4ᵏ/k! is below the rounding by then."""


class Pattern(NamedTuple):
    """The terms of one member's K, on the compressed rows of all of them together."""

    starts: Index
    columns: Index
    diagonal: Index
    """The slot of each diagonal entry."""
    owners: Index
    """For each entry of each term: the term, and then its slot and its value."""
    slots: Index
    values: Complex


@cache
def gauss_rule(nodes: int) -> tuple[Array, Array]:
    """The powers of the nodes in [0, 1], as (nodes, MOST_TERMS), and the weights."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return np.vander((points + 1) / 2, MOST_TERMS, increasing=True), weights / 2


class Series:
    """Sweeps over some intervals. States have the shape (times, members, size, columns)."""

    def __init__(self, H: Hamiltonians, jumps: Stack, is_open: bool) -> None:
        self.H, self.jumps, self.is_open = H, jumps, is_open
        self.decay = Stack.of([C.conj().T @ C for C in jumps.matrices], H.levels)
        self.rate = float(self.decay.norms.sum())
        """A bound on the norm of the jumps' part of the generator."""

    @cached_property
    def patterns(self) -> list[Pattern]:
        """One for each member."""
        terms, n, found = self.H.terms, self.H.levels, []
        for member in range(self.H.members):
            own = terms.owners // self.H.count == member
            owners = np.r_[0 * self.decay.owners, terms.owners[own] % self.H.count]
            rows = np.r_[self.decay.rows, terms.rows[own]]
            keys = rows * n + np.r_[self.decay.columns, terms.columns[own]]
            used, slots = np.unique(np.r_[np.arange(n) * (n + 1), keys], return_inverse=True)
            starts = np.searchsorted(used, n * np.arange(n + 1))
            values = np.r_[-self.decay.values / 2, -1j * terms.values[own]]
            found.append(Pattern(starts, used % n, slots[:n], owners, slots[n:], values))
        return found

    def advance(self, exponents: Array, states: Complex) -> None:
        """Fill in the states after the first."""
        for member in range(self.H.members):
            moving = self._wide(states[:, member])
            self._forward(member, exponents, moving)
            states[1:, member] = self._narrow(moving[1:])

    def pull_back(self, exponents: Array, states: Complex, costates: Complex) -> Array:
        """Add each costate's image to the one before it, and give the slopes by the controls."""
        slopes = np.zeros((len(exponents), self.H.controls))
        for member in range(self.H.members):
            moving = self._wide(costates[:, member])
            self._backward(member, exponents, self._wide(states[:, member]), moving, slopes)
            costates[:, member] = self._narrow(moving)
        return slopes * (1 + self.is_open)

    def _wide(self, states: Complex) -> Complex:
        whole = squares(states) if self.is_open else states
        return np.ascontiguousarray(whole).reshape(len(states), self.H.levels, -1)

    def _narrow(self, states: Complex) -> Complex:
        n = self.H.levels
        return stored(states.reshape(len(states), n, n, -1)) if self.is_open else states

    def _forward(self, member: int, exponents: Array, states: Complex) -> None:
        for k, (K, jumps, steps, phase) in enumerate(self._generators(member, exponents)):
            X = states[k]
            for _ in range(steps):
                X = self._terms(K, jumps, X).sum(axis=0)
            states[k + 1] = phase * X

    def _backward(
        self, member: int, exponents: Array, states: Complex, costates: Complex, slopes: Array
    ) -> None:
        controls = self.H.of_member(member)[1 : 1 + self.H.controls]
        for k, (K, jumps, steps, phase) in zip(
            reversed(range(len(exponents))), self._generators(member, exponents[::-1]), strict=True
        ):
            starts, back = [states[k]], (K.conj().T, [C.conj().T for C in jumps])
            for _ in range(steps - 1):
                starts.append(self._terms(K, jumps, starts[-1]).sum(axis=0))
            costate = costates[k + 1] / phase
            for X in reversed(starts):
                ahead, behind = self._terms(K, jumps, X), self._terms(*back, costate)
                powers, weights = gauss_rule(max(len(ahead), len(behind)) // 2 + 1)
                left = _at_nodes(weights[:, None] * powers[::-1], behind)
                right = _at_nodes(powers, ahead)
                slopes[k] += [np.vdot(left, H @ right).imag / steps for H in controls]
                costate = behind.sum(axis=0)
            costates[k] += costate

    def _generators(
        self, member: int, exponents: Array
    ) -> Iterator[tuple[Matrix, list[Matrix], int, complex]]:
        """For each interval: K and the jumps of one step, the steps, and the phase taken out."""
        from scipy.sparse import csr_array

        P, n = self.patterns[member], self.H.levels
        entries = csr_array((P.values, (P.slots, P.owners)), (len(P.columns), self.H.count)).tocsc()
        K = csr_array((np.zeros(len(P.columns), complex), P.columns, P.starts), (n, n))
        is_dense = n <= SMALL / 2 or len(P.columns) > FILLED * n * n
        for row in exponents:
            values = entries @ row
            energies = values[P.diagonal].imag
            values[P.diagonal] -= (middle := 0.5j * (energies.min() + energies.max()))
            norm = np.add.reduceat(np.abs(values), P.starts[:-1]).max() * (1 + self.is_open)
            steps = max(math.ceil((norm + row[0] * self.rate) / LONGEST_STEP), 1)
            K.data = values / steps
            jumps = [math.sqrt(row[0] / steps / 2) * C for C in self.jumps.matrices]
            phase = 1.0 if self.is_open else np.exp(middle)
            yield cast(Matrix, inputs.dense(K) if is_dense else K), jumps, steps, phase

    def _terms(self, K: Matrix, jumps: list[Matrix], X: Complex) -> Complex:
        """The terms of the series, until they are lost in rounding."""
        terms, least = [X], (EPSILON / 2) ** 2 * np.vdot(X, X).real
        while len(terms) < MOST_TERMS and np.vdot(X, X).real > least:
            M = K @ X
            for C in jumps:
                M += C @ _dagger(C @ X)
            if self.is_open:
                M += _dagger(M)
            X = M * (1 / len(terms))
            terms.append(X)
        return np.array(terms)


def _dagger(X: Complex) -> Complex:
    return X.reshape(len(X), len(X), -1).swapaxes(0, 1).reshape(X.shape).conj()


def _at_nodes(powers: Array, terms: Complex) -> Complex:
    """The series at each node, side by side."""
    values = np.tensordot(powers[:, : len(terms)], terms, 1)
    return np.asarray(values.swapaxes(0, 1).reshape(terms.shape[1], -1), complex)
