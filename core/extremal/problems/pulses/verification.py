"""Verifies a pulse by a simulation of its own, from the Hamiltonians as the user gave them.

States move by SciPy's exponentials, in complex arithmetic, and density matrices under the Kronecker
form of the Liouvillian. Derivatives come from the same exponentials, of block matrices.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from extremal.basics import inputs
from extremal.numerics.linalg import EPSILON
from extremal.problems.batch import SLACK
from extremal.problems.evidence import at_most, claims
from extremal.problems.pulses.operators import Complex
from extremal.protocols import Array
from extremal.result import Evidence

if TYPE_CHECKING:
    from extremal.problems.pulses.cost import PulseProblem
    from extremal.problems.pulses.result import PulseResult

AGREEMENT = 1e-9
"""How far a reported cost or infidelity may lie from the simulated one, relative to it."""
DENSE = 48
"""The largest matrix whose exponential is formed, unless it has to act on many columns."""
TURN = 0.05
"""The angle by which a probe for a saddle turns the state."""


def of_pulse(problem: PulseProblem, result: PulseResult, tol: float) -> Iterator[Evidence]:
    """The reported figures, the bounds, and the infidelity or the stationarity of the pulse."""
    inputs.shaped_as(result.x, problem.shape, "the result's pulse")
    inputs.shaped_as(result.infidelities, problem.probabilities.shape, "the result's infidelities")
    yield from claims(result)
    yield Evidence("differences in the times", not np.array_equal(result.times, problem.times), 0)
    x, (low, high) = np.asarray(result.x, float), problem.bounds.T
    if not np.isfinite(problem.amplitudes(x)).all():
        yield Evidence("entries of the pulse that are not defined", 1, 0)
        return
    stationary = result.criterion != "infidelity"
    simulation = _Simulation(problem)
    cost, infidelities, gradient = simulation.run(x, stationary)
    reached, rounding = float(problem.probabilities @ infidelities), simulation.rounding(x)
    if np.isfinite(problem.bounds).any():
        outside = np.maximum(low - x, x - high) / problem.scales
        yield at_most("excess over the bounds", outside, 1.0, rounding)
    for name, stated, found in (
        ("cost", result.value, cost),
        ("infidelity", result.infidelity, reached),
        ("members' infidelities", result.infidelities, infidelities),
    ):
        limit = AGREEMENT * float(np.max(found)) + rounding
        yield Evidence(f"error in the {name}", np.max(np.abs(stated - found)), limit)
    if not stationary:
        yield Evidence("infidelity", reached, tol + rounding)
        return
    # The most that the slope promises against the weight alone, less the slope's own rounding.
    price = np.diff(problem.times)[:, None] * problem.weight
    slope = np.sign(gradient) * np.maximum(np.abs(gradient) - rounding * simulation.leverage(x), 0)
    step = np.clip(x - slope / price, low, high) - x
    yield at_most("stationarity", -np.sum(step * (slope + price * step / 2)), cost, SLACK * tol)
    idle = (np.abs(x) <= 1e-4 * problem.scales).all()
    if idle or (problem.guess is not None and np.allclose(x, problem.guess, 1e-4, 0)):
        # A start with no slope, such as zero, may be a maximum. A probe to both sides shows that.
        waves = (TURN * problem.random_pulse(seed) for seed in range(4))
        ends = ([simulation.run(np.clip(x + s * w, low, high))[0] for s in (1, -1)] for w in waves)
        fall = max(cost - max(pair) for pair in ends)
        yield Evidence("fall of the cost to both sides", fall, math.sqrt(tol) * cost + rounding)


class _Simulation:
    """Ẋ = (G₀ + Σ f_j(u_j)·G_j)·X, where the columns of X are kets or flat density matrices."""

    def __init__(self, problem: PulseProblem) -> None:
        self.problem, (start, goal, self.phase) = problem, problem.ends()
        self.steps, self.open = np.diff(problem.times), start.ndim == 3
        self.count = len(start) if self.open else start.shape[1]
        self.start, self.goal = (e.reshape(len(e), -1).T if self.open else e for e in (start, goal))
        self.hamiltonians = np.concatenate([problem.drift[:, None], problem.controls], axis=1)

    def rounding(self, x: Array) -> float:
        """The error of a simulated state, which grows with the steps and with the phase."""
        sizes = np.abs(self.hamiltonians).sum(axis=-1).max(axis=(0, 2))
        decay = sum(np.linalg.norm(C, 2) ** 2 for C in self.problem.collapse)
        phase = (sizes[0] + decay) * self.steps.sum() + self.steps @ np.abs(
            self.problem.amplitudes(x)
        ) @ sizes[1:]
        return min(8 * EPSILON * float(8 + len(self.steps) + phase), 4e-8)

    def leverage(self, x: Array) -> Array:
        """The most that a unit change of each entry of the pulse can turn a state."""
        sizes = np.abs(self.problem.controls).sum(axis=-1).max(axis=(0, 2))
        gains = np.maximum(
            sizes * np.abs(self.problem.amplitudes(x, 1)),
            1 / self.steps.sum() / self.problem.scales,
        )
        return np.asarray(self.steps[:, None] * gains)

    def run(self, x: Array, slopes: bool = False) -> tuple[float, Array, Array]:
        """The cost, each member's infidelity, and if asked for, the cost's gradient."""
        problem, price = self.problem, self.steps[:, None] * self.problem.weight
        found = [self._member(H, problem.amplitudes(x), slopes) for H in self.hamiltonians]
        infidelities, running, pulls = (np.array(each) for each in zip(*found, strict=True))
        cost = problem.probabilities @ (infidelities / 2 + running) + np.sum(price * x * x) / 2
        pull = np.tensordot(problem.probabilities, pulls, 1)
        return float(cost), infidelities, pull * problem.amplitudes(x, 1) + price * x

    def _member(self, H: Complex, amplitudes: Array, slopes: bool) -> tuple[float, float, Array]:
        G, pulls = self._generators(H), np.zeros(amplitudes.shape)
        exponents = self.steps[:, None] * np.c_[np.ones(len(amplitudes)), amplitudes]
        states = [self.start.astype(complex)]
        for row in exponents:
            states.append(_moved(np.tensordot(row, G, 1), states[-1]))
        shares = np.convolve(self.steps, [0.5, 0.5])
        running = sum(share * self._running(X)[0] for share, X in zip(shares, states, strict=True))
        infidelity, costate = self._final(states[-1])
        for k in reversed(range(len(exponents) if slopes else 0)):
            A, X = np.tensordot(exponents[k], G, 1), states[k]
            costate = costate + shares[k + 1] * self._running(states[k + 1])[1]
            for j, drive in enumerate(G[1:]):
                size = float(np.abs(drive).sum(axis=0).max()) or 1.0
                both = _moved(np.block([[A, 0 * A], [drive / size, A]]), np.vstack([X, 0 * X]))
                pulls[k, j] = self.steps[k] * size * np.vdot(costate, both[len(X) :]).real
            costate = _moved(A.conj().T, costate)
        return infidelity, float(running), pulls

    def _generators(self, H: Complex) -> Complex:
        if not self.open:
            return -1j * H
        one = np.eye(H.shape[-1])
        G = np.array([-1j * (np.kron(each, one) - np.kron(one, each.T)) for each in H])
        for C in self.problem.collapse:
            decay = C.conj().T @ C / 2
            G[0] += np.kron(C, C.conj()) - np.kron(decay, one) - np.kron(one, decay.T)
        return G

    def _final(self, X: Complex) -> tuple[float, Complex]:
        """The infidelity, and the gradient of half of it."""
        overlap = np.vdot(self.goal, X) / self.count
        if self.open:
            return max(1 - overlap.real, 0.0), -self.goal / self.count / 2
        # As a squared distance, a small infidelity keeps its digits.
        miss, count = X - (1 if self.phase else overlap) * self.goal, self.count * (1 + self.phase)
        return float(np.vdot(miss, miss).real) / count, miss / count

    def _running(self, X: Complex) -> tuple[float, Complex | float]:
        """Half the mean forbidden population, and its gradient."""
        if not (F := self.problem.forbidden).any():
            return 0.0, 0.0
        if not self.open:
            return float(np.vdot(X, F @ X).real) / self.count / 2, F @ X / self.count
        traces = np.eye(len(F)).ravel() @ self.start
        slope = np.outer(F, traces) / math.sqrt(self.count) / 2
        return float(np.vdot(slope, X).real), slope


def _moved(A: Complex, X: Complex) -> Complex:
    """exp(A)·X."""
    from scipy import linalg, sparse

    work = np.count_nonzero(A) * X.shape[1] * (1 + np.abs(A).sum(axis=0).max())
    if len(A) <= DENSE or work > len(A) ** 3 / 8:
        return np.asarray(linalg.expm(A) @ X)
    return np.asarray(sparse.linalg.expm_multiply(sparse.csr_array(A), X))
