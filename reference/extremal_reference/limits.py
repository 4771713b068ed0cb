"""Pulses within limits that are no box, by the method of multipliers on dense matrices."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

import extremal as ex
from extremal import Array

Expansion: TypeAlias = Callable[[Array, int], tuple[float, Array, Array]]
Problem: TypeAlias = ex.StateTransfer | ex.GatePulse


def inequalities(problem: Problem) -> tuple[Array, Array, Array]:
    """(D, A, b), so that the limits are ½·D·u² + A·u ≤ b, on the pulse in units of its scales."""
    limits, (N, m) = problem.limits, problem.shape
    units = np.diag(np.tile(problem.scales, N))
    steps = units[m:] - units[:-m]
    A = np.vstack([units, -units, steps, -steps])
    b = np.concatenate([limits.high, -limits.low, limits.jumps, limits.jumps], axis=None)
    D = np.zeros(A.shape)
    for (i, j), radii in zip(limits.pairs, limits.radii.T, strict=True):
        D = np.vstack([D, units[i::m] ** 2 + units[j::m] ** 2])
        A, b = np.vstack([A, np.zeros((N, N * m))]), np.r_[b, radii**2 / 2]
    kept, sizes = np.isfinite(b), np.abs(A + D).max(axis=1)
    return D[kept] / sizes[kept, None], A[kept] / sizes[kept, None], b[kept] / sizes[kept]


def feasible_steps(problem: Problem, expansion: Expansion, start: Array) -> Iterator[Array]:
    """The start, and then a pulse for each update of the multipliers. They tend to the limits."""
    (D, A, b), (N, m), basis = inequalities(problem), problem.shape, problem.limits.basis
    span, units = (
        np.kron(np.eye(N) if basis is None else basis, np.eye(m)),
        np.tile(problem.scales, N),
    )
    y, penalty, x = np.zeros(len(b)), 10.0, start.ravel() / units

    def lagrangian(x: Array, order: int) -> tuple[float, Array, Array, Array]:
        value, gradient, hessian = expansion((units * x).reshape(N, m), order)
        force, normals = np.maximum(y + penalty * (D @ x**2 / 2 + A @ x - b), 0), A + D * x
        bend = np.diag(force @ D) + penalty * normals.T * (force > 0) @ normals
        slope = units * gradient + force @ normals
        return (
            value + force @ force / 2 / penalty,
            slope,
            units[:, None] * hessian * units + bend,
            force,
        )

    yield start
    for _ in range(30):
        for _ in range(100):
            value, gradient, hessian, _ = lagrangian(x, 2)
            curvatures, V = np.linalg.eigh(span.T @ hessian @ span)
            step = span @ V @ (gradient @ span @ V / (np.abs(curvatures) + 1e-9))
            while lagrangian(x - step, 0)[0] > value + problem.rounding:
                step /= 2
            x = x - step
            if np.abs(step).max() < 1e-9:
                break
        y, penalty = lagrangian(x, 0)[3], min(10 * penalty, 1e5)
        yield np.clip((units * x).reshape(N, m), problem.limits.low, problem.limits.high)
