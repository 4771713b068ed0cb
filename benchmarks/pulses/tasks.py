"""The problems that are timed."""

from functools import reduce

import numpy as np

import extremal as ex

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def on(operator: np.ndarray, site: int, sites: int) -> np.ndarray:
    return reduce(np.kron, [operator if k == site else np.eye(2) for k in range(sites)])


def window(t: float) -> float:
    """The paper's flat top with Blackman flanks."""
    phase = 2 * np.pi * min(t, 5 - t, 0.3) / 0.6
    return (0.84 - np.cos(phase) + 0.16 * np.cos(2 * phase)) / 2


def qubit(intervals: int = 500, factor: float = 0.01) -> ex.StateTransfer:
    """The paper's qubit, with a factor on its weight so that the transfer is complete."""
    return ex.StateTransfer(
        -Z / 2,
        [X],
        [1, 0],
        [0, 1],
        np.linspace(0, 5, intervals + 1),
        guess=lambda t: 0.2 * window(t),
        weight=lambda t: factor * (1 + 1e-6) / (window(t) + 1e-6),
    )


def fourier(intervals: int = 300, guess: np.ndarray | None = None) -> ex.GatePulse:
    """The Fourier gate on a chain of three qubits."""
    drift = (on(Z, 0, 3) @ on(Z, 1, 3) + on(Z, 1, 3) @ on(Z, 2, 3)) / 2
    controls = [on(pauli, site, 3) for site in range(3) for pauli in (X, Y)]
    gate = np.exp(2j * np.pi * np.outer(range(8), range(8)) / 8) / np.sqrt(8)
    times = np.linspace(0, 12, intervals + 1)
    return ex.GatePulse(drift, controls, gate, times, guess=guess, weight=1e-7)


def chain() -> ex.StateTransfer:
    """64 levels: an Ising chain of six qubits, from all zeros to the GHZ state."""
    drift = sum(on(Z, k, 6) @ on(Z, k + 1, 6) for k in range(5)) / 2
    controls = [on(pauli, site, 6) for site in range(6) for pauli in (X, Y)]
    first, *_, last = np.eye(64)
    times = np.linspace(0, 12, 201)
    return ex.StateTransfer(drift, controls, first, (first + last) / np.sqrt(2), times)


def dense() -> ex.StateTransfer:
    """64 levels with no structure: a random drift and two random controls."""
    M = np.random.default_rng(0).normal(size=(3, 64, 64, 2)) @ [1, 1j] / np.sqrt(128)
    drift, *controls = M + M.conj().swapaxes(1, 2)
    return ex.StateTransfer(drift, controls, *np.eye(64)[:2], np.linspace(0, 100, 301))
