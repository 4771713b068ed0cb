"""How many starts stay unknown against a disturbance, and whether hj-reachability agrees."""

import time
from importlib.util import find_spec

import numpy as np

import extremal as ex

CART, SPRING = np.array([[0.0, 1], [0, 0]]), np.array([[0.0, 1], [-1, 0]])
B, EXTENT, SIZES = np.array([[0.0], [1]]), 5.0, (101, 201)
GAMES = {
    "cart, gusts on the speed": (CART, B, 0.3, 0.5, 1.5),
    "cart, gusts on the position": (CART, np.eye(2, 1), 0.3, 0.5, 2),
    "cart, storms on the position": (CART, np.eye(2, 1), 0.6, 0.2, 3),
    "oscillator, gusts on the position": (SPRING, np.eye(2, 1), 0.3, 0.5, 3),
    "oscillator, gusts on both": (SPRING, np.eye(2), 0.15, 0.5, 3),
}
"""A, E, the bound on each disturbance, the target's radius and the horizon."""
STARTS = np.stack(np.meshgrid(*[np.linspace(-2, 2, 21)] * 2, indexing="ij"), -1).reshape(-1, 2)


def on_grid(
    A: ex.Array, E: ex.Array, gust: float, radius: float, horizon: float, size: int
) -> ex.Array:
    """The value of the feedback game at the starts."""
    import hj_reachability as hj
    import jax.numpy as jnp

    class Game(hj.ControlAndDisturbanceAffineDynamics):
        def open_loop_dynamics(self, state, time):
            return A @ state

        def control_jacobian(self, state, time):
            return jnp.array(B)

        def disturbance_jacobian(self, state, time):
            return jnp.array(E)

    halves = [1.0], [gust] * E.shape[1], [EXTENT] * 2
    controls, gusts, domain = (hj.sets.Box(-jnp.array(r), jnp.array(r)) for r in halves)
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(domain, (size, size))
    start, game = (
        jnp.linalg.norm(grid.states, axis=-1) - radius,
        Game("min", "max", controls, gusts),
    )
    settings = hj.SolverSettings.with_accuracy("very_high")
    values = hj.step(settings, game, grid, 0.0, start, -horizon, progress_bar=False)
    return np.array(values)[*np.rint((STARTS.T + EXTENT) / (2 * EXTENT) * (size - 1)).astype(int)]


def undecided() -> None:
    for name, (A, E, gust, radius, horizon) in GAMES.items():
        sets = ex.Box(-1, 1), ex.Ball(2, radius)
        problem = ex.Reach(A, B, *sets, STARTS, horizon, E=E, disturbances=ex.Box(-gust, gust))
        started, result = time.perf_counter(), ex.solve(problem, tol=1e-3)
        seconds, outcome = time.perf_counter() - started, result.outcome
        assert ex.verify(problem, result).ok
        counts = ", ".join(f"{np.sum(outcome == w)} {w}" for w in ("wins", "loses", "unknown"))
        line = f"{name}: {np.sum(result.value <= 0)} values ≤ 0; {counts}; {seconds:.1f} s"
        for size in SIZES if find_spec("hj_reachability") else ():
            values = on_grid(A, E, gust, radius, horizon, size)
            against = np.where(outcome == "wins", values, np.where(outcome == "loses", -values, 0))
            worst = max(against.max(), 0)
            line += f"; a {size}² grid differs on {np.sum(against > 0)}, by {worst:.3f}"
        print(line, flush=True)
