"""Pulses, with dense matrices throughout.

Each member of the ensemble is one linear system x′ = (G₀ + Σ f_j(u_j)·G_j)·x on a complex vector.
Its cost is a sum over the times of Re⟨x, Qx⟩/2 + Re⟨q, x⟩, plus ½, plus the fluence.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

import extremal as ex
from extremal.kit.options import Count, Positive, Seed, checked

Problem: TypeAlias = ex.StateTransfer | ex.GatePulse
Matrix: TypeAlias = np.typing.NDArray[np.complex128]

MOST_UNKNOWNS, MOST_ENTRIES = 2000, 100


def exponential(A: Matrix) -> Matrix:
    """exp of each matrix in a stack: Taylor's series for a small part of it, squared repeatedly."""
    halvings = max(int(np.frexp(np.abs(A).sum(axis=-1).max())[1]) + 1, 0)
    identity = np.eye(A.shape[-1], dtype=complex)
    result = identity
    for order in range(16, 0, -1):
        result = identity + A @ result * (0.5**halvings / order)
    return np.linalg.matrix_power(result, 2**halvings)


def corner(A: Matrix, *directions: Matrix) -> Matrix:
    """The top right block of exp([[A, D₁, 0], [0, A, D₂], [0, 0, A]]), or its like with one D.

    With one direction it is the derivative of exp at A. With two, it is half of the second one.
    """
    n, blocks = A.shape[-1], len(directions) + 1
    M = np.zeros((len(A), blocks, n, blocks, n), complex)
    for i in range(blocks):
        M[:, i, :, i] = A
    sizes = [float(np.abs(D).max()) or 1.0 for D in directions]
    for i, D in enumerate(directions):
        M[:, i, :, i + 1] = D / sizes[i]
    return math.prod(sizes) * exponential(M.reshape(len(A), blocks * n, -1))[:, :n, -n:]


class Member(NamedTuple):
    """One system, with (Q, q) at the final time and per unit of time."""

    G: Matrix
    start: Matrix
    final: tuple[Matrix, Matrix]
    running: tuple[Matrix, Matrix]


def member(problem: Problem, index: int) -> Member:
    """x lists the d kets, or if the system is open the images of the d² matrices |i⟩⟨j|."""
    H, P = [problem.drift[index], *problem.controls[index]], problem.forbidden
    if isinstance(problem, ex.GatePulse):
        starts, ends = problem.subspace.T, (problem.subspace @ problem.target).T
    else:
        starts, ends = problem.initial[None], problem.target[None]
    d, one = len(ends), np.eye(len(P))
    if starts.ndim == 2 and not len(problem.collapse):
        G = np.array([np.kron(np.eye(d), -1j * h) for h in H])
        t, zero = ends.ravel() / d, np.zeros(ends.size, complex)
        sensitive = isinstance(problem, ex.GatePulse) and problem.phase_sensitive
        final = (np.diag(zero), -t / 2) if sensitive else (-np.outer(t, t.conj()), zero)
        return Member(G, starts.ravel(), final, (np.kron(np.eye(d), P) / d, zero))
    L = [-1j * (np.kron(h, one) - np.kron(one, h.T)) for h in H]
    for C in problem.collapse:
        decay = C.conj().T @ C
        L[0] += np.kron(C, C.conj()) - (np.kron(decay, one) + np.kron(one, decay.T)) / 2
    G = np.array([np.kron(np.eye(d * d), generator) for generator in L])
    x, t = (
        np.ravel(v if v.ndim == 3 else [np.outer(a, b.conj()) for a, b in product(v, v)])
        for v in (starts, ends)
    )
    leak = np.kron(np.eye(d).ravel(), P.ravel()) / (2 * d)
    return Member(G, x, (0 * G[0], -t / (2 * d * d)), (0 * G[0], leak))


@attrs.frozen
class _Derivatives:
    problem: Problem

    def expansion(self, u: ex.Array, order: int) -> tuple[float, ex.Array, ex.Array]:
        """The cost, and up to `order` its gradient and its Hessian, by u flattened."""
        metric = (np.diff(self.problem.times)[:, None] * self.problem.weight).ravel()
        value, gradient = 0.5 + metric @ u.ravel() ** 2 / 2, metric * u.ravel()
        hessian = np.diag(metric if order == 2 else [])
        for index, probability in enumerate(self.problem.probabilities):
            parts = self._of_member(member(self.problem, index), u, order)
            value, gradient, hessian = (
                total + probability * part
                for total, part in zip((value, gradient, hessian), parts, strict=True)
            )
        return float(value), gradient, hessian

    def _of_member(self, system: Member, u: ex.Array, order: int) -> Iterator[float | ex.Array]:
        (N, m), dt, G = u.shape, np.diff(self.problem.times), system.G
        f, slope, bend = (dt[:, None] * self.problem.amplitudes(u, n) for n in range(3))
        A = np.tensordot(np.c_[dt, f], G, 1)
        U, x = exponential(A), [system.start]
        for k in range(N):
            x.append(U[k] @ x[k])
        shares = (np.r_[dt, 0] + np.r_[0, dt]) / 2
        Q, q = (
            np.multiply.outer(shares, running) + np.multiply.outer(np.arange(N + 1) == N, final)
            for running, final in zip(system.running, system.final, strict=True)
        )
        yield sum(np.vdot(x[k], Q[k] @ x[k] / 2 + q[k]).real for k in range(N + 1))
        if not order:
            yield from (0.0, 0.0)
            return
        costate = [Q[k] @ x[k] + q[k] for k in range(N + 1)]
        for k in reversed(range(N)):
            costate[k] += U[k].conj().T @ costate[k + 1]
        before, after = np.array(x[:-1]), np.conj(costate[1:])
        D = [slope[:, j, None, None] * G[1 + j] for j in range(m)]
        dU = np.array([corner(A, direction) for direction in D])
        yield np.einsum("ka,jkab,kb->kj", after, dU, before).real.ravel()
        if order == 1:
            yield 0.0
            return
        # Z holds the derivatives of the state by all of u, and `half` plus its transpose is whole.
        Z, half = np.zeros((len(G[0]), N, m), complex), np.zeros((N, m, N, m))
        for i, j in product(range(m), repeat=2):
            second = corner(A, D[i], D[j])
            if i == j:
                second += corner(A, bend[:, j, None, None] * G[1 + j]) / 2
            half[range(N), i, range(N), j] = np.einsum("ka,kab,kb->k", after, second, before).real
        for k in range(N):
            half[k] += np.tensordot(after[k] @ dU[:, k], Z, 1).real
            Z = np.tensordot(U[k], Z, 1)
            Z[:, k] = (dU[:, k] @ x[k]).T
            if Q[k + 1].any():
                half += np.tensordot(Z.conj(), np.tensordot(Q[k + 1], Z, 1), (0, 0)).real / 2
        yield half.reshape(u.size, -1) + half.reshape(u.size, -1).T

    def value(self, x: ex.Array) -> float:
        return self.expansion(x, 0)[0]

    def gradient(self, x: ex.Array) -> ex.Array:
        return self.expansion(x, 1)[1].reshape(x.shape)

    def hessian_action(self, x: ex.Array, direction: ex.Array) -> ex.Array:
        return (self.expansion(x, 2)[2] @ direction.ravel()).reshape(x.shape)


@attrs.frozen
class Oracle:
    """The cost, with its whole gradient and Hessian."""

    def decline(self, problem: Problem) -> str | None:
        if problem.weight.size > MOST_UNKNOWNS or problem.dynamics.initial.size > MOST_ENTRIES:
            return f"it takes {MOST_UNKNOWNS} unknowns and states of {MOST_ENTRIES} entries at most"
        return None

    def bind(self, problem: Problem, context: ex.Context) -> ex.Oracle:
        return _Derivatives(problem)


@attrs.frozen(field_transformer=checked)
class Newton:
    """Newton's method with the Hessian's eigenvalues made positive, damped until it descends."""

    tol: Positive = 1e-12
    infidelity: Positive | None = None
    max_iter: Count = 500
    seed: Seed = 0

    def decline(self, problem: Problem) -> str | None:
        return Oracle().decline(problem)

    def solve(self, problem: Problem, context: ex.Context) -> ex.PulseResult:
        u, damping, cost = problem.start(self.seed), 1.0, _Derivatives(problem)
        low, high = problem.bounds.T
        unit = (np.diff(problem.times)[:, None] * problem.weight).ravel() ** -0.5
        for iteration in range(self.max_iter + 1):
            reason = context.halted or ex.Status.ITERATION_LIMIT
            result = problem.answer(u, tol=self.tol, otherwise=reason, infidelity=self.infidelity)
            if result.status is not ex.Status.ITERATION_LIMIT or iteration == self.max_iter:
                break
            value, gradient, hessian = cost.expansion(u, 2)
            context.count(3)
            free = np.where(gradient > 0, (u > low).ravel(), (u < high).ravel())
            curvatures, V = np.linalg.eigh((unit[:, None] * hessian * unit)[free][:, free])
            while damping < 1e30 and not result.detail:
                step = np.zeros(u.size)
                step[free] = V @ (V.T @ (unit * gradient)[free] / (np.abs(curvatures) + damping))
                trial = np.clip(u - (unit * step).reshape(u.shape), low, high)
                if cost.value(trial) <= value + problem.rounding:
                    u, damping = trial, damping / 4
                    break
                damping = 4 * damping + 1e-3
            else:
                result = attrs.evolve(result, status=ex.Status.STALLED)
                break
        return attrs.evolve(result, iterations=iteration)
