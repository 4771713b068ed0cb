"""The simulation by which `verify` judges a pulse. It shares no code with those of the solvers.

States move by SciPy's exponentials, in complex arithmetic, and density matrices under the Kronecker
form of the Liouvillian. Derivatives come from the same exponentials, of block matrices.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING, cast

import numpy as np

from extremal.basics import inputs
from extremal.numerics.linalg import EPSILON
from extremal.problems.pulses.matrices import Complex, Matrix, compressed
from extremal.protocols import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from extremal.problems.pulses.cost import PulseProblem

DENSE, LARGEST = 48, 2048
"""The largest matrix whose exponential is always formed, and the largest for which it may be."""

MOST_ENTRIES = 1 << 22
"""Collapse operators whose Kronecker products have more entries act as they are."""

STARTS = 12
"""For the search for the best local phases."""


class Replay:
    """Ẋ = (G₀ + Σ f_j(u_j)·G_j)·X, where the columns of X are kets or flat density matrices."""

    def __init__(self, problem: PulseProblem) -> None:
        self.problem, self.ends, self.H = problem, problem.ends(), problem._hamiltonians
        self.steps, self.open = np.diff(problem.times), self.ends.start.ndim == 3
        self.start, self.goal = self._columns(self.ends.start), self._columns(self.ends.goal)
        self.count, self.jumps = self.start.shape[1], problem._jumps.matrices
        self.formed = np.sum(np.bincount(problem._jumps.owners) ** 2) <= MOST_ENTRIES

    def _columns(self, states: Complex) -> Complex:
        return states.reshape(len(states), -1).T if self.open else states

    def amplitudes(self, x: Array, order: int = 0) -> Array:
        """What multiplies each control, or a derivative of its response."""
        seen = _convolved(self.problem.limits.taps, x)
        return np.column_stack([f(seen[:, j], order) for j, f in enumerate(self.problem.response)])

    def rounding(self, x: Array) -> float:
        """The error of a simulated state, which grows with the steps and with the phase."""
        decay = sum(abs(C).sum(axis=0).max() * abs(C).sum(axis=1).max() for C in self.jumps)
        phase = np.sum(np.abs(self._exponents(x)) @ self.H.norms.max(axis=0))
        return min(8 * EPSILON * float(8 + len(x) + phase + decay * self.steps.sum()), 4e-8)

    def leverage(self, x: Array) -> Array:
        """The most that a unit change of each entry of the pulse can turn a state."""
        sizes = self.H.norms.max(axis=0)[1 : 1 + x.shape[1]] * np.abs(self.amplitudes(x, 1))
        if (taps := self.problem.limits.taps) is not None:
            sizes = sizes.max(axis=0) * np.abs(taps).sum(axis=0)
        gains = np.maximum(sizes, 1 / self.steps.sum() / self.problem.scales)
        return np.asarray(self.steps[:, None] * gains)

    def run(self, x: Array, slopes: bool = False) -> tuple[float, Array, Array]:
        """The cost, each member's infidelity, and if asked for, the cost's gradient."""
        problem, price = self.problem, self.steps[:, None] * self.problem.weight
        found = [self._member(i, self._exponents(x), slopes) for i in range(self.H.members)]
        infidelities, running, pulls = (np.array(each) for each in zip(*found, strict=True))
        cost = problem.probabilities @ (infidelities / 2 + running) + np.sum(price * x * x) / 2
        pull = np.tensordot(problem.probabilities, pulls, 1) * self.amplitudes(x, 1)
        return (
            float(cost),
            infidelities,
            _convolved(problem.limits.taps, pull[::-1])[::-1] + price * x,
        )

    def _exponents(self, x: Array) -> Array:
        factors = np.c_[np.ones(len(x)), self.amplitudes(x), self.H.sweep[:, 1]]
        return np.asarray(self.steps[:, None] * factors)

    def _member(self, index: int, exponents: Array, slopes: bool) -> tuple[float, float, Array]:
        G, pulls = self._generators(index), np.zeros((len(exponents), self.H.controls))
        shares, X = np.convolve(self.steps, [0.5, 0.5]), self.start.astype(complex)
        states, running = [X], shares[0] * self._running(X)[0]
        for row, share in zip(exponents, shares[1:], strict=True):
            X = self._moved(_sum(row, G), row[0], X)
            running += share * self._running(X)[0]
            states += [X] * slopes
        infidelity, costate = self._final(X)
        for k in reversed(range(len(exponents) if slopes else 0)):
            A, X, step = _sum(exponents[k], G), states[k], self.steps[k]
            costate = costate + shares[k + 1] * self._running(states[k + 1])[1]
            for j, drive in enumerate(G[1 : 1 + self.H.controls]):
                size = float(abs(drive).sum(axis=0).max()) or 1.0
                both = self._moved(_triangle(A, drive / size), step, np.vstack([X, 0 * X]))
                pulls[k, j] = step * size * np.vdot(costate, both[len(X) :]).real
            costate = self._moved(A.conj().T, -step, costate)
        return infidelity, float(running), pulls

    def _generators(self, index: int) -> list[Matrix]:
        from scipy import sparse

        G, one = (
            [-1j * H for H in self.H.of_member(index)],
            np.eye(self.H.levels if self.open else 0),
        )
        small = len(self.start) <= DENSE

        def kron(A: Matrix | Array, B: Matrix | Array) -> Matrix:
            return np.kron(A, B).astype(complex) if small else compressed(sparse.kron(A, B))

        if not self.open:
            return G if small else list(map(compressed, G))
        G[0] = sum((-C.conj().T @ C / 2 for C in self.jumps), G[0])
        G = [kron(K, one) + kron(one, K.conj()) for K in G]
        G[0] = sum((kron(C, C.conj()) for C in self.jumps if self.formed), G[0])
        return G

    def _moved(self, A: Matrix, step: float, X: Complex) -> Complex:
        """exp(A)·X. Jumps that A lacks act for the `step`; a negative one means their adjoint."""
        from scipy.linalg import expm
        from scipy.sparse.linalg import LinearOperator, expm_multiply

        if not self.formed:
            ahead, back = self._with_jumps(A, step), self._with_jumps(A.conj().T, -step)
            whole = LinearOperator(A.shape, matvec=ahead, rmatvec=back, dtype=np.complex128)
            return np.asarray(expm_multiply(whole, X, traceA=A.trace()))
        work = A.size * X.shape[1] * (1 + abs(A).sum(axis=0).max())
        if not hasattr(A, "tocsr") or (len(X) <= LARGEST and work > len(X) ** 3 / 8):
            return np.asarray(expm(inputs.dense(A)) @ X)
        return np.asarray(expm_multiply(A, X))

    def _with_jumps(self, A: Matrix, step: float) -> Callable[[Complex], Complex]:
        n, jumps = self.H.levels, [C if step > 0 else C.conj().T for C in self.problem.collapse]

        def act(x: Complex) -> Complex:
            images = np.sum([C @ x.reshape(-1, n, n) @ C.conj().T for C in jumps], axis=0)
            return np.asarray(A @ x + abs(step) * images.reshape(x.shape))

        return act

    def _final(self, X: Complex) -> tuple[float, Complex]:
        """The infidelity, and the gradient of half of it."""
        measure, count, O = self.ends.measure, self.count, self.ends.observable  # noqa: E741
        goal = self.goal if self.ends.qubits is None else self._best_goal(X, self.ends.qubits)
        if measure == "distance":
            return float(np.vdot(X - goal, X - goal).real) / 2, (X - goal) / 2
        if self.open:
            goal = goal if O is None else np.reshape(inputs.dense(O), (-1, 1)).astype(complex)
            return max(1 - np.vdot(goal, X).real / count, 0.0), -goal / count / 2
        if O is not None:
            return max(1 - np.vdot(X, O @ X).real, 0.0), -(O @ X)
        # As a squared distance, a small infidelity keeps its digits.
        kept, halved = (
            goal * (1 if measure == "phase" else np.vdot(goal, X) / count),
            1 + (measure == "phase"),
        )
        lost = (count - np.vdot(X, X).real) if self.H.is_lossy else 0.0
        slope = -kept if self.H.is_lossy else X - kept
        return float(
            np.vdot(X - kept, X - kept).real + lost
        ) / count / halved, slope / count / halved

    def _best_goal(self, X: Complex, W: Complex) -> Complex:
        """The goal after the Z rotations that bring it nearest, by BFGS and then a root search."""
        from scipy.optimize import minimize, root

        qubits = W.shape[1].bit_length() - 1
        bits = np.arange(W.shape[1])[:, None] >> np.arange(qubits) & 1
        if self.open:
            mine, theirs = (
                W.conj().T @ Y.T.reshape(-1, len(W), len(W)) @ W for Y in (X, self.goal)
            )
            M = np.sum(theirs.conj() * mine, axis=0) / self.count
        else:
            each = np.sum((W.conj().T @ self.goal).conj() * (W.conj().T @ X), axis=1) / self.count
            M = np.outer(each, each.conj())

        def turns(angles: Array) -> Complex:
            return reduce(np.kron, [np.array([1, np.exp(1j * a)]) for a in angles[::-1]])

        def error(angles: Array) -> tuple[float, Array]:
            terms = turns(angles).conj() * (M @ turns(angles))
            return -float(terms.sum().real), -2 * terms.imag @ bits

        def slope(angles: Array) -> Array:
            return error(angles)[1]

        starts = np.random.default_rng(1).uniform(-np.pi, np.pi, (STARTS, qubits))
        best = min((minimize(error, a, jac=True).x for a in starts), key=lambda a: error(a)[0])
        exact = root(slope, best, tol=EPSILON).x
        Z = turns(exact if error(exact)[0] <= error(best)[0] + 4 * EPSILON else best)
        if not self.open:
            return np.asarray(W * Z @ (W.conj().T @ self.goal))
        return self._columns(W * Z @ theirs @ (W * Z).conj().T)

    def _running(self, X: Complex) -> tuple[float, Complex | float]:
        """Half the mean forbidden population, and its gradient."""
        if not self.problem._penalty.count:
            return 0.0, 0.0
        if not self.open:
            F = self.problem._penalty.matrices[0]
            return float(np.vdot(X, F @ X).real) / self.count / 2, F @ X / self.count
        traces = np.eye(self.H.levels).ravel() @ self.start
        slope = np.outer(self.problem.forbidden, traces) / math.sqrt(self.count) / 2
        return float(np.vdot(slope, X).real), slope


def _convolved(taps: Array | None, x: Array) -> Array:
    if taps is None:
        return x
    return np.column_stack([np.convolve(u, h)[: len(x)] for u, h in zip(x.T, taps.T, strict=True)])


def _sum(factors: Array, G: list[Matrix]) -> Matrix:
    first, *others = (float(c) * term for c, term in zip(factors, G, strict=True))
    return sum(others, first)


def _triangle(A: Matrix, D: Matrix) -> Matrix:
    """[[A, 0], [D, A]]. Its exponential holds the derivative of exp at A along D."""
    from scipy.sparse import block_array

    if not hasattr(A, "tocsr"):
        return np.block([[A, 0 * A], [D, A]])
    diagonal, below = cast("list[csr_array[np.complex128]]", [A, D])
    return compressed(block_array([[diagonal, 0 * below], [below, diagonal]]))
