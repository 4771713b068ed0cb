"""Sample pulse problems. Each is tiny, with a weight that leaves one minimum near the guess."""

import numpy as np

import extremal as ex

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
LOWERING = np.diag(np.sqrt([1, 2]), 1)


def transfers(rng: np.random.Generator) -> dict[str, ex.StateTransfer]:
    """A qubit on an uneven grid, a bounded ladder with a forbidden level, and a decaying qubit."""
    times, detuning = np.cumsum(rng.uniform(0.2, 0.3, 7)), rng.uniform(0.2, 0.4)
    drive = LOWERING + LOWERING.T
    return {
        "qubit-flip": ex.StateTransfer(
            detuning * Z, [X], [1, 0], [0, 1], times, guess=0.8, weight=0.2
        ),
        "bounded-ladder": ex.StateTransfer(
            np.diag([0, detuning, -3]),
            [drive],
            [1, 0, 0],
            [0, 1, 0],
            times[:6],
            guess=0.7,
            weight=lambda t: 0.1 + t**2 / 4,
            bounds=0.8,
            forbidden=[2],
        ),
        "decaying-qubit": ex.StateTransfer(
            detuning * Z,
            [1.5 * X],
            [1, 0],
            [0, 1],
            times[:5],
            guess=0.7,
            weight=0.2,
            response="sin",
            collapse=[0.3 * LOWERING[:2, :2]],
        ),
        "likelier-detuning": ex.StateTransfer(
            [np.diag([0, detuning, -3]), np.diag([0, -1, -2])],
            [drive],
            np.array([2, 1j, 0]) / np.sqrt(5),
            [0, 1, 0],
            times[:4],
            guess=0.7,
            weight=0.3,
            forbidden=[2],
            forbidden_weight=2.5,
            probabilities=[0.8, 0.2],
        ),
        "flip-in-microseconds": ex.StateTransfer(
            1e6 * detuning * Z,
            [1e6 * X],
            [1, 0],
            [0.6, -0.8j],
            1e-6 * times[:5],
            guess=1,
            weight=2e5,
        ),
        "swept-lossy-filtered": ex.StateTransfer(
            lambda t: np.diag([0, detuning * t - 0.2j]),
            [X],
            [1, 0],
            [0, -1j],
            np.linspace(0, 2, 6),
            guess=0.8,
            weight=0.2,
            phase_sensitive=True,
            zero_ends=True,
            filter=[0.7, 0.3],
        ),
        "observable-on-hardware": ex.StateTransfer(
            detuning * Z,
            [X, Y],
            [1, 0],
            [[0.1, 0.2], [0.2, 0.9]],
            times[:6],
            guess=[0.4, 0.1],
            weight=lambda t: 0.05 + t**4 / 4,
            observable="max",
            slew=0.1,
            modulus={(0, 1): 0.6},
            basis=np.vander(times[:5], 3),
        ),
        "mixed-target": ex.StateTransfer(
            detuning * Z,
            [X],
            np.diag([0.9, 0.1]),
            [[0.4, 0.3j], [-0.3j, 0.6]],
            times[:4],
            guess=0.8,
            weight=0.2,
        ),
    }


def gates(rng: np.random.Generator) -> dict[str, ex.GatePulse]:
    """An X gate for two detunings, and a rotation whose phase counts, in two of three levels."""
    times, detuning = np.linspace(0, 1.5, 4), rng.uniform(0.1, 0.3)
    drives = [LOWERING + LOWERING.T, 1j * (LOWERING.T - LOWERING)]
    return {
        "robust-x-gate": ex.GatePulse(
            [detuning * Z, -detuning / 2 * Z], [X, Y], X, times, guess=[0.8, 0], weight=0.3
        ),
        "qutrit-rotation": ex.GatePulse(
            np.diag([0, detuning, -4]),
            drives,
            (np.eye(2) - 1j * X) / np.sqrt(2),
            times,
            guess=[0.4, 0],
            weight=0.3,
            subspace=[0, 1],
            phase_sensitive=True,
        ),
        "leaky-x-gate": ex.GatePulse(
            [np.diag([0, detuning, -4]), np.diag([0, -0.5, -3])],
            drives[:1],
            X,
            times,
            guess=0.5,
            weight=0.1,
            subspace=[0, 1],
            bounds=0.7,
            response="sin",
            forbidden=[2],
            forbidden_weight=2,
            probabilities=[0.3, 0.7],
        ),
        "dephased-x-gate": ex.GatePulse(
            1e-6 * detuning * Z,
            [1e-6 * X],
            X,
            1e6 * times[:3],
            guess=1,
            weight=2e-7,
            collapse=[3e-4 * Z],
        ),
        "filtered-up-to-a-phase": ex.GatePulse(
            detuning * Z,
            [X],
            (np.eye(2) - 1j * Y) / np.sqrt(2),
            np.linspace(0, 1.5, 6),
            guess=0.6,
            weight=0.2,
            local_phases=True,
            zero_ends=True,
            filter=[0.8, 0.2],
        ),
        "x-gate-on-hardware": ex.GatePulse(
            detuning * Z,
            [X, Y],
            X,
            np.linspace(0, 1.5, 6),
            guess=[0.5, 0],
            weight=lambda t: 0.05 + t**4 / 2,
            slew=[0.3, 0.05],
            modulus={(0, 1): 0.7},
            basis=np.vander(np.arange(5), 3),
        ),
    }


def shortest(rng: np.random.Generator) -> dict[str, ex.ShortestPulse]:
    """A bounded flip, and a rotation in nanoseconds whose first duration is too short."""
    flip = ex.StateTransfer(
        0, [X], [1, 0], [0, 1], [0, 1, 2], guess=0.5, bounds=rng.uniform(1, 1.2)
    )
    turn = ex.GatePulse(0, [X], X, [0, 4e-10, 1e-9], guess=5e8, bounds=9e8)
    return {
        "shortest-flip": ex.ShortestPulse(flip, 0.05),
        "shortest-turn": ex.ShortestPulse(turn, 0.2),
    }
