"""The problems that are timed."""

import numpy as np

import extremal as ex

X, Z, ONE = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1]), np.eye(2)


def two_qubits(steps: int, keep: int | None = None) -> ex.GateSynthesis:
    """The demonstration of Gaubert, Qu and Sridharan on SU(4)."""
    local = [np.kron(X, ONE), np.kron(Z, ONE), np.kron(ONE, X), np.kron(ONE, Z)]
    return ex.GateSynthesis([*local, np.kron(X, X)], [1 / 3] * 4 + [1], 0.2, steps, 20, keep=keep)


def switched(n: int, modes: int, steps: int, keep: int) -> ex.SwitchedLQ:
    """Stable random modes that turn the state in different ways."""
    turn, C, S = np.random.default_rng(0).normal(size=(3, modes, n, n)) / np.sqrt(n)
    A, D = turn - turn.mT - np.eye(n) + 0.2 * S, C @ C.mT + 0.2 * np.eye(n)
    return ex.SwitchedLQ(A, D, 0.1 * S @ S.mT, 0.2, steps, keep=keep)


def basis(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Slopes and offsets of distinct pieces, drawn from the first step that has so many."""
    system, rng = two_qubits(0).system, np.random.default_rng(0)
    gates, costs, direction = system.initial()[None], np.zeros(1), rng.normal(size=32)
    while len(costs) < count:
        moved = [system.advance(mode, gates, costs) for mode in range(system.modes)]
        gates, costs = (np.concatenate(parts) for parts in zip(*moved, strict=True))
        order = np.argsort(costs, kind="stable")
        keys = np.round(gates.reshape(-1, 16).view(float) @ direction, 9)
        distinct = order[np.unique(keys[order], return_index=True)[1]]
        gates, costs = gates[distinct], costs[distinct]
    drawn = rng.permutation(len(costs))[:count]
    return system.slopes(gates[drawn]), costs[drawn]
