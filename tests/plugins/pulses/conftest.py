"""Builders of pulse problems, and a simulation by SciPy that shares nothing with the product."""

import numpy as np
import pytest
from scipy.linalg import expm

import extremal as ex

X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])


def window(t):
    phase = 2 * np.pi * min(t, 5 - t, 0.3) / 0.6
    return (0.84 - np.cos(phase) + 0.16 * np.cos(2 * phase)) / 2


@pytest.fixture
def paper_qubit():
    """The example of Shao, Combes, Hauser and Nicotra, with a factor on its weight."""

    def build(factor=0.01, intervals=100, **changes):
        given = {
            "guess": lambda t: 0.2 * window(t),
            "weight": lambda t: factor * (1 + 1e-6) / (window(t) + 1e-6),
        }
        times = np.linspace(0, 5, intervals + 1)
        return ex.StateTransfer(-Z / 2, [X], [1, 0], [0, 1], times, **given | changes)

    return build


@pytest.fixture
def propagators():
    """The propagator from the start to each time."""

    def simulate(drift, controls, times, amplitudes):
        found = [np.eye(len(drift))]
        for dt, row in zip(np.diff(times), amplitudes, strict=True):
            found.append(expm(-1j * dt * (drift + np.tensordot(row, controls, 1))) @ found[-1])
        return np.array(found)

    return simulate


@pytest.fixture
def random_problem():
    """A small problem with a random mix of features, at a random scale of time and of control."""

    def build(seed, *, scaled=True, stiffness=None):
        rng = np.random.default_rng(seed)
        n, m, N = rng.integers(2, 5), rng.integers(1, 4), rng.choice([1, 2, 5, 12, 30])
        clock, volt = 10.0 ** rng.uniform(-8, 8, 2) if scaled else (1.0, 1.0)

        def matrix():
            return rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n))

        def hermitian():
            M = matrix() * rng.choice(
                [np.ones((n, n)), np.eye(n, k=1), np.eye(n)], p=[0.6, 0.3, 0.1]
            )
            return (M + M.conj().T) / 2

        members = rng.choice([1, 1, 2])
        size = stiffness or rng.choice([0, 1, 1, 1, 10])
        drift = [size * hermitian() / clock for _ in range(members)]
        controls = [hermitian() / (clock * volt) for _ in range(m)]
        if m > 1 and rng.random() < 0.3:
            controls[1] = controls[0] * rng.choice([0, 1])
        times = clock * np.cumsum(rng.uniform(0.2, 1, N + 1)) * 6 / N
        options = {}
        for name, chance, value in (
            ("weight", 0.7, 10 ** rng.uniform(-6, 0) * rng.uniform(1, 3, (N, m)) / clock / volt**2),
            ("guess", 0.6, volt * rng.choice([0, 1, 1]) * rng.normal(size=(N, m))),
            ("bounds", 0.3, volt * np.c_[-rng.choice([0, 0.3, 2], m), rng.choice([0, 0.5, 2], m)]),
            ("response", 0.2, lambda u: volt * np.tanh(u / volt)),
            ("forbidden", 0.2, [n - 1]),
            ("forbidden_weight", 1, 0.1 / clock),
            ("collapse", 0.2, [matrix() * rng.choice([0.02, 0.5]) / np.sqrt(clock)]),
            ("probabilities", 0.5, rng.uniform(size=members)),
        ):
            if rng.random() < chance:
                options[name] = value
        basis = np.eye(n) if rng.random() < 0.5 else np.linalg.qr(matrix())[0]
        if rng.random() < 0.5:
            initial = np.eye(n)[0] if rng.random() < 0.9 else np.diag(rng.dirichlet(np.ones(n)))
            return ex.StateTransfer(drift, controls, initial, basis[1], times, **options)
        gate = np.linalg.qr(matrix()[:2, :2])[0] if rng.random() < 0.5 else X
        sensitive = "collapse" not in options and rng.random() < 0.3
        return ex.GatePulse(
            drift, controls, gate, times, subspace=basis[:2], phase_sensitive=sensitive, **options
        )

    return build
