"""Sample feedback problems. Each has one minimum that its start can reach."""

import numpy as np

import extremal as ex


def regulators(rng: np.random.Generator) -> dict[str, ex.LQR]:
    """Two examples of Fatkhullin and Polyak, and one problem for each extension."""

    def near(M: ex.Array) -> ex.Array:
        return M + rng.uniform(-0.1, 0.1, M.shape)

    identity = np.eye(3)
    A, B, C = near(np.eye(3, k=1) / 2 - identity), near(identity[:, 1:]), near(identity[1:])
    companion = [[0, 1, 0], [0, 0, 1], [-1, -1, -1]]
    return {
        "lqr-integrator": ex.LQR(0, 0.5, 1, 1, K0=3),
        "lqr-disconnected": ex.LQR(companion, [0, 0, 1], 1, 1, C=[5, 2, 1], K0=-0.1),
        "lqr-cross-term": ex.LQR(A, B, 1, 1, N=near(0 * B)),
        "lqr-unstable": ex.LQR(near(np.diag([0.5, -1])), near(np.eye(2)), 1, 1),
        "lqr-output": ex.LQR(A, B, np.diag([0, 1, 1]), 1, C=C),
        "lqr-decentralised": ex.LQR(A, B, 1, 1, C=C, pattern=np.eye(2)),
        "lqr-discrete": ex.LQR(identity + A / 2, B, 1, 2, dt=0.5),
        "lqr-discrete-output": ex.LQR(identity + A / 2, B, 1, 2, C=C, N=near(0 * B), dt=0.5),
    }


def unstable_plants(rng: np.random.Generator) -> dict[str, ex.StabilisingGain]:
    """Plants whose unstable modes are measured and driven, in continuous and discrete time."""
    A = np.diag([1.0, 0.5, -1.0]) + rng.uniform(-0.1, 0.1, (3, 3))
    B = np.eye(3, 2)
    return {
        "unstable-decentralised": ex.StabilisingGain(ex.LQR(A, B, 1, 1, C=B.T, pattern=np.eye(2))),
        "unstable-discrete": ex.StabilisingGain(ex.LQR(np.eye(3) + A / 2, B, 1, 1, C=B.T, dt=1)),
    }
