"""Sample bases, gate problems and switched systems."""

import numpy as np

import extremal as ex

X, Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])


def bases(rng: np.random.Generator) -> dict[str, ex.Pruning]:
    """Pieces with twins among them, without loss and with."""
    slopes, offsets = rng.normal(size=(10, 2)), rng.normal(size=10)
    slopes[:3], offsets[:3] = slopes[3:6], offsets[3:6]
    forms = rng.normal(size=(8, 2, 2))
    return {
        "twins-on-a-box": ex.Pruning(slopes, offsets, ex.Box(-1, 1)),
        "few-on-a-ball": ex.Pruning(slopes, offsets / 10, ex.Ball(), keep=2),
        "forms-without-loss": ex.Pruning(forms + forms.mT, 0, ex.Spectraplex()),
        "lines-in-millions": ex.Pruning(
            1e6 * rng.normal(size=(19, 1)), 1e6 * rng.normal(size=19), ex.Box(-3, 0.5), keep=2
        ),
        "tiny-planes": ex.Pruning(1e-6 * slopes, 1e-6 * offsets, ex.Ball(2, 3, 0.5)),
    }


def gates(rng: np.random.Generator) -> dict[str, ex.GateSynthesis]:
    """One qubit and two."""
    costs, step, one = rng.uniform(0.2, 1, 2), rng.uniform(0.2, 0.5), np.eye(2)
    local = [np.kron(X, one), np.kron(Z, one), np.kron(one, X), np.kron(one, Z)]
    return {
        "qubit-gates": ex.GateSynthesis([X, Z], costs, step, 4, 5),
        "qubit-gates-pruned": ex.GateSynthesis([X, Z], costs, step, 4, 5, keep=20),
        "two-qubit-gates": ex.GateSynthesis(
            [*local, np.kron(X, X)], [1 / 3] * 4 + [1], step, 2, 20
        ),
        "gates-for-a-target": ex.GateSynthesis([X, Z], costs, step, 4, 5, keep=3, targets=[X @ Z]),
        "chosen-gates": ex.GateSynthesis(
            [X, Z], 1e-6 * costs, 2 * step, 3, 4e-6, targets=[1j * X, 1j * Z]
        ),
    }


def systems(rng: np.random.Generator) -> dict[str, ex.SwitchedLQ]:
    """Stable modes with weak disturbances."""
    turn, C = rng.uniform(-1, 1, (2, 3, 3, 3))
    A, D, Sigma = turn - turn.mT - np.eye(3), C @ C.mT / 3, 0.1 * np.eye(3)
    return {
        "one-mode": ex.SwitchedLQ(A[0], D[0], Sigma, 0.25, 8),
        "three-modes": ex.SwitchedLQ(A, D, Sigma, 0.25, 4),
        "three-modes-pruned": ex.SwitchedLQ(A, D, Sigma, 0.25, 4, keep=5),
        "chosen-states": ex.SwitchedLQ(
            1e3 * A[1:], 1e6 * D[1:], Sigma, 2e-4, 3, points=rng.normal(size=(2, 3))
        ),
        "pruned-for-states": ex.SwitchedLQ(A, D, Sigma, 0.25, 4, keep=2, points=np.eye(2, 3)),
        "scalar-modes": ex.SwitchedLQ([[[-1]], [[-2]]], [[[1]], [[3]]], [[0.2]], 0.1, 1),
    }
