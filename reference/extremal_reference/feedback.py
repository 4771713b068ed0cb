"""The cost of a static gain, its derivatives, and plain methods for the best gain."""

from collections.abc import Iterator
from functools import partial

import attrs
import numpy as np

import extremal as ex
from extremal.kit.options import Count, Positive, Seed, checked
from extremal_reference.descent import backtrack, iterate, newton_step

STARTS = 8


def lyapunov(A: ex.Array, W: ex.Array, discrete: bool) -> ex.Array:
    """The X with AᵀXA − X + W = 0, as Σ (Aᵀ)ᵏ·W·Aᵏ; or with AᵀX + XA + W = 0, by Cayley's map."""
    if not discrete:
        speeds = np.abs(np.linalg.eigvals(A.real))
        gamma = np.sqrt(speeds.min() * speeds.max())
        J = np.linalg.inv(A - gamma * np.eye(len(A)))
        A, W = np.eye(len(A)) + 2 * gamma * J, 2 * gamma * J.T @ W @ J
    for _ in range(64):
        W, A = W + A.T @ W @ A, A @ A
        if np.abs(A).max() < 1e-30:
            break
    return W


@attrs.frozen
class _Cost:
    """The oracle for the plant A − shift·I, or in discrete time for A and B over 1 + shift."""

    problem: ex.LQR
    shift: float = 0.0

    def instability(self, K: ex.Array) -> float:
        poles = np.linalg.eigvals(self._loop(K)[0])
        return float(np.max(np.abs(poles) - 1 if self.problem.dt else poles.real))

    def value(self, K: ex.Array) -> float:
        if not np.isfinite(K).all() or self.instability(K) >= -1e-14:
            return np.inf
        return float(np.trace(self._cost_to_go(K) @ self.problem.Sigma))

    def gradient(self, K: ex.Array) -> ex.Array:
        p = self.problem
        Y = lyapunov(self._loop(K)[0].T, p.Sigma, bool(p.dt))
        G = 2 * self.improvement(K)[1] @ Y @ p.C.T
        if p.D is None:
            return G
        G = np.linalg.inv(np.eye(len(K)) + K @ p.D).T @ G
        return G @ np.linalg.inv(np.eye(len(p.D)) + p.D @ K).T

    def hessian_action(self, K: ex.Array, direction: ex.Array) -> ex.Array:
        """By a complex step, which is exact to rounding and needs no further formula."""
        return self.gradient(K + 1e-30j * direction).imag * 1e30

    def improvement(self, K: ex.Array) -> tuple[ex.Array, ex.Array]:
        """W and M, such that KC − W⁻¹M is the best state feedback against the cost of K."""
        p, (A, B), X = self.problem, self._loop(K), self._cost_to_go(K)
        if p.dt:
            return p.R + B.T @ X @ B, p.R @ self._feedback(K) - p.N.T - B.T @ X @ A
        return p.R, p.R @ self._feedback(K) - p.N.T - B.T @ X

    def step(self, K: ex.Array) -> ex.Array:
        """Kleinman's step for state feedback, and otherwise Newton's."""
        if self.problem.is_state_feedback:
            return K - np.linalg.solve(*self.improvement(K))
        direction = newton_step(self, K, self.problem.pattern.astype(float))
        return backtrack(self, K, lambda t: K + t * direction)

    def _feedback(self, K: ex.Array) -> ex.Array:
        """The F with u = −Fx, from u = −K(Cx + Du)."""
        p = self.problem
        return K @ p.C if p.D is None else np.linalg.inv(np.eye(len(K)) + K @ p.D) @ K @ p.C

    def _loop(self, K: ex.Array) -> tuple[ex.Array, ex.Array]:
        p = self.problem
        A = p.A - p.B @ self._feedback(K)
        if p.dt:
            return A / (1 + self.shift), p.B / (1 + self.shift)
        return A - self.shift * np.eye(len(A)), p.B

    def _cost_to_go(self, K: ex.Array) -> ex.Array:
        p, F = self.problem, self._feedback(K)
        # While the plant is shifted, the cost must see every mode.
        Q = p.Q + bool(self.shift) * np.eye(len(p.Q))
        return lyapunov(self._loop(K)[0], Q - p.N @ F - F.T @ p.N.T + F.T @ p.R @ F, bool(p.dt))


def stabilise(problem: ex.LQR, K: ex.Array) -> ex.Array:
    """Lower the cost of a shifted plant, move the shift halfway to the poles, and repeat."""
    plain = _Cost(problem)
    shift = 2 * abs(plain.instability(K)) + 1
    for _ in range(100):
        shifted = _Cost(problem, shift)
        if plain.value(K) < np.inf or shifted.value(K) == np.inf:
            break
        K = shifted.step(shifted.step(K))
        shift = (shift + plain.instability(K)) / 2
        if shift - plain.instability(K) < 1e-4 * abs(shift) + 1e-7:
            break
    return K


def _stabilised(problem: ex.LQR, first: ex.Array, seed: int) -> Iterator[ex.Array]:
    rng = np.random.default_rng(seed)
    yield stabilise(problem, first)
    a, b, c = (float(np.linalg.norm(M)) or 1.0 for M in (problem.A, problem.B, problem.C))
    for size in a / (b * c) * np.geomspace(0.1, 10, STARTS - 1):
        yield stabilise(problem, size * rng.normal(size=problem.shape) * problem.pattern + 0.0)


@attrs.frozen
class Oracle:
    """The formulas as the paper states them, without balancing or a Schur form."""

    def bind(self, problem: ex.LQR, context: ex.Context) -> ex.Oracle:
        return _Cost(problem)


@attrs.frozen(field_transformer=checked)
class Stabilise:
    """The first of a few seeded attempts that succeeds."""

    seed: Seed = 0

    def solve(self, problem: ex.StabilisingGain, context: ex.Context) -> ex.StabilisingGainResult:
        for K in _stabilised(problem.problem, problem.guess, self.seed):
            if (result := problem.answer(K)).converged:
                break
        return result


@attrs.frozen(field_transformer=checked)
class Regulator:
    """One search from K0 or for state feedback, and otherwise the best of a few."""

    tol: Positive = 1e-8
    max_iter: Count = 200
    seed: Seed = 0

    def solve(self, problem: ex.LQR, context: ex.Context) -> ex.LQRResult:
        cost = _Cost(problem)
        search = partial(iterate, problem, context, cost.step, tol=self.tol, max_iter=self.max_iter)
        starts = _stabilised(problem, ex.StabilisingGain(problem).guess, self.seed)
        if problem.K0 is not None or problem.is_state_feedback:
            starts = iter([next(starts)])
        results = (
            search(K) if cost.value(K) < np.inf else problem.answer(K, tol=self.tol) for K in starts
        )
        best = min(results, key=lambda result: (not result.converged, result.value))
        return attrs.evolve(best, value=cost.value(best.x))
