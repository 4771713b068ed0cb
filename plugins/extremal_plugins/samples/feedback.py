"""Sample feedback problems. Each has one minimum that its start can reach."""

import numpy as np

import extremal as ex

LONG = 18


def regulators(rng: np.random.Generator) -> dict[str, ex.LQR]:
    """Two examples of Fatkhullin and Polyak, and one problem for each extension."""

    def near(M: ex.Array) -> ex.Array:
        return M + rng.uniform(-0.1, 0.1, M.shape)

    identity = np.eye(3)
    A, B, C = near(np.eye(3, k=1) / 2 - identity), near(identity[:, 1:]), near(identity[1:])
    companion = [[0, 1, 0], [0, 0, 1], [-1, -1, -1]]
    plain = {
        "lqr-integrator": ex.LQR(0, 0.5, 1, 1, K0=3),
        "lqr-disconnected": ex.LQR(companion, [0, 0, 1], 1, 1, C=[5, 2, 1], K0=-0.1),
        "lqr-cross-term": ex.LQR(A, B, 1, 1, N=near(0 * B)),
        "lqr-unstable": ex.LQR(near(np.diag([0.5, -1])), near(np.eye(2)), 1, 1),
        "lqr-output": ex.LQR(A, B, np.diag([0, 1, 1]), 1, C=C),
        "lqr-decentralised": ex.LQR(A, B, 1, 1, C=C, pattern=np.eye(2)),
        "lqr-discrete": ex.LQR(identity + A / 2, B, 1, 2, dt=0.5),
        "lqr-discrete-output": ex.LQR(identity + A / 2, B, 1, 2, C=C, N=near(0 * B), dt=0.5),
    }
    Q, R, Sigma = (_definite(rng, n) for n in (3, 2, 3))
    cross, chain = near(0 * B), np.eye(LONG, k=1) + np.eye(LONG, k=-1) - 2.5 * np.eye(LONG)
    return plain | {
        "lqr-weighted": ex.LQR(A, B, Q, R, N=cross, Sigma=Sigma),
        "lqr-weighted-output": ex.LQR(A, B, Q, R, C=C, Sigma=Sigma, K0=near(np.zeros((2, 2)))),
        "lqr-weighted-discrete": ex.LQR(identity + A / 2, B, Q, R, N=cross, Sigma=Sigma, dt=2),
        "lqr-indefinite": ex.LQR(A, B, np.diag([1, 2, -0.2]), R, indefinite=True),
        "lqr-large-units": ex.LQR(1e3 * A, B, 1e6 * Q, R, Sigma=1e6 * Sigma, K0=1e3 * B.T),
        "lqr-small-units": ex.LQR(1e-3 * A, B, 1e-6 * Q, R, Sigma=1e-6 * Sigma),
        "lqr-feedthrough": ex.LQR(A, B, Q, R, C=C, D=near(np.eye(2) / 2)),
        "lqr-chain": ex.LQR(chain, np.eye(LONG, 1), np.diag(rng.uniform(1, 2, LONG)), 0.5),
    }


def _definite(rng: np.random.Generator, n: int) -> ex.Array:
    """A full matrix with eigenvalues between 1 and 3."""
    turn = np.linalg.qr(rng.normal(size=(n, n))).Q
    return np.asarray(turn * rng.uniform(1, 3, n) @ turn.T)


def unstable_plants(rng: np.random.Generator) -> dict[str, ex.StabilisingGain]:
    """Plants whose unstable modes are measured and driven, in continuous and discrete time."""
    A = np.diag([1.0, 0.5, -1.0]) + rng.uniform(-0.1, 0.1, (3, 3))
    B = np.eye(3, 2)
    return {
        "unstable-decentralised": ex.StabilisingGain(ex.LQR(A, B, 1, 1, C=B.T, pattern=np.eye(2))),
        "unstable-discrete": ex.StabilisingGain(ex.LQR(np.eye(3) + A / 2, B, 1, 1, C=B.T, dt=1)),
        "unstable-scalar": ex.StabilisingGain(ex.LQR(1e6, -1e-3, 1, 1), guess=5),
    }


def designs(rng: np.random.Generator) -> dict[str, ex.ControllerDesign]:
    """Designs with a few parameters and one minimum, which together use every argument."""
    a, b, c = rng.uniform(0.9, 1.1, 3)

    def oscillator(speed: float = 1, height: float = 1, damping: float = 0.3) -> ex.System:
        """z is the position and the force, and y the velocity."""
        A, B = np.array([[0, 1], [-a, -damping]]), np.array([[0, 0], [height, b]])
        return ex.System(
            speed * A, speed * B, np.eye(3, 2)[[0, 2, 1]], np.eye(3, 2, k=0) * [0, c], None
        )

    # Two coupled lags, each with its own disturbance, control and measurement.
    A, identity = np.array([[-a, 0.8], [0.3, 0.5 * b]]), np.eye(2)
    B, C = np.hstack([identity, identity + 0.3]), np.vstack([identity, 0 * A, identity])
    D = np.pad(c * identity, [(2, 2), (2, 0)])
    # A load on three lags; z is the output and a little of the control.
    lags = a * (np.eye(3, k=1) - np.eye(3)), np.eye(3)[:, [2, 2]], np.eye(3) * [[1], [0], [0]]
    process = lags[0], lags[1], lags[2][[0, 1, 0]], [[0, 0], [0, 0.3], [0, 0.1]]
    noisy = [[0.5]], [[1, 0, b]], [[1], [0], [1]], [[0, 0, 0], [0, 0, c], [0, a, 0]]
    sampled = np.eye(3) + lags[0] / 2, *process[1:], 0.5
    plants = [oscillator(damping=-0.5), oscillator(height=1.5, damping=1)]
    pid = {"Kd": (-0.5, -0.5), "Ki": (-2, -0.2), "tau": (0.5, 0.5)}
    return {
        "design-large-units": ex.ControllerDesign(oscillator(1e3, 1e5), 1, 1),
        "design-peak": ex.ControllerDesign(oscillator(1e-3, 1e-5), 1, 1, objective="hinf"),
        "design-two-plants": ex.ControllerDesign(plants, 1, 1, start=-3),
        "design-decentralised": ex.ControllerDesign((A, B, C, D), 2, 2, pattern=identity),
        "design-two-loops": ex.ControllerDesign((A / 2, B, C, D, 1), 2, 2),
        "design-discrete": ex.ControllerDesign(sampled, 1, 1, objective="hinf"),
        "design-first-order": ex.ControllerDesign(noisy, 1, 1, order=1, bounds={"B": (1, 1)}),
        "design-pi": ex.ControllerDesign(process, 1, 1, structure="pi", decay=0.1),
        "design-pid": ex.ControllerDesign(process, 1, 1, structure="pid", bounds=pid),
        "design-decay": ex.ControllerDesign(oscillator(), 1, 1, decay=0.7),
    }
