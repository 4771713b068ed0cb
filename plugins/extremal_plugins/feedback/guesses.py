"""Gains to start from, drawn at the plant's own scale. They need not stabilise."""

import numpy as np

import extremal as ex


def rates(problem: ex.LQR) -> ex.Array:
    """The speeds of the open-loop modes that move at all; in discrete time, per step."""
    poles = problem.closed_loop(np.zeros(problem.shape)).poles
    speeds = np.abs(poles - 1) if problem.plant.discrete else np.abs(poles)
    size = float(np.abs(problem.plant.A).max()) or 1.0
    speeds = speeds[speeds > 1e-7 * size]
    return speeds if len(speeds) else np.array([size])


def random_gain(problem: ex.LQR, rng: np.random.Generator) -> ex.Array:
    """A gain whose loops have a strength near 1 at some frequency in the plant's range."""
    plant, speeds = problem.plant, np.log(rates(problem))
    speed = np.exp(rng.uniform(speeds.min() - 1, speeds.max() + 1))
    s = speed * np.exp(0.25j * np.pi)
    s = np.exp(s / max(speed, 1.0)) if plant.discrete else s
    G = np.abs(plant.C @ np.linalg.solve(s * np.eye(len(plant.A)) - plant.A, plant.B)).T
    u, y = _equalising(G)
    strength = 10 ** rng.uniform(-1, 0.5 if plant.discrete else 1.5)
    return np.where(problem.pattern, strength * u * y * rng.normal(size=G.shape), 0.0)


def design_scale(problem: ex.ControllerDesign, speed: float) -> tuple[ex.Array, ex.Array]:
    """Neutral parameters, and a spread that gives the loops a strength near 1 at this frequency."""
    dt, s = problem.plants[0].dt, speed * np.exp(np.full(1, 0.25j * np.pi))
    s = np.exp(s * min(dt, 1 / speed)) if dt else s
    G = np.max([np.abs(plant.at(s)[0]) for plant in problem.plants], axis=0)
    u, y = _equalising(G[-problem.measurements :, -problem.controls :].T)
    return problem.parameters.typical(u.ravel(), y.ravel(), min(speed, 1 / dt) if dt else speed)


def _equalising(G: ex.Array) -> tuple[ex.Array, ex.Array]:
    """Scales of the inputs and the outputs that give the responses between them one size."""
    u, y = np.ones((len(G), 1)), np.ones((1, G.shape[1]))
    for _ in range(4):
        u = _reciprocal(np.linalg.norm(G * y, axis=1, keepdims=True))
        y = _reciprocal(np.linalg.norm(G * u, axis=0, keepdims=True))
    return u, y


def _reciprocal(values: ex.Array) -> ex.Array:
    return np.asarray(np.divide(1, values, out=np.zeros(values.shape), where=values > 1e-150))


def perturbed(K: ex.Array, rng: np.random.Generator) -> ex.Array:
    """K with each entry scaled by a random factor, and a third of the signs changed."""
    signs = rng.choice([-1, 1, 1], size=K.shape)
    return np.asarray(K * signs * np.exp(rng.normal(size=K.shape)))
