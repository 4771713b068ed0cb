"""Agreement with hj-reachability in two dimensions, where its error must fall with its grid."""

import numpy as np

import extremal as ex

A, B = np.array([[0.0, 1], [-1, 0]]), np.array([[0.0], [1]])
RADIUS, HORIZON, EXTENT = 0.5, 1.5, 4.0


def on_grid(size: int, tube: bool) -> tuple[ex.Array, ex.Array]:
    """Points of the inner half of the grid, the same for each size, and the values there."""
    import hj_reachability as hj
    import jax.numpy as jnp

    class Oscillator(hj.ControlAndDisturbanceAffineDynamics):
        def open_loop_dynamics(self, state, time):
            return A @ state

        def control_jacobian(self, state, time):
            return jnp.array(B)

        def disturbance_jacobian(self, state, time):
            return jnp.zeros((2, 1))

    unit, domain = (hj.sets.Box(-jnp.array(r), jnp.array(r)) for r in ([1.0], [EXTENT, EXTENT]))
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(domain, (size, size))
    extra = {"hamiltonian_postprocessor": hj.solver.backwards_reachable_tube} if tube else {}
    settings = hj.SolverSettings.with_accuracy("very_high", **extra)
    start, system = (
        jnp.linalg.norm(grid.states, axis=-1) - RADIUS,
        Oscillator("min", "max", unit, unit),
    )
    values = hj.step(settings, system, grid, 0.0, start, -HORIZON, progress_bar=False)
    inner = (slice(size // 4, 3 * size // 4 + 1, size // 40),) * 2
    return np.array(grid.states[inner], float).reshape(-1, 2), np.array(values[inner]).ravel()


def against_grid() -> None:
    """At the value's kinks the grid is of first order: its error is about its last change."""
    for tube in (False, True):
        points, coarser = on_grid(41, tube)
        problem = ex.Reach(A, B, ex.Box(-1, 1), ex.Ball(2, RADIUS), points, HORIZON, tube=tube)
        ours = ex.solve(problem).value
        for size in (81, 161, 321):
            values = on_grid(size, tube)[1]
            apart, change, coarser = np.abs(ours - values), np.abs(values - coarser).max(), values
            print(
                f"{'tube' if tube else 'set '} {size}² grid: largest difference {apart.max():.1e}, "
                f"median {np.median(apart):.1e}; the grid's last change {change:.1e}",
                flush=True,
            )
            assert apart.max() <= 2 * change
