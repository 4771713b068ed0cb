"""A cone program by the barrier method on its exact cones, and integers by branching.

It minimises t·(cᵀx + Mθ) + F(Ax + b + θe) − log θ − log(R² − ‖x‖²) for growing t, where e lies
inside the cones and F is their barrier. A large θ makes any x a start, and M drives θ to zero. So
it suits small, well-scaled programs whose solutions lie well within the radius R.
"""

import attrs
import numpy as np

import extremal as ex
from extremal import Array
from extremal.lifts import Cone, ConeProgram

PENALTY, RADIUS = 1e4, 1e4
MOST_ROWS, MOST_NODES = 400, 2000
WHOLE = 1e-6
"""How near to a whole number counts as one."""


def _basis(size: int) -> Array:
    """The symmetric matrices that the rows of a semidefinite cone stand for."""
    j, i = np.tril_indices(order := int((2 * size) ** 0.5))
    E = np.zeros((size, order, order))
    E[range(size), i, j] = E[range(size), j, i] = np.where(i == j, 1, 0.5**0.5)
    return E


def _inside(cone: Cone) -> Array:
    if cone.kind == "semidefinite":
        return np.asarray(np.einsum("aii->a", _basis(cone.size)))
    heads = {"zero": [0], "nonnegative": [1], "rotated": [1, 1], "exponential": [-1, 1, 1]}
    return np.array((heads[cone.kind] + [0.0] * cone.size)[: cone.size])


def _barrier(kind: str, s: Array) -> tuple[Array, Array] | None:
    """The gradient and Hessian of one cone's barrier, or None outside the cone."""
    if kind == "nonnegative":
        return (-1 / s, np.diag(1 / s**2)) if s[0] > 0 else None
    if kind == "rotated":  # F = −log(sᵀJs)
        J = -np.eye(len(s))
        J[:2, :2] = [[0, 1], [1, 0]]
        if s[0] <= 0 or (gap := s @ J @ s) <= 0:
            return None
        return -2 * J @ s / gap, 4 * np.outer(J @ s, J @ s) / gap**2 - 2 * J / gap
    if kind == "semidefinite":  # F = −log det S
        E = _basis(len(s))
        if np.linalg.eigvalsh(S := np.tensordot(s, E, 1))[0] <= 0:
            return None
        quotients = np.linalg.solve(S, E)
        return -np.einsum("aii->a", quotients), np.einsum("aij,bji->ab", quotients, quotients)
    x, y, z = s  # F = −log(y·log(z/y) − x) − log y − log z
    if min(y, z) <= 0 or (gap := y * np.log(z / y) - x) <= 0:
        return None
    slope, bend = np.array([-1, np.log(z / y) - 1, y / z]), np.array([0, 1 / y, -1 / z])
    edges = np.array([0, 1 / y, 1 / z])
    hessian = np.outer(slope, slope) / gap**2 + y * np.outer(bend, bend) / gap + np.diag(edges**2)
    return -slope / gap - edges, hessian


def _relaxed(
    c: Array, A: Array, b: Array, cones: list[Cone], gap: float
) -> tuple[Array, Array, float]:
    """The point, the multipliers and θ. There is one entry of `cones` for each cone."""
    e = np.concatenate([_inside(cone) for cone in cones])
    starts, n = np.cumsum([0, *(cone.size for cone in cones)]), len(c)
    equal = np.repeat([cone.kind == "zero" for cone in cones], np.diff(starts))
    G, cost = np.column_stack([A, e]), np.append(c, PENALTY * (np.abs(c).max() or 1))

    def derivatives(v: Array) -> tuple[Array, Array] | None:
        s, gradient, hessian = G @ v + b, np.zeros(len(b)), np.zeros((len(b), len(b)))
        for cone, rows in zip(cones, map(slice, starts, starts[1:]), strict=True):
            if cone.kind != "zero":
                if (found := _barrier(cone.kind, s[rows])) is None:
                    return None
                gradient[rows], hessian[rows, rows] = found
        return (gradient, hessian) if v[n] > 0 and v[:n] @ v[:n] < RADIUS**2 else None

    x = np.linalg.lstsq(A[equal], -b[equal])[0]
    if np.abs(A[equal] @ x + b[equal]).max(initial=0) > WHOLE or x @ x >= RADIUS**2:
        return x, 0 * b, np.inf
    _, singular, Vt = np.linalg.svd(G[equal])
    free = Vt[np.sum(singular > 1e-12) :].T
    v, y = np.append(x, 1 + 10 * np.abs(A @ x + b).sum()), 0 * b
    t = 1 / (cost[n] * v[n])
    for _ in range(3000):
        if (found := derivatives(v)) is None:
            break
        (gradient, hessian), room = found, RADIUS**2 - v[:n] @ v[:n]
        outward = np.append(2 * v[:n] / room, 0)
        slope = t * cost + G.T @ gradient + outward - np.append(0 * c, 1 / v[n])
        bend = np.diag([2 / room] * n + [1 / v[n] ** 2]) + np.outer(outward, outward)
        # Newton's step as a least-squares problem, which squares no condition number.
        values, vectors = np.linalg.eigh(hessian)
        root = np.vstack(
            [np.sqrt(np.abs(values))[:, None] * vectors.T @ G, np.linalg.cholesky(bend).T]
        )
        R = np.linalg.qr(root @ free).R
        scaled = np.linalg.solve(R.T, free.T @ slope)
        step, decrement = -free @ np.linalg.solve(R, scaled), np.linalg.norm(scaled)
        if decrement < 0.1:
            y = -(gradient + hessian @ G @ step) / t
            if (len(b) + 2) / t <= gap * max(abs(c @ v[:n]), min(np.abs(c).max() or 1, 1)):
                break
            t *= 8
        v = v + step / (1 + decrement)
    y[equal] = np.linalg.lstsq(A[equal].T, c - A.T @ y)[0]
    return v[:n], y, float(v[n])


def _search(program: ConeProgram, cones: list[Cone], tol: float) -> tuple[Array | None, float]:
    """Depth first. A node is a list of rows ±xⱼ + offset ≥ 0. It returns a point and a bound."""
    A, b, c, each = program.A.toarray(), program.b, program.c, np.eye(len(program.c))
    columns = np.append(program.integers, program.logarithms)
    is_log = np.isin(columns, program.logarithms)
    nodes: list[list[tuple[Array, float]]] = [[]]
    best, level = None, np.inf
    for _ in range(MOST_NODES):
        if not nodes:
            return best, level + program.offset
        node = nodes.pop()
        rows, offsets = [row for row, _ in node], [offset for _, offset in node]
        more = [Cone("nonnegative")] * len(node)
        x, _, theta = _relaxed(
            c, np.vstack([A, *rows]), np.append(b, offsets), cones + more, tol / 10
        )
        if theta > WHOLE or c @ x >= level:
            continue
        counts = np.where(is_log, np.exp(is_log * x[columns]), x[columns])
        k = np.argmax(np.abs(counts - np.rint(counts)))
        if abs(counts[k] - np.rint(counts[k])) <= WHOLE:
            x[columns] = np.log(np.rint(counts), out=np.rint(counts), where=is_log)
            best, level = x, float(c @ x)
            continue
        sides = np.floor(counts[k]) + np.array([0, 1])
        below, above = np.log(np.maximum(sides, 0.5)) if is_log[k] else sides
        nodes += [[*node, (each[columns[k]], -above)], [*node, (-each[columns[k]], below)]]
    return best, -np.inf


@attrs.frozen
class Barrier:
    """Ignores `cones` and `solver`: it lifts nothing, and so can judge those that do."""

    def decline(self, problem: ex.Conic) -> str | None:
        if problem.refitted([], 1.0) is not None:
            return "it does not fit the lifts of quantum entropies"
        fits = 0 < len(problem.program.b) <= MOST_ROWS
        return None if fits else f"it takes from 1 to {MOST_ROWS} rows"

    def solve(self, problem: ex.Conic, context: ex.Context) -> ex.ConicResult:
        program, tol = problem.program, problem.accuracy
        cones = [Cone(cone.kind, cone.size) for cone in program.cones for _ in range(cone.count)]
        if len(program.integers) or len(program.logarithms):
            result = problem.answer(*_search(program, cones, tol), tol=tol)
        else:
            x, y, _ = _relaxed(program.c, program.A.toarray(), program.b, cones, tol / 2)
            result = problem.answer(x, y, tol=tol)
        return problem.publish(result)
