"""The peer: the published split Bregman iteration as a plain compiled loop, a point at a time.

It is given every advantage that leaves it the same method: a loop specialised and inlined for each
cell, fast-math, no allocation, an insertion sort, and the better-behaved Newton equation.
"""

from functools import cache

import numpy as np
from benchmarks.hopf.grid import Cell
from numba import njit

inline = njit(inline="always", fastmath=True, error_model="numpy")


@inline
def threshold(z, mass, give, work):
    """The β ≥ 0 with Σ max(|z_i| − β, 0) = mass + give·β, from the sorted breakpoints."""
    for i in range(len(z)):
        entry, j = abs(z[i]), i
        while j > 0 and work[j - 1] < entry:
            work[j] = work[j - 1]
            j -= 1
        work[j] = entry
    total, level = -mass, 0.0
    for i in range(len(z)):
        if work[i] <= level and i > 0:
            break
        total += work[i]
        level = total / (i + 1 + give)
    return max(level, 0.0)


@inline
def shrink(z, level, out):
    for i in range(len(z)):
        out[i] = z[i] - min(max(z[i], -level), level)


@inline
def clip(z, level, out):
    for i in range(len(z)):
        out[i] = min(max(z[i], -level), level)


@inline
def norm_1(z):
    total = 0.0
    for i in range(len(z)):
        total += abs(z[i])
    return total


@inline
def norm_inf(z):
    largest = 0.0
    for i in range(len(z)):
        largest = max(largest, abs(z[i]))
    return largest


@inline
def dot(a, b):
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inline
def multiply(M, z, out):
    for i in range(len(z)):
        total = 0.0
        for j in range(len(z)):
            total += M[i, j] * z[j]
        out[i] = total


@inline
def ellipsoid_residual(w, t, squares, out):
    """w − t·proj(w/t) along the axes."""
    mu = 0.0
    while True:
        size = rate = 0.0
        for i in range(len(w)):
            inverse = 1 / (squares[i] + mu)
            term = squares[i] * (w[i] * inverse) ** 2
            size += term
            rate += term * inverse
        if size <= t * t:
            break
        step = (np.sqrt(size) / t - 1) * size / rate
        mu += step
        if step <= 1e-6 * (1 + mu):
            break
    for i in range(len(w)):
        out[i] = w[i] * mu / (squares[i] + mu)


@cache
def loop(initial: str, hamiltonian: str):
    """The solver for one pair. The flags are constants to numba, so the other branches vanish."""
    J, H = ("2", "inf", "1", "D").index(initial), ("1", "2", "inf", "D", "A").index(hamiltonian)

    @inline
    def prox_conjugate(z, D, work, v):
        if J == 0:
            for i in range(len(z)):
                v[i] = 0.5 * z[i]
        elif J == 1:
            shrink(z, threshold(z, 0.0, 1.0, work), v)
        elif J == 2:
            clip(z, threshold(z, 0.0, 1.0, work), v)
        else:
            for i in range(len(z)):
                v[i] = z[i] / (1 + D[i])

    @inline
    def prox_hamiltonian(z, t, squares, V, Vt, work, d):
        if H == 0:
            shrink(z, t, d)
        elif H == 1:
            factor = max(1 - t / np.sqrt(dot(z, z) + 1e-300), 0.0)
            for i in range(len(z)):
                d[i] = factor * z[i]
        elif H == 2:
            clip(z, threshold(z, t, 0.0, work), d)
        elif H == 3:
            ellipsoid_residual(z, t, squares, d)
        else:
            multiply(Vt, z, work)
            ellipsoid_residual(work, t, squares, work)
            multiply(V, work, d)

    @inline
    def conjugate(v, D):
        if J < 3:
            return 0.5 * (dot(v, v) if J == 0 else norm_1(v) ** 2 if J == 1 else norm_inf(v) ** 2)
        total = 0.0
        for i in range(len(v)):
            total += D[i] * v[i] * v[i]
        return 0.5 * total

    @njit(fastmath=True, error_model="numpy")
    def solve(x, t, D, squares, V, Vt, tolerance, value, gradient, control):
        n = x.shape[1]
        v, d, b, z, new, work = (
            np.empty(n),
            np.empty(n),
            np.empty(n),
            np.empty(n),
            np.empty(n),
            np.empty(n),
        )
        for k in range(len(x)):
            for i in range(n):
                v[i] = d[i] = x[k, i]
                b[i] = 0.0
            change = 1.0
            while change > tolerance:
                for i in range(n):
                    z[i] = d[i] - b[i] + x[k, i]
                prox_conjugate(z, D, work, new)
                dv = dd = apart = 0.0
                for i in range(n):
                    dv += (new[i] - v[i]) ** 2
                    v[i] = new[i]
                    z[i] = new[i] + b[i]
                prox_hamiltonian(z, t[k], squares, V, Vt, work, new)
                for i in range(n):
                    dd += (new[i] - d[i]) ** 2
                    apart += (new[i] - v[i]) ** 2
                    d[i] = new[i]
                    b[i] = z[i] - new[i]
                change = max(dv, dd, apart)
            total, inverse = -conjugate(d, D), 1 / t[k]
            for i in range(n):
                total += (x[k, i] - b[i]) * d[i]  # ⟨b, d⟩ is tH(d).
                gradient[k, i], control[k, i] = d[i], b[i] * inverse
            value[k] = total

    return solve


def solve(cell: Cell, x, t, tolerance: float):
    """The values, gradients and controls."""
    squares, V = np.linalg.eigh(cell.matrix)
    value, gradient, control = np.empty(len(x)), np.empty(x.shape), np.empty(x.shape)
    run = loop(cell.initial, cell.hamiltonian)
    run(x, t, cell.D, squares, V, V.T.copy(), tolerance, value, gradient, control)
    return value, gradient, control
